"""A stencil for each position of a window that moves over the blocks of moments."""

from dataclasses import dataclass, replace

import numpy as np

from rastersar.core.arrays import Floats, Ints
from rastersar.core.options import FitOptions
from rastersar.fitters.likelihood.estimator import cells_needed, search
from rastersar.fitters.likelihood.mirror_test import direction_evidence, shows_direction
from rastersar.fitters.likelihood.moments import Moments
from rastersar.fitters.likelihood.profile import Terms
from rastersar.runtime.parallel import ordered_map
from rastersar.runtime.progress import track

BLOCKS_ACROSS = 5


@dataclass(frozen=True)
class LocalStencils:
    """On the grid of blocks. NaN where there is no window, or it has too few cells."""

    weights: Floats  # Along the last axis.
    cells: Floats
    established: Floats  # 1 where the window's data tell the stencil from its mirror image.


def moving_stencils(
    moments: Moments, places: Ints, shape: tuple[int, int], terms: Terms, options: FitOptions
) -> LocalStencils:
    """Around each of `places`, if the window there has four cells a parameter."""
    layout = moments.layout
    weights = np.full((*shape, layout.offsets), np.nan)
    stencils = LocalStencils(weights, *np.full((2, *shape), np.nan))

    def fit_at(index: int) -> None:
        place = tuple(places[index])
        near = np.abs(moments.places - place).max(axis=1) <= BLOCKS_ACROSS // 2
        part = replace(moments, blocks=moments.blocks[near], places=moments.places[near])
        if part.cells >= 2 * cells_needed(layout):
            best = search(part, options, terms)
            evidence = direction_evidence(part, best.likelihood, best.spatial)
            stencils.weights[place], stencils.cells[place] = best.spatial.weights, part.cells
            stencils.established[place] = shows_direction(evidence, layout.covariates)

    count = len(places)
    for _ in track(ordered_map(fit_at, range(count), options.jobs), "Moving the window", count):
        pass
    return stencils
