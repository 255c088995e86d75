"""What steps in covariates do through the stencil: g x + (I - W)^-1 b x, and its replicates."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rastersar.algebra.equation import Equation
from rastersar.algebra.solvers import LagSolver
from rastersar.algebra.tiled import halo_for, on_a_torus
from rastersar.core.arrays import Floats, present
from rastersar.model.direction import is_either_way
from rastersar.model.equations import equation_of, parameters_of
from rastersar.model.result import Model
from rastersar.runtime.parallel import ordered_map, workers

_CELLS_AT_ONCE = 5_000_000  # In all threads. A solve holds some fifteen grids.
_EXACT_VALUES = 30_000_000  # Cells times replicates.
_TOLERANCES = 1e-7, 1e-2  # Of a replicate's distance from the estimate: up to those, and beyond.


@dataclass(frozen=True)
class StencilResponse:
    """Equations whose predicted map, from the steps, is the change.

    If the data cannot tell a lopsided stencil from its mirror image, both are `estimates`, and the
    response is their mean. The `replicates` then take turns, so an interval holds both.
    """

    estimates: list[Equation]
    replicates: list[Equation]
    tolerance: float = _TOLERANCES[0]

    @classmethod
    def of(cls, model: Model, covariates: Sequence[str]) -> "StencilResponse":
        columns, rows = [model.covariates.index(name) for name in covariates], parameters_of(model)
        first, *others = (_only(equation_of(model, rows[i]), columns) for i in range(len(rows)))
        if not (is_either_way(model) and first.spreading.any()):
            return cls([first], others)
        others[1::2] = map(_mirrored, others[1::2])
        return cls([first, _mirrored(first)], others)

    def limited(self, replicates: int, cells: float = 0) -> "StencilResponse":
        """To so many, and to the precision that work on that many cells affords."""
        kept = self.replicates[:replicates]
        return StencilResponse(self.estimates, kept, _TOLERANCES[len(kept) * cells > _EXACT_VALUES])

    @property
    def halo(self) -> int:
        """The same on all sides, since along a coast influence may also run against the flow."""
        spreading = (own for own in self.estimates + self.replicates if own.spreading.any())
        return max((max(halo_for(equation.kernel)) for equation in spreading), default=0)

    def fields(self, steps: Floats, transposed: bool = False) -> Iterator[Floats]:
        """The estimate and then each replicate, for (covariates, rows, columns) steps in memory."""
        solvers = [LagSolver(e.kernel, present(steps), None, transposed) for e in self.estimates]
        spread = [
            solver.solve(equation.source(steps))
            for solver, equation in zip(solvers, self.estimates, strict=True)
        ]
        yield self.estimates[0].own(steps) + sum(spread) / len(spread)

        def replicate(index: int) -> Floats:
            equation, side = self.replicates[index], index % len(solvers)
            source = equation.source(steps)
            if equation.spreading.any():
                source = solvers[side].solve(source, equation.kernel, self.tolerance, spread[side])
            return equation.own(steps) + source if equation.local.any() else source

        jobs = workers(None, max(_CELLS_AT_ONCE // steps[0].size, 1))
        yield from ordered_map(replicate, range(len(self.replicates)), jobs, 1)

    def inland_fields(self, steps: Floats, transposed: bool) -> Iterator[Floats]:
        """The same, and quicker, for steps that reach no edge or hole."""

        def field(equation: Equation) -> Floats:
            kernel = (_mirrored(equation) if transposed else equation).kernel
            return equation.own(steps) + on_a_torus(kernel, equation.source(steps))

        yield np.mean([field(equation) for equation in self.estimates], axis=0)
        yield from map(field, self.replicates)


def _only(equation: Equation, columns: list[int]) -> Equation:
    b, g = equation.spreading[columns], equation.local[columns]
    return Equation(equation.kernel, (0, 0), 0.0, 0.0, b, g, np.zeros(len(columns)), False)


def _mirrored(equation: Equation) -> Equation:
    return replace(equation, kernel=equation.kernel[::-1, ::-1].copy())
