"""Cross-sectional resampling (Merk and Otto 2022): random cells, with the values around them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rastersar.core.arrays import Floats, Ints, Mask, complete_windows, present, trim
from rastersar.fitters.problem import Problem, Scaling


@dataclass(frozen=True)
class Windows:
    """Standardised layers, of shape (layers, rows, columns), and cells on them as flat indices.

    The canvas is the grid itself, or just the sampled windows, one below the other.
    """

    canvas: Floats
    cells: Ints

    def steps(self, radius: int) -> Ints:
        """From a cell to each cell of its window, row by row, as flat indices."""
        span = np.arange(-radius, radius + 1)
        return np.asarray(span[:, None] * self.canvas.shape[2] + span).ravel()

    @property
    def flat(self) -> Floats:
        return self.canvas.reshape(len(self.canvas), -1)


class SamplingFrame:
    """The cells that have a response, and covariates all over the square of radius `reach`."""

    def __init__(self, problem: Problem, reach: int) -> None:
        self.problem, self.reach = problem, reach
        counts = problem.tiles.map(partial(_count, reach), reach, "Finding complete windows")
        self._before_row = np.concatenate([[0], np.cumsum(np.concatenate(list(counts)))])
        self.size = int(self._before_row[-1])
        self._all: Windows | None = None
        if problem.tiles.fits_in_memory and not problem.tiles.lazy:
            canvas = problem.scaling.apply(problem.tiles.whole("Sampling"))
            if self.size:
                cells = np.flatnonzero(np.pad(eligible_cells(canvas, reach), reach))
                self._all = Windows(canvas, cells)

    def bytes_per_cell(self) -> int:
        """The memory that `fetch` takes for each cell."""
        window = (2 * self.reach + 1) ** 2 * (self.problem.covariates + 1)
        return 8 if self._all else 8 * window

    def fetch(self, samples: Sequence[Ints]) -> list[Windows]:
        """The windows of each sample, given as ranks among the frame's cells, row by row."""
        if self._all:
            return [Windows(self._all.canvas, self._all.cells[ranks]) for ranks in samples]
        wanted = np.unique(np.concatenate(samples))
        side = 2 * self.reach + 1
        canvas = np.empty((self.problem.covariates + 1, len(wanted) * side, side))
        cut = partial(_cut, self.reach, self.problem.scaling, wanted, self._before_row)
        filled = 0
        for part in self.problem.tiles.map(cut, self.reach, "Reading sampled windows"):
            canvas[:, filled : filled + part.shape[1]] = part
            filled += part.shape[1]
        return [
            Windows(canvas, np.searchsorted(wanted, ranks) * side**2 + side**2 // 2)
            for ranks in samples
        ]


def eligible_cells(tile: Floats, reach: int) -> Mask:
    observed: Mask = ~np.isnan(trim(tile[0], reach))
    return complete_windows(present(tile[1:]), reach) & observed


def _count(reach: int, tile: Floats, rows: range) -> Ints:
    return np.asarray(eligible_cells(tile, reach).sum(axis=1))


def _cut(
    reach: int, scaling: Scaling, wanted: Ints, before_row: Ints, tile: Floats, rows: range
) -> Floats:
    first, last = before_row[rows.start], before_row[rows.stop]
    ranks = wanted[(wanted >= first) & (wanted < last)] - first
    qualifies = eligible_cells(tile, reach)
    row, column = np.unravel_index(np.flatnonzero(qualifies)[ranks], qualifies.shape)
    side = 2 * reach + 1
    windows = sliding_window_view(tile, (side, side), axis=(1, 2))[:, row, column]
    return scaling.apply(windows.reshape(len(tile), -1, side))
