"""The plume of a raster of sources. Puffs of like age share a plane, which is widened at once."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft, ndimage

from rastersar.core.arrays import Floats, Ints, Vectors
from rastersar.core.patches import Box, Patch
from rastersar.runtime.jit import kernel
from rastersar.terms.wind import paths as at
from rastersar.terms.wind.paths import Paths

_BILINEAR = 1 / 6  # The variance that a puff gains by being shared among four cells.
_WIDER = 1.0  # The logarithm of the ratio of variances that a plane spans.
_AT_ONCE = 4000  # Starts.


def starts_of(patch: Patch) -> tuple[Vectors, Floats]:
    """The centres of the cells that have anything, and their values."""
    rows, columns = np.nonzero(patch.values)
    corner = patch.box.columns.start + 0.5 + 1j * (patch.box.rows.start + 0.5)
    return corner + columns + 1j * rows, patch.values[rows, columns]


def centres_of(box: Box) -> Vectors:
    return starts_of(Patch(np.ones(box.shape), box))[0]


@dataclass(frozen=True, eq=False)
class RasterPlume:
    """From amounts an hour at any starts, to amounts in each cell. `paths` has one plume."""

    paths: Paths

    @cached_property
    def _groups(self) -> Ints:
        logs = np.log(self.paths.variances[0].mean(axis=1))
        by_age = np.log2(1 + 2 * self.paths.travel / self.paths.period)  # For the derivatives.
        return np.unique(((logs - logs[0]) / _WIDER + by_age).astype(int), return_inverse=True)[1]

    @cached_property
    def _means(self) -> Floats:
        """(groups, puffs): takes the mean over each group's mass."""
        shares = np.eye(self._groups[-1] + 1)[self._groups].T * (self.paths.hours[0] + 1e-300)
        return np.asarray(shares / shares.sum(axis=1, keepdims=True))

    @cached_property
    def _widening(self) -> Any:
        """(groups, rows, columns): that of a discrete Gaussian, on cosines, which keep the mass."""
        variances = (self._means @ self.paths.variances[0] - _BILINEAR).clip(0).T[::-1, :, None]
        down, across = (
            np.exp(own * (np.cos(np.pi * np.arange(side) / side) - 1)).astype(np.float32)
            for own, side in zip(variances, self.paths.air.shape, strict=True)
        )
        return down[:, :, None] * across[:, None]

    def _widened(self, planes: Any) -> Any:
        waves = fft.dctn(planes.astype(np.float32, copy=False), axes=(-2, -1)) * self._widening
        return np.ascontiguousarray(fft.idctn(waves, axes=(-2, -1), overwrite_x=True))

    def _planes(self, starts: Vectors, amounts: Floats) -> Any:
        planes, hours = np.zeros((1, *self._widening.shape), np.float32), self.paths.hours[0]
        for some, places in _batches(self.paths, starts):
            _exchange(planes, self._groups, places, hours, amounts[some, None].copy(), False)
        return self._widened(planes[0])

    def total(self, starts: Vectors, amounts: Floats) -> Floats:
        largest = np.abs(amounts).max(initial=0) or 1.0  # Any units then fit into float32.
        return np.asarray(largest * self._planes(starts, amounts / largest).sum(0, dtype=float))

    def met(self, starts: Vectors, fields: Floats) -> Floats:
        """(starts, fields): the sum of each field under each start's plume. The adjoint."""
        return self.met_along(self.paths, starts, self.widened(fields))

    def widened(self, fields: Floats) -> Any:
        return self._widened(fields[:, None])

    def met_along(self, paths: Paths, starts: Vectors, widened: Any) -> Floats:
        """As `met`, for `widened` fields and other `paths` with the same travel."""
        sums = np.zeros((len(starts), len(widened)))
        for some, places in _batches(paths, starts):
            _exchange(widened, self._groups, places, self.paths.hours[0], sums[some], True)
        return sums

    def columns(self, starts: Vectors, amounts: Floats) -> Any:
        """(rows, columns, numbers), as for points. A turn shifts puffs across their wind."""
        paths, planes = self.paths, self._planes(starts, amounts)

        def summed(by_puff: Floats) -> Any:
            return np.tensordot((by_puff @ self._means.T).astype(np.float32), planes, 1)

        columns, across, down = summed(paths.slopes[0].transpose(1, 2, 0))
        columns += (_bend(across, -1) + _bend(down, -2)) / 2
        gain = 1j * np.average(paths.turns[0], weights=paths.hours[0])
        moved = summed(np.cumsum(paths.ramps * np.diff(paths.travel, prepend=0), axis=1))
        flow = (gain * paths.air.parts[0] + gain.conjugate() * paths.air.parts[1]).astype("c8")
        columns[at.TURNS] = -np.gradient(flow.real * moved, axis=2)
        columns[at.TURNS] -= np.gradient(flow.imag * moved, axis=1)
        return np.moveaxis(columns, 0, -1)


def _batches(paths: Paths, starts: Vectors) -> Iterator[tuple[slice, Vectors]]:
    count = _AT_ONCE * len(paths.numbers)
    for first in range(0, len(starts), count):
        yield slice(first, first + count), paths.places(starts[first : first + count])


def _bend(plane: Any, axis: int) -> Any:
    return ndimage.correlate1d(plane, [1, -2, 1], axis)


@kernel
def _exchange(
    planes: Any, groups: Ints, places: Any, hours: Floats, amounts: Floats, gather: bool
) -> None:
    """Add the (starts, fields) `amounts` to (fields, groups, rows, columns), or `gather` them."""
    rows, columns = planes.shape[2:]
    for k in range(len(places)):
        for age in range(len(hours)):
            x, y, group = places[k, age].real, places[k, age].imag, np.uint64(groups[age])
            if not (0 <= x < columns and 0 <= y < rows):
                continue
            i, j = int(y + 0.5), int(x + 0.5)
            low, right = hours[age] * (y + 0.5 - i), x + 0.5 - j
            high, left = hours[age] - low, 1 - right
            top, bottom = np.uint64(max(i - 1, 0)), np.uint64(min(i, rows - 1))
            west, east = np.uint64(max(j - 1, 0)), np.uint64(min(j, columns - 1))
            for f in range(len(planes)):
                if gather:
                    above = left * planes[f, group, top, west] + right * planes[f, group, top, east]
                    below = left * planes[f, group, bottom, west]
                    below += right * planes[f, group, bottom, east]
                    amounts[k, f] += high * above + low * below
                else:
                    planes[f, group, top, west] += amounts[k, f] * high * left
                    planes[f, group, top, east] += amounts[k, f] * high * right
                    planes[f, group, bottom, west] += amounts[k, f] * low * left
                    planes[f, group, bottom, east] += amounts[k, f] * low * right
