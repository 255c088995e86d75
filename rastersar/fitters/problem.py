"""What a fitter is given and what it returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from rastersar.core.arrays import Floats, present
from rastersar.core.tiles import Tiles
from rastersar.errors import RasterSARError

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

    def restore(self, c: Floats | float, beta: Floats) -> Floats:
        """Intercept and slopes (the last axis of `beta`) in original units."""
        slopes = beta[..., 1:] * self.sd[0] / self.sd[1:]
        intercept = beta[..., 0] * self.sd[0] + (1 - c) * self.mean[0] - slopes @ self.mean[1:]
        return np.concatenate([intercept[..., None], slopes], axis=-1)


@dataclass(frozen=True)
class Problem:
    """A response, which comes first, and its covariates."""

    tiles: Tiles
    scaling: Scaling
    cells: int  # With a value in every layer.

    @property
    def covariates(self) -> int:
        return len(self.tiles.rasters) - 1


@dataclass(frozen=True)
class Estimate:
    """A fit on standardised layers. `beta` is the intercept, then the slopes.

    `draws` holds one row for each bootstrap replicate: its weights, then its beta.
    `covariance`, of c and beta, and the errors' `variance` are for fitters that estimate them.
    """

    weights: Floats
    beta: Floats
    cells: int
    draws: Floats
    covariance: Floats | None = None
    variance: float | None = None
    diagnostics: dict[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def pose(tiles: Tiles, names: Sequence[str]) -> Problem:
    """Measure the layers, and refuse those from which no model can be estimated."""
    parts = list(tiles.map(_describe, 0, "Checking the layers"))
    for name, seen in zip(names, np.any([part.seen for part in parts], axis=0), strict=True):
        if not seen:
            raise RasterSARError(
                f"{name} has no data in the study area. Choose another area, or leave it out."
            )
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
    for name, level, spread in zip(names, mean, sd, strict=True):
        if spread <= 1e-13 * abs(level):
            raise RasterSARError(
                f"{name} is constant ({level:.6g}) in the study area, so it carries no "
                "information. Leave it out, or choose a larger area."
            )
    _refuse_collinear(covariance / np.outer(sd, sd), names)
    return Problem(tiles, Scaling(mean, sd), int(counts.sum()))


@dataclass(frozen=True)
class _Part:
    seen: list[bool]
    count: int
    mean: Floats
    products: Floats


def _describe(tile: Floats, rows: range) -> _Part:
    values = tile.reshape(len(tile), -1)
    complete = present(tile).ravel()
    seen = [bool(complete.any() or not np.isnan(layer).all()) for layer in values]
    if not complete.all():
        values = values.compress(complete, axis=1)
    mean = values.sum(axis=1) / max(values.shape[1], 1)
    values -= mean[:, None]
    return _Part(seen, values.shape[1], mean, values @ values.T)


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
) -> RasterSARError:
    """The error for a radius that leaves `count(radius)` of the `needed(radius)` cells."""
    works = next((r for r in range(radius - 1, 0, -1) if count(r) >= needed(r)), None)
    cure = "No radius would do: use a larger area, or layers with fewer holes."
    if works:
        cure = f"Use --radius {works}, or a larger area."
    rows, columns = problem.tiles.shape
    return RasterSARError(
        f"The grid of {rows} x {columns} cells is too small, or has too many holes, for radius "
        f"{radius}: {count(radius)} cells have a complete window, and {needed(radius)} are "
        f"needed. {cure}"
    )
