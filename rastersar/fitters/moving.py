"""A stencil for each position of a window that moves over the blocks of moments."""

import numpy as np

from rastersar.core.arrays import Floats, Ints
from rastersar.core.options import FitOptions
from rastersar.fitters.likelihood import cells_needed, search
from rastersar.fitters.moments import Moments, Partialled
from rastersar.runtime.parallel import ordered_map
from rastersar.runtime.progress import track

BLOCKS_ACROSS = 5


def moving_stencils(
    moments: Moments, places: Ints, shape: tuple[int, int], covariates: int, options: FitOptions
) -> tuple[Floats, Floats]:
    """The weights (rows, columns, offsets) and the cells of the window around each of `places`.

    They are NaN at other blocks, and where the window has under four cells a parameter.
    """
    size = moments.blocks.shape[1] - covariates - 2
    weights, cells = np.full((*shape, size), np.nan), np.full(shape, np.nan)

    def fit_at(index: int) -> None:
        place = places[index]
        near = np.abs(moments.places - place).max(axis=1) <= BLOCKS_ACROSS // 2
        total = moments.blocks[near].sum(axis=0)
        if total[0, 0] >= 2 * cells_needed(options.radius, covariates):
            found = search(Partialled.of(total, covariates), options.criterion)
            weights[tuple(place)], cells[tuple(place)] = found.weights, total[0, 0]

    count = len(places)
    for _ in track(ordered_map(fit_at, range(count), options.jobs), "Moving the window", count):
        pass
    return weights, cells
