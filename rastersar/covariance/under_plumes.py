"""The errors of a raster with plumes on it, estimated from residuals.

The background is a stationary field with a nested variogram. Its size varies over the map, so
innovations are weighted by their local variance. Sources that are unknown add noise near edges and
holes. And no two real plumes are alike, so there is noise in proportion to the plumes. As in
Poisson regression, that makes the fit account for a plume's whole mass, and not just for its crest.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from rastersar.core.arrays import Floats
from rastersar.covariance.lattice import Ordering
from rastersar.covariance.variogram import fit_variogram
from rastersar.covariance.vecchia import ErrorModel

_MISFIT = 3.0  # The plumes' noise over its semivariance: a misfit spans a few cells.
_LEAST_BACKGROUND = 0.05  # Of the semivariance between neighbours.
_LOCAL_CELLS = 2.0  # The Gaussian's width over which the finest innovations' variance is taken.


@dataclass(frozen=True)
class Cells:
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


def errors_under_plumes(
    cells: Cells,
    residuals: Floats,
    under: Floats,
    plume_variance: float | None,
    local: float = _LOCAL_CELLS,
) -> list[ErrorModel]:
    """One for each piece. `under` is (2, cells): the plumes' envelope, and any further variance.

    Before there are plumes, `plume_variance` is None. The errors then get a large nugget, so that
    the first fit is close to least squares and sees a broad plume before the background takes it.
    Their size is measured over `local` cells.
    """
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
            variance = _local_variance(own, squares / squares.mean(), local) ** share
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


def _local_variance(cells: Ordering, squares: Floats, local: float) -> Floats:
    """Around each cell, over a width that grows with the step of its lattice."""
    planes, steps = np.array([cells.plane(squares, 0), cells.known]), np.minimum(cells.spacings, 8)
    variance = np.empty(len(squares))
    for step in np.unique(steps).tolist():
        width = local * step**0.75
        smooth = ndimage.gaussian_filter(planes, (0, width, width), mode="constant")
        variance[steps == step] = np.divide(*smooth[:, cells.known])[steps == step]
    return 0.1 + 0.9 * variance
