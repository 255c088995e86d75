"""What a fitter is given and what it returns."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from rastersar.algebra.equation import Equation
from rastersar.core.arrays import Floats, Ints, present
from rastersar.core.parameters import Parameters
from rastersar.core.stencil import to_kernel
from rastersar.core.tiles import Tiles
from rastersar.errors import RasterSARError, TooFewWindowsError

_SAMPLE_CELLS = 2_000_000
_KEPT_CELLS = 50_000
_FEWEST_STATIONS = 12  # And two more for each covariate.
_COLLINEAR = 1e-11  # An eigenvalue of the correlation matrix: rounding to float32 stays below it.


@dataclass(frozen=True)
class Scaling:
    """The mean and standard deviation of each layer."""

    mean: Floats
    sd: Floats

    def apply(self, layers: Floats) -> Floats:
        """Standardise a (layers, rows, columns) array in place."""
        layers -= self.mean[:, None, None]
        layers *= 1 / self.sd[:, None, None]
        return layers

    @classmethod
    def identity(cls, layers: int) -> "Scaling":
        """For layers that are standardised already."""
        return cls(np.zeros(layers), np.ones(layers))

    def restore(self, standardised: Parameters) -> Parameters:
        """In the layers' original units.

        The intercept becomes that of the equation for the lag form, and otherwise the a of
        y = a + X g + A^-1 (X b + u).
        """
        rest = 1 - standardised.c
        slopes = standardised.slopes * self.sd[0] / self.sd[1:]
        local = standardised.local * self.sd[0] / self.sd[1:]
        level = standardised.intercept * self.sd[0] + rest * self.mean[0]
        intercept = level - slopes @ self.mean[1:]
        if not standardised.lag_form:
            intercept = (intercept + (1 - rest) * (local @ self.mean[1:])) / rest
        return replace(standardised, intercept=intercept, slopes=slopes, local=local)

    def equation(self, standardised: Parameters, variance: float | None = None) -> Equation:
        """For the layers in their original units. `variance` is that of the standardised e."""
        kernel, centre = to_kernel(standardised.weights), float(self.mean[0])
        level, units = float(standardised.intercept * self.sd[0]), self.sd[0] / self.sd[1:]
        b, g = standardised.spreading * units, standardised.local * units
        if standardised.lag_form:
            return Equation(kernel, (0, 0), centre, level, b, g, self.mean[1:], bounded=True)
        centre += level / float(1 - standardised.c)
        across, down = standardised.error_weights
        variance = (variance or 1) * self.sd[0] ** 2
        return Equation(kernel, (across, down), centre, 0.0, b, g, self.mean[1:], False, variance)


@dataclass(frozen=True)
class Problem:
    """A response, which comes first, and its covariates."""

    tiles: Tiles
    scaling: Scaling
    cells: int  # With a value in every layer.
    correlation: Floats  # Between the layers, on those cells.
    ranges: Floats  # The least and the most of each layer, on those cells.
    middle: int  # The row that has half of those cells above it.
    lost: list[int]  # For each layer, the cells that it lacks and the response has.
    values: Floats  # (layers, cells): evenly spread ones among those cells, or all if they are few.
    share: float = 1.0  # Of the cells: the degrees of freedom that cell effects leave.
    fixed: str = "none"  # The effects of a panel, whose means the layers have lost.
    balanced: bool = True  # Do all its dates have the same cells?
    variance_left: float = 1.0  # The share of the response's that those effects leave.

    @property
    def covariates(self) -> int:
        return len(self.tiles.rasters) - 1

    @property
    def area(self) -> float:
        """The cells of an average date."""
        return self.cells / max(self.tiles.dates, 1)

    def samples(self, cells: float = _SAMPLE_CELLS) -> Iterator[Floats]:
        """The layers of each date, or of evenly spaced ones with about that many `cells`.

        Of a grid that is too large for memory, a band through the middle.
        """
        if dates := self.tiles.dates:
            count = int(np.clip(cells / np.prod(self.tiles.shape), 2, dates))
            chosen = np.unique(np.linspace(0, dates - 1, count).round().astype(int))
            planes = (self.tiles.on(date).whole("Several dates") for date in chosen)
            yield from (layers for layers in planes if present(layers).any())
            return
        rows, columns = self.tiles.shape
        if not self.tiles.fits_in_memory:
            rows = max(_SAMPLE_CELLS // columns, 16)
        top = max(min(self.middle - rows // 2, self.tiles.shape[0] - rows), 0)
        yield self.tiles.band(range(top, min(top + rows, self.tiles.shape[0])))


@dataclass(frozen=True)
class Estimate:
    """A fit on standardised layers, whose intercept is the level of the centred equation.

    `covariance` and the errors' `variance` are for fitters that estimate them. The covariance is
    that of `Parameters.flat`, with c in place of the weights.
    """

    parameters: Parameters
    replicates: Parameters
    cells: int
    covariance: Floats | None = None
    variance: float | None = None
    diagnostics: dict[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    log_density: float | None = None  # The log-likelihood over the number of cells.


def normal_log_density(variance: float, log_determinant: float) -> float:
    """A cell's log-likelihood at the errors' mean square, given its share of log|I - W|."""
    return float(log_determinant - (np.log(2 * np.pi * variance) + 1) / 2)


def pose(tiles: Tiles, names: Sequence[str]) -> Problem:
    """Measure the layers, and refuse those from which no model can be estimated."""
    parts = _described(tiles, math.prod(tiles.shape) * max(tiles.dates, 1))
    for name, seen in zip(names, np.any([part.seen for part in parts], axis=0), strict=True):
        if not seen:
            raise RasterSARError(
                f"{name} has no data in the study area. Choose another area, or leave it out."
            )
    by_row = np.cumsum(np.concatenate([part.by_row for part in parts]))
    middle = int(np.searchsorted(by_row, by_row[-1] / 2))
    ends = np.array([part.ends for part in parts])
    ranges = np.column_stack([np.fmin.reduce(ends[:, 0]), np.fmax.reduce(ends[:, 1])])
    lost = np.sum([part.lost for part in parts], axis=0).tolist()
    parts = [part for part in parts if part.count]
    counts = np.array([part.count for part in parts])
    if counts.sum() < len(names) + 2:
        raise RasterSARError(
            f"Only {int(counts.sum())} cells have a value in every layer ({', '.join(names)}). "
            "Choose an area that they all cover, or leave out the sparsest layer."
        )
    means = np.array([part.mean for part in parts])
    mean = means[0] + counts @ (means - means[0]) / counts.sum()
    between = ((means - mean).T * counts) @ (means - mean)
    covariance = (sum(part.products for part in parts) + between) / counts.sum()
    sd = np.sqrt(np.diag(covariance))
    _refuse_constant(names, mean, sd)
    correlation = covariance / np.outer(sd, sd)
    _refuse_collinear(correlation, names)
    values, cells = np.hstack([part.values for part in parts]), int(counts.sum())
    return Problem(tiles, Scaling(mean, sd), cells, correlation, ranges, middle, lost, values)


def _described(tiles: Tiles, cells: int) -> list["_Part"]:
    """`cells` is a guess at how many have data. If it was far too high, the work is done again."""
    stride = max(cells // _KEPT_CELLS, 1)
    while math.gcd(stride, tiles.shape[1]) > 1:  # Or the kept cells would lie in a few columns.
        stride += 1
    parts = list(tiles.map(partial(_describe, stride), 0, "Checking the layers"))
    count = sum(part.count for part in parts)
    return _described(tiles, count) if stride > 1 and count < cells / 25 else parts


def pose_stations(tiles: Tiles, names: Sequence[str]) -> Problem:
    """As `pose`. Covariates are measured over the whole area, since they act from all of it."""
    layers, needed = tiles.whole("Stations"), _FEWEST_STATIONS + 2 * (len(names) - 1)
    at, area = layers[:, present(layers)], layers[1:, present(layers[1:])]
    if (count := at.shape[1]) < needed:
        raise RasterSARError(
            f"{names[0]} has too few stations: {count} lie in separate cells where the covariates "
            f"have values, and {needed} are needed. Use more stations, a larger area, or fewer "
            "covariates."
        )
    mean, sd = np.r_[at[0].mean(), area.mean(axis=1)], np.r_[at[0].std(), area.std(axis=1)]
    _refuse_constant(names, mean, sd)
    correlation, scaled = np.eye(len(names)), (area - mean[1:, None]) / sd[1:, None]
    correlation[1:, 1:] = scaled @ scaled.T / area.shape[1]
    _refuse_collinear(correlation, names)
    ranges = np.column_stack([at.min(axis=1), at.max(axis=1)])
    middle = int(np.median(np.nonzero(present(layers))[0]))
    lost = [0] * len(names)
    return Problem(tiles, Scaling(mean, sd), count, correlation, ranges, middle, lost, at)


def _refuse_constant(names: Sequence[str], mean: Floats, sd: Floats) -> None:
    for name, level, spread in zip(names, mean, sd, strict=True):
        if spread <= 1e-13 * abs(level):
            raise RasterSARError(
                f"{name} is constant ({level:.6g}) in the study area, so it carries no "
                "information. Leave it out, or choose a larger area."
            )


@dataclass(frozen=True)
class _Part:
    seen: list[bool]
    count: int
    mean: Floats
    products: Floats
    by_row: Ints
    ends: Floats
    lost: Ints
    values: Floats


def _describe(stride: int, tile: Floats, rows: range) -> _Part:
    values = tile.reshape(len(tile), -1)
    complete = present(tile).ravel()
    seen = [bool(complete.any() or not np.isnan(layer).all()) for layer in values]
    lost = np.zeros(len(tile), np.int64)
    kept = slice(-rows.start * tile.shape[2] % stride, None, stride)
    some = values[:, kept][:, complete[kept]]
    if not complete.all():
        lost = np.isnan(values[:, ~complete & ~np.isnan(values[0])]).sum(axis=1)
        values = values.compress(complete, axis=1)
    ends = np.array([f.reduce(values, axis=1, initial=np.nan) for f in (np.fmin, np.fmax)])
    mean = values.sum(axis=1) / max(values.shape[1], 1)
    values -= mean[:, None]
    by_row = complete.reshape(len(rows), -1).sum(axis=1)
    return _Part(seen, values.shape[1], mean, values @ values.T, by_row, ends, lost, some)


def _refuse_collinear(correlation: Floats, names: Sequence[str]) -> None:
    if involved := _dependent(correlation[1:, 1:], names[1:]):
        raise RasterSARError(
            f"The covariates {involved} are perfectly collinear: one follows from the rest. "
            "Leave one of them out."
        )
    if involved := _dependent(correlation, names):
        raise RasterSARError(
            f"The layers {involved} are perfectly collinear, so the response has nothing left to "
            "explain. Leave out the covariate that repeats it."
        )


def _dependent(correlation: Floats, names: Sequence[str]) -> str:
    values, vectors = np.linalg.eigh(correlation)
    part = np.abs(vectors[:, values < _COLLINEAR]).sum(axis=1)
    return ", ".join(name for name, share in zip(names, part, strict=True) if share > 1e-4)


def too_few_windows(
    problem: Problem, radius: int, count: Callable[[int], int], needed: Callable[[int], int]
) -> TooFewWindowsError:
    """The error for a radius that leaves `count(radius)` of the `needed(radius)` cells."""
    works = next((r for r in range(radius - 1, 0, -1) if count(r) >= needed(r)), None)
    cure = "No radius would do: use a larger area, or layers with fewer holes."
    if works:
        cure = f"Use --radius {works}, or a larger area."
    rows, columns = problem.tiles.shape
    return TooFewWindowsError(
        f"The grid of {rows} x {columns} cells is too small, or has too many holes, for radius "
        f"{radius}: {count(radius)} cells have a complete window, and {needed(radius)} are "
        f"needed. {cure}"
    )
