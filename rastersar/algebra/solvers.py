"""The two linear problems of the model: (I - W) y = b, and least squares for the gaps."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pyamg
from scipy import sparse
from scipy.sparse import linalg

from rastersar.algebra.lag import Lag
from rastersar.core.arrays import Floats, Mask
from rastersar.core.stencil import sparse_weights
from rastersar.errors import RasterSARError
from rastersar.runtime.progress import track

_DIRECT_ENTRIES = 400_000  # Up to here, factorising the matrix itself is the fastest.
_PLAIN_STEPS = 150
_UNGUIDED_C = 0.98
_SMALL = 2_000  # Cells.


def factorise(matrix: sparse.sparray) -> Any:
    """Sparse LU of a diagonally dominant or positive definite matrix, which needs no pivoting."""
    return linalg.splu(
        sparse.csc_array(matrix),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )


class Spread:
    """Solves (I - W) y = b on the `cells` of a grid, for one stencil or for several like it.

    A Krylov method applies W without a matrix. Where c is near 1, or it stalls, it gets a guide:
    a factorisation on small grids, and algebraic multigrid on large ones.
    """

    def __init__(self, kernel: Floats, cells: Mask) -> None:
        self.cells, self.lag = cells, Lag(kernel, cells)
        self.size = int(cells.sum())

    @cached_property
    def _guide(self) -> Any:
        kernel = self.lag.kernel
        if self.size * np.count_nonzero(kernel) <= _DIRECT_ENTRIES:
            matrix = sparse.eye_array(self.size) - sparse_weights(kernel, self.cells)
            return _operator(self.size, factorise(matrix).solve)
        near, diagonal = _nearest_neighbour_form(kernel)
        matrix = diagonal * sparse.eye_array(self.size) - sparse_weights(near, self.cells)
        return pyamg.ruge_stuben_solver(sparse.csr_array(matrix)).aspreconditioner()

    def solve(self, source: Floats, kernel: Floats | None = None) -> Floats:
        """y as a grid, NaN outside the cells. `kernel` replaces the stencil for this call."""
        lag = self.lag if kernel is None else Lag(kernel, self.cells)
        grid = np.full(self.cells.shape, np.nan)

        def apply(values: Floats) -> Floats:
            grid[self.cells] = values
            return np.asarray(values - lag.of(grid)[self.cells])

        # The Krylov methods test for breakdown in absolute terms.
        unit = float(np.abs(source[self.cells]).max(initial=0)) or 1.0
        b, system = source[self.cells] / unit, _operator(self.size, apply)
        attempts = [(linalg.bicgstab, 300, True), (linalg.lgmres, 100, True)]
        if self.lag.c <= _UNGUIDED_C and self.size > _SMALL:
            attempts.insert(0, (linalg.bicgstab, _PLAIN_STEPS, False))
        for method, steps, guided in attempts:
            guide = self._guide if guided else None
            with np.errstate(all="ignore"):
                y = method(system, b, rtol=1e-11, maxiter=steps, M=guide)[0]
                if np.linalg.norm(apply(y) - b) <= 1e-9 * np.linalg.norm(b):
                    grid[self.cells] = y * unit
                    return grid
        raise _no_convergence()


class GapSolver:
    """Finds the values at `gaps` that minimise the sum of squared errors over `equations`.

    `lag` must know the gaps as well as the observed cells.
    """

    def __init__(self, lag: Lag, gaps: Mask, equations: Mask) -> None:
        self.lag, self.gaps, self.equations = lag, gaps, equations
        self.columns, self.touched = _compact(lag.columns(gaps, equations))
        self.size = self.columns.shape[1]
        self.normal = _operator(self.size, lambda x: self.columns.T @ (self.columns @ x))
        self._guide: Any = None

    def solve(self, errors: Floats, tolerance: float = 1e-10) -> Floats:
        """What to add at the gaps, given the grid of errors with their present values."""
        return self._solve(-(self.columns.T @ errors.ravel()[self.touched]), tolerance)

    def noise(self, rng: np.random.Generator) -> Floats:
        """A draw of the gaps about their best values, for errors of variance 1."""
        return self._solve(self.columns.T @ rng.standard_normal(len(self.touched)), 1e-5)

    def spread(self, rng: np.random.Generator, draws: int) -> Floats:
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
        if self._guide is None:  # Scattered gaps need no preconditioner.
            start, unfinished = linalg.cg(self.normal, b, rtol=tolerance, maxiter=_PLAIN_STEPS)
            if not unfinished:
                return np.asarray(start)
            self._guide = self._preconditioner()
        values, unfinished = linalg.cg(
            self.normal, b, start, rtol=tolerance, maxiter=5000, M=self._guide
        )
        if unfinished:
            raise _no_convergence()
        return np.asarray(values)

    def _preconditioner(self) -> Any:
        if self.columns.nnz <= _DIRECT_ENTRIES:
            return _operator(self.size, factorise(self.columns.T @ self.columns).solve)
        near, diagonal = _nearest_neighbour_form(self.lag.kernel)
        rough = Lag(near / diagonal, self.lag.known).columns(self.gaps, self.equations)
        matrix = sparse.csr_array(rough.T @ rough)
        if self.size <= _DIRECT_ENTRIES / 2:
            return _operator(self.size, factorise(matrix).solve)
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


def _nearest_neighbour_form(kernel: Floats) -> tuple[Floats, float]:
    """A 3 x 3 kernel and a diagonal that act like I - W on smooth fields.

    Each offset becomes the king's moves that lead to it, which keeps the drift and 1 - c.
    """
    radius = len(kernel) // 2
    near = np.zeros((3, 3))
    for place in np.argwhere(kernel > 0):
        down, across = np.sign(place - radius) + 1
        rows, columns = np.abs(place - radius)
        weight, diagonal = kernel[tuple(place)], min(rows, columns)
        near[down, across] += weight * diagonal
        near[down, 1] += weight * (rows - diagonal)
        near[1, across] += weight * (columns - diagonal)
    return near, float(1 - kernel.sum() + near.sum())


def _operator(size: int, apply: Callable[[Floats], Floats]) -> Any:
    return linalg.LinearOperator((size, size), apply, dtype=float)


def _no_convergence() -> RasterSARError:
    return RasterSARError(
        "The linear solver did not converge for this stencil and mask. Use a smaller area or a "
        "coarser --resolution."
    )
