"""Does a spillover show in the map?

The likelihood weighs differences between neighbours most. A total effect is a claim about whole
regions, which it reaches by dividing by 1 - c. Where that claim makes the map from the covariates
plainly worse, b has picked up something else, such as a covariate that is measured with error.
"""

import numpy as np

from rastersar.algebra.equation import Equation
from rastersar.algebra.solvers import Spread
from rastersar.algebra.spectral import echo
from rastersar.core.arrays import present
from rastersar.core.stencil import from_kernel
from rastersar.fitters.problem import Problem

_PLAINLY = 0.95  # Of the mean squared error.
_TOLERANCE = 1e-4
_CELLS = 200_000  # Over several dates.


def contradicted(problem: Problem, equation: Equation) -> int | None:
    """The covariate whose indirect effect harms the map most, if any does."""
    spreading = np.flatnonzero(equation.spreading)
    if not len(spreading):
        return None
    own, parts = echo(from_kernel(equation.kernel)), []
    for layers in problem.samples(_CELLS):
        valid, solver = present(layers), Spread(equation.kernel, present(layers[1:]))
        rows = [(layers[0] - equation.own(layers[1:]))[valid]]
        for index in spreading:
            source = equation.spreading[index] * (layers[1 + index] - equation.mean[index])
            whole = solver.solve(source, tolerance=_TOLERANCE)[valid]
            rows[0] -= whole
            rows.append(whole - own * source[valid])
        parts.append(rows)
    if not parts:
        return None
    errors, *indirect = np.hstack(parts)
    without = [np.var(errors + part) for part in indirect]
    return int(spreading[np.argmin(without)]) if min(without) < _PLAINLY * errors.var() else None
