"""The plumes of point sources, puff by puff, and their derivatives by each of their numbers."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rastersar.core.arrays import Floats, Ints, Mask, Vectors
from rastersar.core.patches import Box, Patch
from rastersar.runtime.jit import kernel
from rastersar.terms.wind import paths as at
from rastersar.terms.wind.paths import Paths

_CUT = 3.6  # Standard deviations, beyond which a puff has nothing.


@dataclass(frozen=True, eq=False)
class PointPlumes:
    """Of one unit an hour from each of the `starts`, as amounts in each cell."""

    paths: Paths
    starts: Vectors

    @cached_property
    def _origins(self) -> Vectors:
        shifts = self.paths.numbers[:, at.COLUMN] + 1j * self.paths.numbers[:, at.ROW]
        return np.asarray(self.starts + shifts)

    @cached_property
    def _places(self) -> Vectors:
        return self.paths.places(self._origins)

    @cached_property
    def _puffs(self) -> Floats:
        """(plumes, puffs, 4): the column, the row, and the standard deviation along each."""
        return np.dstack([self._places.real, self._places.imag, np.sqrt(self.paths.variances)])

    @cached_property
    def _boxes(self) -> Floats:
        """(4, plumes, puffs): the first column and row of each puff, and then the last."""
        places, sds = np.split(np.moveaxis(self._puffs, -1, 0), 2)
        return np.ascontiguousarray(np.r_[places - _CUT * sds, places + _CUT * sds])

    def reaching(self, box: Box) -> Ints:
        """The plumes that do."""
        (left, top, right, bottom), rows, columns = self._boxes, box.rows, box.columns
        across = (right > columns.start) & (left < columns.stop)
        return np.flatnonzero((across & (bottom > rows.start) & (top < rows.stop)).any(axis=1))

    def total(self, amounts: Floats, box: Box) -> Floats:
        if not len(amounts):
            return np.zeros(box.shape)
        largest = np.abs(amounts).max() or 1.0  # Any units then fit into float32.
        return largest * self._sum(self.reaching(box), amounts / largest, box)

    def met(self, weights: Patch) -> Floats:
        """The sum of the `weights` under each plume: the adjoint."""
        sums, ones = np.zeros(len(self.starts)), np.ones(len(self.starts))
        if len(sums) and (own := weights.trimmed()):
            for k in self.reaching(own.box):
                sums[k] = np.vdot(self._sum(np.array([k]), ones, own.box), own.values)
        return sums

    def _sum(self, some: Ints, amounts: Floats, box: Box) -> Floats:
        plane = np.zeros((box.size, 1, 1), np.float32)
        weights = np.zeros((len(some), len(self.paths.travel), 5, 1), np.float32)
        weights[:, :, 0, 0] = amounts[some, None] * self.paths.hours[some]
        _add_puffs(plane, np.arange(box.size).reshape(box.shape), self._on(box, some), weights)
        return plane.reshape(box.shape).astype(float)

    def columns(self, some: Ints, box: Box, known: Mask) -> Any:
        """(known cells, some, numbers). The derivative by the size is the plume itself."""
        columns = np.zeros((np.count_nonzero(known), len(some), at.NUMBERS), np.float32)
        index = np.where(known, np.cumsum(known).reshape(known.shape) - 1, -1)
        _add_puffs(columns, index, self._on(box, some), self._derivatives[some])
        return columns

    def _on(self, box: Box, some: Ints) -> Floats:
        return np.asarray(self._puffs[some] - [box.columns.start, box.rows.start, 0, 0])

    @cached_property
    def _derivatives(self) -> Any:
        """(plumes, puffs, 5, numbers): a puff's mass times the derivatives of its logarithm, its
        column, its row, and its two variances."""
        paths, steps = self.paths, np.diff(self._places, prepend=self._origins[:, None])
        turned = paths.air.metric.turned(np.cumsum(steps[..., None] * paths.ramps.T, axis=1))
        slopes = np.zeros((*self._places.shape, 5, at.NUMBERS), np.float32)
        slopes[:, :, [0, 3, 4]] = paths.slopes
        slopes[:, :, 1, at.TURNS], slopes[:, :, 2, at.TURNS] = turned.real, turned.imag
        slopes[:, :, 1, at.COLUMN] = slopes[:, :, 2, at.ROW] = 1
        slopes *= paths.hours[..., None, None].astype(np.float32)
        return slopes


@kernel
def _add_puffs(out: Any, index: Ints, puffs: Floats, weights: Any) -> None:
    """To `out` (cells, plumes or 1, numbers). `index` has each cell's row in it, or -1."""
    rows, columns = index.shape
    count, across = out.shape[2], np.empty((columns, 3), np.float32)
    level = np.empty(count, np.float32)
    for plume in range(len(puffs)):
        own = np.uint64(plume % out.shape[1])
        for age in range(puffs.shape[1]):
            puff, weight = puffs[plume, age], weights[plume, age]
            x, y, wide, tall = puff[0] - 0.5, puff[1] - 0.5, puff[2], puff[3]
            left, right = max(int(x - _CUT * wide + 1), 0), min(int(x + _CUT * wide + 1), columns)
            for j in range(left, right):
                z = (j - x) / wide
                across[j, 0] = np.exp(-z * z / 2) / (2 * np.pi * wide * tall)
                across[j, 1], across[j, 2] = z / wide, (z * z - 1) / (2 * wide * wide)
            for i in range(max(int(y - _CUT * tall + 1), 0), min(int(y + _CUT * tall + 1), rows)):
                z = (i - y) / tall
                down, slope, bend = np.exp(-z * z / 2), z / tall, (z * z - 1) / (2 * tall * tall)
                for k in range(count):
                    level[k] = weight[0, k] + slope * weight[2, k] + bend * weight[4, k]
                for j in range(left, right):
                    if index[i, j] >= 0:
                        cell, density = np.uint64(index[i, j]), np.float32(down) * across[j, 0]
                        first, second = across[j, 1], across[j, 2]
                        for k in range(count):
                            change = level[k] + first * weight[1, k] + second * weight[3, k]
                            out[cell, own, k] += density * change
