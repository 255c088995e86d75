"""Does a spillover show in the map?

The likelihood weighs differences between neighbours most. A total effect is a claim about whole
regions, which it reaches by dividing by 1 - c. Where that claim makes the map from the covariates
plainly worse, b has picked up something else, such as a covariate that is measured with error.
"""

from functools import partial

import numpy as np

from rastersar.algebra.equation import Equation
from rastersar.algebra.solvers import Spread
from rastersar.algebra.spectral import echo
from rastersar.core.arrays import present
from rastersar.core.stencil import from_kernel
from rastersar.fitters.problem import Problem
from rastersar.runtime.parallel import MOST_AT_ONCE, ordered_map, workers

_PLAINLY = 0.95  # Of the mean squared error.
_TOLERANCE = 1e-4
_CELLS = 200_000  # Over several dates.


def contradicted(problem: Problem, equation: Equation) -> int | None:
    """The covariate whose indirect effect harms the map most, if any does."""
    spreading = np.flatnonzero(equation.spreading)
    if not len(spreading):
        return None
    own, parts = echo(from_kernel(equation.kernel)), []
    # On a large grid, rough solves keep the error under a twentieth of the source.
    tolerance = max(_TOLERANCE, 0.05 * (1 - equation.kernel.sum()) * (problem.area > _CELLS))
    for layers in problem.samples(_CELLS):
        valid, solver = present(layers), Spread(equation.kernel, present(layers[1:]))
        sources = [equation.spreading[i] * (layers[1 + i] - equation.mean[i]) for i in spreading]
        wholes = ordered_map(
            partial(solver.solve, tolerance=tolerance),
            sources,
            workers(problem.tiles.jobs, MOST_AT_ONCE),
        )
        rows = np.empty((1 + len(spreading), valid.sum()))
        rows[0] = (layers[0] - equation.own(layers[1:]))[valid]
        for row, source, whole in zip(rows[1:], sources, wholes, strict=True):
            row[:] = whole[valid]
            rows[0] -= row
            row -= own * source[valid]
        parts.append(rows)
    if not parts:
        return None
    errors, *indirect = np.hstack(parts) if len(parts) > 1 else parts[0]
    without = [np.var(errors + part) for part in indirect]
    return int(spreading[np.argmin(without)]) if min(without) < _PLAINLY * errors.var() else None
