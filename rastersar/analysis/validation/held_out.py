"""A model of counts, of yes or no, or of stations, beside the methods that people use instead.

Each is fitted without a fold, and predicts all of that fold. On a grid the folds are spatial blocks
(Roberts et al. 2017). Stations are dealt out at random, since their map is for the places between.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy

from rastersar.analysis.diagnostics.scores import mean_deviance, scores
from rastersar.analysis.fitting.estimate import estimate
from rastersar.analysis.fitting.judge import judge
from rastersar.analysis.fitting.prepare import Prepared, prepare
from rastersar.analysis.prediction.about_mean import expected_map, maps_about
from rastersar.analysis.validation.cross_validation import FOLDS, Folds
from rastersar.core.arrays import Floats, Ints, Mask
from rastersar.covariance.station_kriging import krige
from rastersar.covariance.stations import Network, fit_covariance
from rastersar.errors import RasterSARError, without_warnings
from rastersar.fitters.footprints.reweighting import Link
from rastersar.fitters.glm import fit_glm
from rastersar.model.fitted import label
from rastersar.model.result import Model
from rastersar.runtime.parallel import serial_blas
from rastersar.runtime.progress import shown_by, track
from rastersar.terms.ground import Ground, window_of

ROWS = {
    "footprints": "its predicted map, from the covariates alone",
    "glm": "the plain Poisson or logistic regression",
    "ols": "least squares",
    "buffers": "the same on the mean within each covariate's best radius",
    "kriging": "ordinary kriging",
}
SCORES = {
    "holdout_deviance": "its mean, where lower is better",
    "holdout_auc": "0.5 is chance",
    "holdout_calibration": "the expected sum over the observed one",
    "holdout_calibration_slope": "below 1, predictions are too extreme",
    "holdout_rmse": "in standard deviations of the response",
    "holdout_coverage": "the share within the 95% interval",
}
_RADII = 0, 1, 2, 3, 5, 8, 12, 20, 32  # Of the buffers, in cells.
_Z = 1.96


@dataclass(frozen=True, eq=False)
class _Regression:
    """On (covariates, radii, observations), with the best of the radii for each covariate."""

    link: Link
    columns: Floats

    def fitted(self, training: Mask) -> tuple[Floats, Floats]:
        """The means of all observations, and the intercept and slopes."""
        count, radii = self.columns.shape[:2]
        chosen = np.zeros(count, np.int64)
        for k in [*range(count)] * 2 if radii > 1 else ():
            trials = [np.where(np.arange(count) == k, radius, chosen) for radius in range(radii)]
            chosen = min(trials, key=lambda trial: self._at(trial, training)[0])
        return self._at(chosen, training)[1:]

    def _at(self, chosen: Ints, training: Mask) -> tuple[float, Floats, Floats]:
        family, known = self.link.family, self.link.known
        observed, offset = self.link.observed[known], self.link.offset[known]
        own, unit = (
            self.columns[np.arange(len(chosen)), chosen],
            1 if family.ratio else observed.std(),
        )
        centre, sd = own.mean(axis=1), own.std(axis=1)
        sd[sd == 0] = 1
        own = (own - centre[:, None]) / sd[:, None]
        fit = unit * fit_glm(family, observed[training] / unit, own[:, training], offset[training])
        mean, slopes = family.mean(offset + fit[0] + fit[1:] @ own), fit[1:] / sd
        loss = mean_deviance(family, observed[training], mean[training])
        return loss, mean, np.r_[fit[0] - slopes @ centre, slopes]


def held_out_table(model: Model, prepared: Prepared, link: Link) -> pd.DataFrame:
    """A row for each method, with its coefficients on all data and its scores."""
    known, ground, own = link.known, Ground.of(model.grid), label(model.settings)
    observed, folds = link.observed[known], _folds(prepared, known, model.settings.seed)
    plain = "glm" if link.family.ratio else "ols"
    rivals = {plain: _Regression(link, _buffers(prepared, known, ground, _RADII[:1]))}
    if prepared.stations and model.covariates:
        rivals["buffers"] = _Regression(link, _buffers(prepared, known, ground, _RADII))
    with_kriging = prepared.stations and not link.family.ratio
    labels = [own, "footprints", *rivals, *["kriging"] * with_kriging]
    means, errors = ({name: np.full(len(observed), np.nan) for name in labels} for _ in range(2))
    for fold in track(np.unique(folds), "Held-out folds", FOLDS):
        held = folds == fold
        with shown_by(None), serial_blas(), without_warnings():
            maps = {
                kind: values[known][held]
                for kind, values in _without(model, prepared, known, held).items()
            }
            means[own][held], errors[own][held] = maps["filled"], maps["filled_se"]
            means["footprints"][held] = maps["predicted"]
            for name, rival in rivals.items():
                means[name][held] = rival.fitted(~held)[0][held]
            if with_kriging:
                kriged = _kriged(ground.places(known), observed, held)
                means["kriging"][held], errors["kriging"][held] = kriged

    slopes = [value.estimate for value in model.estimates.slopes.values()]
    fits = dict.fromkeys(labels[:2], np.array([model.intercept, *slopes]))
    fits |= {name: rival.fitted(folds >= 0)[1] for name, rival in rivals.items()}
    taken = ("model", "c", "intercept", *SCORES)
    terms = ["intercept", *(f"coefficient of {n}" if n in taken else n for n in model.covariates)]
    rows = {
        name: dict(zip(terms, fits.get(name, ()), strict=False))
        | _scored(link, means[name], errors[name])
        for name in labels
    }
    table = pd.DataFrame.from_dict(rows, "index").loc[labels].rename_axis("model")
    return table[[*terms, *(name for name in SCORES if name in table)]]


def _folds(prepared: Prepared, known: Mask, seed: int) -> Ints:
    """That of each observation."""
    if prepared.stations:
        return np.asarray(np.random.default_rng(seed).permutation(known.sum()) % FOLDS)
    return np.asarray(Folds.for_problem(prepared.problem).of(*map(range, known.shape))[known])


def _without(model: Model, prepared: Prepared, known: Mask, held: Mask) -> dict[str, Floats]:
    """The maps of a fit that has not seen the `held` observations."""
    stack, options = prepared.stack, replace(model.settings, bootstrap=0)
    response = np.where(known, stack.rasters[model.response], np.nan)
    response[tuple(np.argwhere(known)[held].T)] = np.nan
    rasters = {name: stack.rasters[name] for name in model.layers} | {model.response: response}
    hidden = replace(stack, rasters=rasters)
    try:
        part = prepare(hidden, prepared.names, options)
        fit = judge(part, estimate(part, options), options)
    except RasterSARError as error:
        raise RasterSARError(
            f"The model cannot be fitted without a fifth of the data, as compare needs. {error}"
        ) from None
    kinds = ["filled", *["filled_se"] * (model.family == "normal")]
    return maps_about(fit, hidden, expected_map(fit, hidden), kinds)


def _buffers(prepared: Prepared, known: Mask, ground: Ground, radii: tuple[int, ...]) -> Floats:
    """(covariates, radii, observations): the mean of the cells with data within each radius."""
    layers = prepared.problem.tiles.rasters[1:]
    columns = np.empty((len(layers), len(radii), known.sum()))
    for layer, own in zip(layers, columns, strict=True):
        own[0] = layer[known]
        for index, radius in enumerate(radii[1:], 1):
            disc = 1.0 * (window_of(ground, 2 * radius).distance <= radius + 1e-2)
            sums, counts = (
                scipy.signal.fftconvolve(part, disc, "same")[known]
                for part in (np.nan_to_num(layer), 1.0 * ~np.isnan(layer))
            )
            own[index] = sums / counts
    return columns


def _kriged(places: Floats, observed: Floats, held: Mask) -> tuple[Floats, Floats]:
    """Ordinary kriging of the `held` stations from the rest, with its standard error."""
    values, stations = observed[~held], places[~held]
    covariance = fit_covariance(Network(stations), values, 0 * values)
    means, variances = krige(covariance, stations, values[:, None], places[held])
    return means[:, 0], np.sqrt(variances)


def _scored(link: Link, means: Floats, errors: Floats) -> dict[str, float]:
    observed = link.observed[link.known]
    figures = {"rmse": float(np.sqrt(np.mean((means - observed) ** 2)) / observed.std())}
    if link.family.ratio:
        figures |= scores(link.family, observed, means)
    elif not np.isnan(errors).any():
        figures["coverage"] = float(np.mean(np.abs(means - observed) <= _Z * errors))
    return {f"holdout_{name}": figure for name, figure in figures.items()}
