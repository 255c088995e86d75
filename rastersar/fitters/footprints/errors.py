"""The errors of a footprint model, estimated from residuals.

The background is a stationary field with a nested variogram. Its size varies over the map, so
innovations are weighted by their local variance. Sources that are unknown add noise near edges and
holes. And no two real plumes are alike, so there is noise in proportion to the plumes. As in
Poisson regression, that makes the fit account for a plume's whole mass, and not just for its crest.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage

from rastersar.core.arrays import Floats
from rastersar.covariance.lattice import Ordering
from rastersar.covariance.stations import Network, fit_covariance
from rastersar.covariance.variogram import fit_variogram
from rastersar.covariance.vecchia import ErrorModel
from rastersar.fitters.footprints.pieces import Sample

_MISFIT = 3.0  # The plumes' noise over its semivariance: a misfit spans a few cells.
_STATION_MISFIT = 0.02  # Of the errors' variance. Smooth errors would make a plume too sure.
_LEAST_BACKGROUND = 0.05  # Of the semivariance between neighbours.
_BLOCK = 8  # Cells, within which the sandwich allows any dependence.
_LOCAL_CELLS = 2.0  # The Gaussian's width over which the finest innovations' variance is taken.


@dataclass(frozen=True)
class _Cells:
    """Those of some pieces with one step, which share a variogram."""

    pieces: list[Ordering]

    def split(self, *vectors: Floats) -> Iterator[Any]:
        """Each piece's cells, with its part of each vector."""
        ends = np.cumsum([len(cells) for cells in self.pieces[:-1]], dtype=int)
        return zip(self.pieces, *(np.split(vector, ends) for vector in vectors), strict=True)

    def planes(self, vector: Floats, fill: float = np.nan) -> list[Floats]:
        return [cells.plane(part, fill) for cells, part in self.split(vector)]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(np.max([cells.known.shape for cells in self.pieces], axis=0).tolist())


def fit_errors(
    sample: Sample, residuals: Floats, under: Floats, plume_variance: float | None
) -> ErrorModel:
    """`under` is (2, cells): the plumes' envelope, and the variance from unknown sources.

    Before there are plumes, `plume_variance` is None. The errors then get a large nugget, so that
    the first fit is close to least squares and sees a broad plume before the background takes it.
    """
    if sample.network:
        return _at_stations(sample, sample.network, residuals, plume_variance is None)
    models = dict[int, ErrorModel]()
    for step in {piece.step for piece in sample.pieces}:
        members = [k for k, piece in enumerate(sample.pieces) if piece.step == step]
        cells, at = _Cells([sample.pieces[k].ordering for k in members]), sample.steps == step
        if working := sample.working:
            fitted = _behind_a_link(cells, residuals[at], working.noise[at], sample.weights[at])
        else:
            fitted = _of_one_step(cells, residuals[at], under[:, at], plume_variance)
        models |= zip(members, fitted, strict=True)
    neighbours = [models[k].neighbours + span.start for k, span in enumerate(sample.spans)]
    # A patch leaves the broad pattern to the coarse piece.
    kept = np.concatenate([piece.ordering.spacings < piece.broadest for piece in sample.pieces])
    weights = np.vstack([models[k].weights for k in sorted(models)]) * kept[:, None]
    return ErrorModel(np.vstack(neighbours), weights)


def dispersion(
    sample: Sample, errors: ErrorModel, residuals: Floats, columns: Floats, given: Floats
) -> float:
    """The sandwich variance of a slope over the model's, for the one of `columns` with most.

    The slope is fitted beside the `given` columns. The sandwich allows any variance and dependence
    within moving blocks (Conley 1999), and between a block's dates. The result is at least 1.
    """
    both = np.c_[residuals, columns], np.c_[np.ones(len(residuals)), given]
    white, given = (errors.whiten(part).astype(float) for part in both)
    white -= given @ np.linalg.lstsq(given.T @ given, given.T @ white)[0]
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
    cells: _Cells, residuals: Floats, noise: Floats, weights: Floats
) -> list[ErrorModel]:
    """The family's `noise` takes the nugget's place."""
    shares = np.minimum(weights / np.quantile(weights, 0.75), 1) ** 2
    variogram = fit_variogram(cells.planes(residuals), cells.planes(shares, 0), noisy=True)
    usual = float(np.average(noise, weights=shares))
    seen = float(np.clip(variogram.nugget, usual / 2, usual))
    table = variogram.less_nugget(seen).covariances(cells.shape)
    return [own.errors(table, part) for own, part in cells.split(noise * seen / usual)]


def _of_one_step(
    cells: _Cells, residuals: Floats, under: Floats, plume_variance: float | None
) -> list[ErrorModel]:
    # What is under every cell alike cannot be told from the background.
    envelope, unknown = (under[0] - np.quantile(under[0], 0.02)).clip(0), under[1]
    envelope /= envelope.mean() or 1.0
    planes, most = cells.planes(residuals), np.inf if plume_variance is None else plume_variance
    background, misfit = _semivariances(planes, cells.planes(envelope, 0), most)
    # A squared difference counts by the inverse of its variance.
    weights = (1 + (misfit * envelope + unknown) / background) ** -2
    variogram = fit_variogram(planes, cells.planes(weights, 0))
    table, models = variogram.covariances(cells.shape), []
    nugget = residuals.var() if plume_variance is None else 0.0
    for own, values, noise in cells.split(residuals, _MISFIT * misfit * envelope + unknown):
        errors = own.errors(table, noise + nugget)
        squares = errors.whiten(values[:, None])[:, 0].astype(float) ** 2 + 1e-12
        variance = np.ones(len(own))
        if plume_variance is not None:  # Only the background's part of an innovation is weighted.
            share = variogram.between_neighbours / (variogram.between_neighbours + noise)
            variance = _local_variance(own, squares / squares.mean()) ** share
        variance *= np.mean(squares / variance) / min(squares.mean(), 1)
        models.append(errors.scaled(np.sqrt(variance)))
    return models


def _semivariances(planes: list[Floats], under: list[Floats], most: float) -> tuple[float, float]:
    """Between neighbours: that of the background, and that which comes with the plumes.

    Squared differences are regressed on the envelope by gamma likelihood, with multiplicative
    updates. The plumes' part is at `most` as large as the plumes are.
    """
    squares = np.concatenate([np.diff(p, axis=a).ravel() ** 2 / 2 for p in planes for a in (0, 1)])
    envelope = np.concatenate([e[cut].ravel() for e in under for cut in (np.s_[1:], np.s_[:, 1:])])
    known = ~np.isnan(squares)
    if not known.any():
        return 1.0, 0.0
    squares, envelope = squares[known] + 1e-14, envelope[known] + 1e-9
    whole = float(squares.mean())
    background = slope = whole / 2
    for _ in range(12):
        inverse = 1 / (background + slope * envelope)
        ratios = squares * inverse**2
        background *= ratios.sum() / inverse.sum()
        slope *= (ratios @ envelope) / (inverse @ envelope)
    misfit = float(np.clip(whole - background, 0, min((1 - _LEAST_BACKGROUND) * whole, most)))
    return whole - misfit, misfit


def _local_variance(cells: Ordering, squares: Floats) -> Floats:
    """Around each cell, over a width that grows with the step of its lattice."""
    planes, steps = np.array([cells.plane(squares, 0), cells.known]), np.minimum(cells.spacings, 8)
    variance = np.empty(len(squares))
    for step in np.unique(steps).tolist():
        width = _LOCAL_CELLS * step**0.75
        smooth = ndimage.gaussian_filter(planes, (0, width, width), mode="constant")
        variance[steps == step] = np.divide(*smooth[:, cells.known])[steps == step]
    return 0.1 + 0.9 * variance
