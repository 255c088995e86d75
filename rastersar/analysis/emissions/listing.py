"""The sources of a covariate as its file has them, with the model's draws of their factors."""

from dataclasses import dataclass

import numpy as np
from pyproj import CRS
from scipy.sparse.csgraph import connected_components

from rastersar.core.arrays import Floats, Ints, Vectors
from rastersar.core.points import Points
from rastersar.core.series import on_date
from rastersar.core.stack import Stack
from rastersar.errors import RasterSARError, warn
from rastersar.fitters.factors import MOST_SOURCES, prior_factors
from rastersar.model.fitted import blows
from rastersar.model.result import Model
from rastersar.model.terms import footprint_term
from rastersar.terms.strengths import Strengths

_SAME_PLACE = 1e-4  # Cells.
_TRADING = -0.5  # A correlation of two sources' draws.


@dataclass(frozen=True, eq=False)
class Listing:
    """`places` is (sources, 2) in the `crs`, and `factors` is (estimate and draws, sources)."""

    names: list[str]
    listed: Floats
    places: Floats
    crs: CRS
    factors: Floats
    cells: Vectors

    def inseparable(self) -> list[Ints]:
        """Groups of neighbours in which what one gains another loses.

        Factors have a mean of 1, so any two large ones trade a little. Only neighbours do so much.
        """
        strong = np.sort(np.argsort(-self.listed * np.isfinite(self.factors[0]))[:MOST_SOURCES])
        draws, cells = np.nan_to_num(self.factors[1:, strong]), self.cells[strong]
        draws = (draws - draws.mean(axis=0)) / (draws.std(axis=0) + 1e-9)
        apart = np.abs(np.subtract.outer(cells, cells))
        count, labels = connected_components(
            (draws.T @ draws < _TRADING * len(draws)) & (apart < 3)
        )
        groups = (strong[labels == label] for label in range(count))
        return [group for group in groups if len(group) > 1]


def listing_of(model: Model, layers: Stack, covariate: str) -> Listing:
    from rastersar.readers.vectors.point_cells import PointCells  # It loads shapely.

    points, footprint = Points.of(layers.attrs[covariate]), model.footprints.get(covariate)
    strengths = (
        footprint_term(model, covariate, layers.grid).footprint.strengths if footprint else None
    )
    if strengths and blows(model, covariate) and not len(strengths.places):
        return _of_a_raster(layers, covariate, len(strengths.factors))
    if not points:
        raise RasterSARError(
            f"{covariate} is no list of points here, so it has no sources to name. Load it from a "
            f"file of points, as in {covariate}=plants.csv,field=nox. A raster has a rate only in "
            "a fit with --wind."
        )
    placed = PointCells.of(points, layers.grid)
    own, cells = placed.points.only(placed.inside), placed.vectors[placed.inside]
    given = [""] * len(cells) if own.names is None else own.names.tolist()
    names = [name or f"source {number}" for number, name in enumerate(given, 1)]
    if strengths:
        listed, factors = _matched(strengths, cells, own.values, covariate, model.settings.seed)
    else:
        if len(cells) > 1:
            warn(
                f"The model takes {covariate} as exact, so every factor is 1. For a factor each, "
                "fit with --form auto, and without --no-strengths or a curve or transform on it."
            )
        listed, factors = own.values, np.ones((3, len(cells)))
    return Listing(names, listed, own.places, own.crs, factors, cells)


def _matched(
    strengths: Strengths, cells: Vectors, values: Floats, covariate: str, seed: int
) -> tuple[Floats, Floats]:
    """The amounts and the factors. Weak sources of a long list are drawn about their common one."""
    listed, factors = values.copy(), np.full((len(strengths.factors), len(cells)), np.nan)
    for k, place in enumerate(strengths.places):
        free = (np.abs(cells - place) < _SAME_PLACE) & np.isnan(factors[0]) & (values > 0)
        if free.any():  # Of several in one place, the one with its amount.
            at = np.where(free, np.abs(values - strengths.listed[k]), np.inf).argmin()
            listed[at], factors[:, at] = strengths.listed[k], strengths.factors[:, k]
    if np.isnan(factors[0]).all():
        raise RasterSARError(
            f"{covariate} has none of the points that the model was fitted on. Give the layers of "
            "the fit, or fit these."
        )
    others = np.isnan(factors[0]) & (values > 0)
    if strengths.listed[-1]:
        own = prior_factors(strengths.spreads[1:], int(others.sum()), np.random.default_rng(seed))
        own /= (own @ values[others] / values[others].sum())[:, None]
        factors[:, others] = strengths.factors[:, -1:] * np.vstack([np.ones(own.shape[1]), own])
    elif others.any():
        warn(f"{others.sum():,} points of {covariate} were not in the fit, and have no figures.")
    return listed, factors


def _of_a_raster(layers: Stack, covariate: str, rows: int) -> Listing:
    """It is one source, at its centre of mass."""
    raster, grid = layers.rasters[covariate], layers.grid
    dates = range(len(raster) if raster.ndim == 3 else 1)
    plane = sum(np.nan_to_num(on_date(raster, date)) for date in dates) / np.full(1, len(dates))
    x, y = (
        np.average(grid.x, weights=plane.sum(axis=0)),
        np.average(grid.y, weights=plane.sum(axis=1)),
    )
    listed, places = np.array([plane.sum()]), np.array([[x, y]])
    return Listing([covariate], listed, places, grid.crs, np.ones((rows, 1)), np.zeros(1, complex))
