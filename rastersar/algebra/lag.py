"""W as an operation on a grid, with no matrix."""

from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from rastersar.core.arrays import Floats, Mask
from rastersar.runtime.jit import kernel as compiled
from rastersar.runtime.parallel import ordered_map


class Lag:
    """W, drawing on the `known` cells alone.

    Where some neighbours are not known, the other weights are rescaled to sum to c. A cell with
    none is `alone`: its row of W is zero, and c times a stand-in takes the place of its lag.
    """

    def __init__(self, kernel: Floats, known: Mask) -> None:
        self.kernel, self.known, self.c = kernel, known, float(kernel.sum())
        reached = correlate(known.astype(float), kernel)
        self.alone = reached == 0
        self.scale = np.divide(self.c, reached, out=reached, where=~self.alone)

    def of(self, values: Floats, stand_in: float = 0.0) -> Floats:
        """W times `values`, at every cell."""
        lag = correlate(np.where(self.known, values, 0.0), self.kernel)
        lag *= self.scale
        lag[self.alone] = self.c * stand_in
        return lag

    def transposed(self, values: Floats) -> Floats:
        """W' times `values`, which must be 0 at the cells that have no equation."""
        return correlate(values * self.scale, self.kernel[::-1, ::-1])

    def column_squares(self, equations: Mask) -> Floats:
        """The diagonal of W'W, over the rows in `equations`."""
        return correlate(equations * self.scale**2, self.kernel[::-1, ::-1] ** 2)

    def columns(self, cells: Mask, equations: Mask) -> sparse.csc_array:
        """The columns of I - W for `cells`. Each cell has a row, but only `equations` count."""
        radius, (height, width) = len(self.kernel) // 2, cells.shape
        row, column = (index.astype(np.int32) for index in np.nonzero(cells))
        used = np.argwhere(self.kernel > 0)
        places = np.empty((len(row), len(used) + 1), dtype=np.int32)
        values = np.ones(places.shape)
        places[:, 0] = row * width + column
        scale = np.pad(self.scale * equations, radius)
        for slot, (down, across) in enumerate(used, start=1):
            # The equation that has this cell as its neighbour lies at the opposite offset.
            i, j = row + radius - down, column + radius - across
            values[:, slot] = -self.kernel[down, across] * scale[i + radius, j + radius]
            places[:, slot] = i.clip(0, height - 1) * width + j.clip(0, width - 1)
        starts = np.arange(0, places.size + 1, places.shape[1], dtype=np.int32)
        matrix = sparse.csc_array((values.ravel(), places.ravel(), starts), (cells.size, len(row)))
        matrix.eliminate_zeros()
        return matrix


def correlate(values: Floats, weights: Floats, threads: int = 1, kind: Any = float) -> Floats:
    """The weighted sum around each cell, with zeros beyond the grid. Zero weights are skipped."""
    values, weights = np.ascontiguousarray(values, kind), np.array(weights, kind, order="C")
    result, ends = np.empty_like(values), [len(values) * n // threads for n in range(threads + 1)]
    work = partial(_correlate, values, weights, result)
    for _ in ordered_map(lambda span: work(*span), list(pairwise(ends)), threads):
        pass
    return result


@compiled
def _correlate(values: Floats, weights: Floats, result: Floats, top: int, bottom: int) -> None:
    (rows, columns), radius = values.shape, len(weights) // 2
    for i in range(top, bottom):
        for j in range(columns):
            result[i, j] = 0
        for down in range(max(-radius, -i), min(radius + 1, rows - i)):
            for across in range(-radius, radius + 1):
                weight = weights[down + radius, across + radius]
                if weight != 0:
                    into, line = result[i, max(-across, 0) :], values[i + down, max(across, 0) :]
                    for j in range(columns - abs(across)):
                        into[j] += weight * line[j]
