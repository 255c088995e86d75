"""The errors of a footprint model, estimated from residuals: on a grid, or at stations."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage

from rastersar.core.arrays import Floats
from rastersar.covariance.stations import Network, fit_covariance
from rastersar.covariance.under_plumes import Cells, errors_under_plumes
from rastersar.covariance.variogram import fit_variogram
from rastersar.covariance.vecchia import ErrorModel
from rastersar.fitters.footprints.pieces import Sample
from rastersar.fitters.footprints.posterior import Regression
from rastersar.runtime.parallel import ordered_map

_STATION_MISFIT = 0.02  # Of the errors' variance. Smooth errors would make a plume too sure.
_BLOCK = 8  # Cells, within which the sandwich allows any dependence.


def fit_errors(
    sample: Sample, residuals: Floats, under: Floats, plume_variance: float | None
) -> ErrorModel:
    """`under` and `plume_variance` are as for `errors_under_plumes`."""
    if sample.network:
        return _at_stations(sample, sample.network, residuals, plume_variance is None)

    def of_step(step: int) -> dict[int, ErrorModel]:
        members = [k for k, piece in enumerate(sample.pieces) if piece.step == step]
        cells, at = Cells([sample.pieces[k].ordering for k in members]), sample.steps == step
        if working := sample.working:
            fitted = _behind_a_link(cells, residuals[at], working.noise[at], sample.weights[at])
        else:
            fitted = errors_under_plumes(cells, residuals[at], under[:, at], plume_variance)
        return dict(zip(members, fitted, strict=True))

    done = ordered_map(of_step, list({piece.step for piece in sample.pieces}), None)
    models = {k: own for part in done for k, own in part.items()}
    neighbours = [models[k].neighbours + span.start for k, span in enumerate(sample.spans)]
    # A patch leaves the broad pattern to the coarse piece.
    kept = np.concatenate([piece.ordering.spacings < piece.broadest for piece in sample.pieces])
    weights = np.vstack([models[k].weights for k in sorted(models)]) * kept[:, None]
    return ErrorModel(np.vstack(neighbours), weights)


def dispersion(
    sample: Sample, errors: ErrorModel, residuals: Floats, columns: Floats, *given: Floats
) -> float:
    """The sandwich variance of a slope over the model's, for the one of `columns` with most.

    The slope is fitted beside the `given` columns. The sandwich allows any variance and dependence
    within moving blocks (Conley 1999), and between a block's dates. The result is at least 1.
    """
    own, count = np.c_[residuals, columns], 1 + columns.shape[1]
    regression = Regression(errors, [own, np.ones((len(own), 1)), *given])
    slopes = np.linalg.lstsq(regression.gram[count:, count:], regression.gram[count:, :count])[0]
    white = regression.times(np.vstack([np.eye(count), -slopes]))
    ratios = [1.0]
    for column in white.T[1:][white[:, 1:].any(axis=0)]:
        scores, planes = column * white[:, 0], dict[Any, Floats]()
        scores -= scores.sum() * column**2 / (column @ column)
        for piece, span in zip(sample.pieces, sample.spans, strict=True):
            key = piece.step, piece.place, piece.response.shape
            planes[key] = planes.get(key, 0) + piece.ordering.plane(scores[span], 0)
        means = (ndimage.uniform_filter(np.pad(plane, _BLOCK), _BLOCK) for plane in planes.values())
        blocks = _BLOCK**2 * sum(np.square(plane).sum() for plane in means)
        ratios.append(max(scores @ scores, blocks) / (column @ column))
    return float(max(ratios))


def block_sums(sample: Sample, values: Floats) -> Floats:
    """Of (cells, columns), over fixed blocks of the sandwich's size and over their dates."""
    places = np.c_[sample.steps, sample.centres // (_BLOCK * sample.steps[:, None])]
    blocks = np.unique(places, axis=0, return_inverse=True)[1].ravel()
    return np.transpose([np.bincount(blocks, column) for column in values.T])


def _at_stations(sample: Sample, network: Network, residuals: Floats, first: bool) -> ErrorModel:
    """The `first` has a large nugget, as on a grid. Behind a link the nugget follows the noise."""
    levels, nuggets = sample.response - residuals, np.ones(len(residuals))
    if sample.working:
        levels, nuggets = 0 * levels, sample.working.noise / np.median(sample.working.noise)
        covariance = fit_covariance(network, residuals, levels, nuggets)
    else:
        covariance = fit_covariance(network, residuals, levels)
        more = float(residuals.var()) * (1 if first else _STATION_MISFIT)
        covariance = replace(covariance, nugget=covariance.nugget + more)
    return network.errors(covariance, nuggets).scaled(covariance.sizes(levels))


def _behind_a_link(
    cells: Cells, residuals: Floats, noise: Floats, weights: Floats
) -> list[ErrorModel]:
    """The family's `noise` takes the nugget's place."""
    shares = np.minimum(weights / np.quantile(weights, 0.75), 1) ** 2
    variogram = fit_variogram(cells.planes(residuals), cells.planes(shares, 0), noisy=True)
    usual = float(np.average(noise, weights=shares))
    seen = float(np.clip(variogram.nugget, usual / 2, usual))
    table = variogram.less_nugget(seen).covariances(cells.shape)
    return [own.errors(table, part) for own, part in cells.split(noise * seen / usual)]
