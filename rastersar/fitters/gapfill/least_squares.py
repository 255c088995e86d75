"""Gaps as the values that leave the least squared error in the model's equation.

With B the (equations, gaps) columns of (I - M)(I - W), they solve B'B x = -B'e. That is their
conditional mean, and the variance of e times the inverse of B'B is their covariance (Cressie 1993).
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from rastersar.algebra.equation import Equation
from rastersar.algebra.solvers import (
    DIRECT_ENTRIES,
    factorise,
    linear_operator,
    nearest_neighbour_form,
    no_convergence,
)
from rastersar.core.arrays import Floats, Mask
from rastersar.fitters.gapfill.banded import solve_banded
from rastersar.runtime.progress import track

_PLAIN_STEPS = 150


class GapSolver:
    """Finds the values at `gaps` that minimise the sum of squared errors over `equations`.

    The gaps count among the `known` cells.
    """

    def __init__(self, equation: Equation, gaps: Mask, known: Mask, equations: Mask) -> None:
        self.equation, self.masks = equation, (gaps, known, equations)
        self.columns, self.touched = _compact(equation.columns(*self.masks))
        self.size = self.columns.shape[1]
        columns = self.columns  # Not through `self`: that cycle would keep the matrices alive.
        self.normal = linear_operator(self.size, lambda x: columns.T @ (columns @ x))
        self._preconditioner: Any = None

    def solve(self, errors: Floats, tolerance: float = 1e-10) -> Floats:
        """What to add at the gaps, given the grid of errors with their present values."""
        return self._solve(-(self.columns.T @ errors.ravel()[self.touched]), tolerance)

    def exactly(self, errors: Floats, with_sd: bool) -> tuple[Floats, Floats] | None:
        """As `solve` and `standard_deviation`, but exact. None if a gap is too wide."""
        pull = -(self.columns.T @ errors.ravel()[self.touched])
        solution = solve_banded(sparse.csr_array(self.columns.T @ self.columns), pull, with_sd)
        return solution and (solution[0], np.sqrt(solution[1]))

    def noise(self, rng: np.random.Generator) -> Floats:
        """A draw of the gaps about their best values, for errors of variance 1."""
        return self._solve(self.columns.T @ rng.standard_normal(len(self.touched)), 1e-5)

    def standard_deviation(self, rng: np.random.Generator, draws: int) -> Floats:
        """The standard deviation of `noise`.

        The variance of a gap given all other cells is exact; only what the other gaps add is
        simulated. A lone gap therefore has no Monte Carlo error.
        """
        diagonal = np.asarray(self.columns.power(2).sum(axis=0))
        added = np.zeros(self.size)
        for _ in track(range(draws), "Standard errors of the gaps", draws):
            values = self.noise(rng)
            added += (values - self.normal @ values / diagonal) ** 2
        return np.asarray(np.sqrt(1 / diagonal + added / draws))

    def _solve(self, b: Floats, tolerance: float) -> Floats:
        start = None
        if self._preconditioner is None:  # Scattered gaps need no preconditioner.
            start, unfinished = linalg.cg(self.normal, b, rtol=tolerance, maxiter=_PLAIN_STEPS)
            if not unfinished:
                return np.asarray(start)
            self._preconditioner = self._build_preconditioner()
        values, unfinished = linalg.cg(
            self.normal, b, start, rtol=tolerance, maxiter=5000, M=self._preconditioner
        )
        if unfinished:
            raise no_convergence()
        return np.asarray(values)

    def _build_preconditioner(self) -> Any:
        if self.columns.nnz <= DIRECT_ENTRIES:
            return linear_operator(self.size, factorise(self.columns.T @ self.columns).solve)
        near, diagonal = nearest_neighbour_form(self.equation.kernel)
        rough = replace(self.equation, kernel=near / diagonal).columns(*self.masks)
        matrix = sparse.csr_array(rough.T @ rough)
        if self.size <= DIRECT_ENTRIES / 2:
            return linear_operator(self.size, factorise(matrix).solve)
        import pyamg

        # Local weighting needs no random estimate of a spectral radius, so results repeat.
        smooth = ("jacobi", {"weighting": "local"})
        return pyamg.smoothed_aggregation_solver(matrix, smooth=smooth).aspreconditioner()


def _compact(columns: sparse.csc_array) -> tuple[sparse.csc_array, Any]:
    """The matrix without its empty rows, and the numbers of the rows that stay."""
    used = np.zeros(columns.shape[0], dtype=bool)
    used[columns.indices] = True
    number = np.cumsum(used, dtype=np.int32) - 1
    shape = int(used.sum()), columns.shape[1]
    parts = columns.data, number[columns.indices], columns.indptr
    return sparse.csc_array(parts, shape), np.flatnonzero(used)
