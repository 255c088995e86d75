"""Whitening on a grid with any gaps, by the approximation of Vecchia (1988).

Each cell gives one innovation: its value less its kriging prediction from a few earlier cells,
over the standard error of that. Cells are ordered from a coarse lattice to the finest (Guinness
2018), so that the first innovations carry the broad pattern, which is what a total effect rests on.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from rastersar.core.arrays import Floats, Ints, Mask
from rastersar.runtime.jit import kernel

NEIGHBOURS = 20
_BATCH = 32
_SEARCHED = 6  # Steps of a cell's own lattice, within which its neighbours are sought.


@dataclass(frozen=True, eq=False)
class Ordering:
    """The cells with data, row by row, and the earlier cells that predict each.

    `neighbours` (cells, 1 + NEIGHBOURS) starts with the cell itself, and is padded with it.
    """

    known: Mask
    rows: Ints
    columns: Ints
    steps: Ints  # Of the coarsest lattice that each cell lies on.
    neighbours: Ints

    @classmethod
    def of(cls, known: Mask) -> "Ordering":
        rows, columns = np.nonzero(known)
        both = rows | columns | 1 << max(known.shape).bit_length()
        steps = both & -both
        # Within a lattice, the middles of the coarser one's squares come before their sides.
        sides = (rows // steps + columns // steps) % 2
        rank = np.full(known.shape, len(rows))
        order = np.lexsort((sides, -steps))
        rank[rows[order], columns[order]] = np.arange(len(rows))
        index = np.cumsum(known).reshape(known.shape) - 1
        neighbours = _search(rank, index, rows, columns, steps, _spiral())
        return cls(known, rows, columns, steps, neighbours)

    def kriging_weights(self, covariances: Floats, noise: Floats) -> Floats:
        """Those of `neighbours` in each innovation.

        `covariances` is a table of `Variogram.covariances`, and `noise` a further variance of each
        cell's own.
        """
        return _kriging_weights(self.neighbours, self.rows, self.columns, covariances, noise)


@cache
def _spiral() -> Ints:
    offsets = np.mgrid[-_SEARCHED : _SEARCHED + 1, -_SEARCHED : _SEARCHED + 1].reshape(2, -1).T
    distance = np.square(offsets).sum(axis=1)
    return np.ascontiguousarray(offsets[np.argsort(distance, kind="stable")][1:])


@kernel
def _search(rank: Ints, index: Ints, rows: Ints, columns: Ints, steps: Ints, spiral: Ints) -> Ints:
    """The nearest earlier cells on each cell's own lattice."""
    height, width = rank.shape
    neighbours = np.empty((len(rows), 1 + NEIGHBOURS), np.int64)
    for cell in range(len(rows)):
        neighbours[cell, :] = cell
        count = 1
        for k in range(len(spiral)):
            i = rows[cell] + steps[cell] * spiral[k, 0]
            j = columns[cell] + steps[cell] * spiral[k, 1]
            if 0 <= i < height and 0 <= j < width and rank[i, j] < rank[rows[cell], columns[cell]]:
                neighbours[cell, count] = index[i, j]
                count += 1
                if count > NEIGHBOURS:
                    break
    return neighbours


@kernel
def _kriging_weights(
    neighbours: Ints, rows: Ints, columns: Ints, covariances: Floats, noise: Floats
) -> Floats:
    """The last row of each cell's inverse Cholesky factor, with the cell itself put last.

    The innermost loops run over a batch of cells, so that they vectorise.
    """
    size, middle = 1 + NEIGHBOURS, covariances.shape[1] // 2
    weights, table = np.empty(neighbours.shape), covariances.ravel()
    factor, row = np.empty((size, size, _BATCH)), np.empty((size, _BATCH))
    places, used = np.empty((size, _BATCH), np.int64), np.empty((size, _BATCH))
    for start in range(0, len(neighbours), _BATCH):
        for lane in range(_BATCH):
            cell = min(start + lane, len(neighbours) - 1)
            for a in range(size):
                other = neighbours[cell, NEIGHBOURS - a]
                places[a, lane] = rows[other] * covariances.shape[1] + columns[other]
                used[a, lane] = other != cell or a == NEIGHBOURS
                factor[a, a, lane] = table[middle] + noise[other]
        for a in range(size):
            for b in range(a + 1):
                rest = factor[a, b]
                if b < a:
                    for lane in range(_BATCH):
                        lag = abs(places[a, lane] - places[b, lane])
                        rest[lane] = table[middle + lag] * used[a, lane] * used[b, lane]
                for k in range(b):
                    for lane in range(_BATCH):
                        rest[lane] -= factor[a, k, lane] * factor[b, k, lane]
                for lane in range(_BATCH):
                    if b < a:
                        rest[lane] *= factor[b, b, lane]
                    else:  # The diagonal is kept as its inverse.
                        rest[lane] = 1 / np.sqrt(max(rest[lane], 1e-13 * table[middle]))
        for a in range(size - 1, -1, -1):
            row[a, :] = a == NEIGHBOURS
            for k in range(a + 1, size):
                for lane in range(_BATCH):
                    row[a, lane] -= factor[k, a, lane] * row[k, lane]
            for lane in range(_BATCH):
                row[a, lane] *= factor[a, a, lane]
                weights[min(start + lane, len(neighbours) - 1), NEIGHBOURS - a] = row[a, lane]
    return weights


@kernel
def innovations(values: Any, neighbours: Ints, weights: Floats, out: Floats) -> None:
    """Of (cells, fields) in float32, for these rows of `neighbours` and `weights`."""
    own = np.empty(values.shape[1], np.float32)
    for cell in range(len(neighbours)):
        own[:] = 0
        centre, total = values[neighbours[cell, 0]], 0.0
        for k in range(neighbours.shape[1]):  # Differences from the cell lose less to rounding.
            other, weight = values[neighbours[cell, k]], np.float32(weights[cell, k])
            total += weights[cell, k]
            for field in range(len(own)):
                own[field] += weight * (other[field] - centre[field])
        for field in range(len(own)):
            out[cell, field] = own[field] + total * centre[field]
