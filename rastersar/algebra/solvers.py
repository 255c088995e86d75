"""Solves (I - W) y = b on a (rows, columns) grid in memory, with any mask."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import fft, ndimage, sparse
from scipy.linalg import blas
from scipy.sparse import linalg

from rastersar.algebra.lag import Lag, correlate
from rastersar.algebra.spectral import transfer
from rastersar.core.arrays import Floats, Ints, Mask
from rastersar.core.stencil import sparse_weights
from rastersar.errors import RasterSARError
from rastersar.runtime.parallel import workers
from rastersar.runtime.progress import track

DIRECT_ENTRIES = 400_000  # Up to here, factorising the matrix itself is the fastest.
ROUGH = 1e-2  # A tolerance for which single precision will do, at half the time and memory.
_TORUS_STEPS = 80
_TORUS_C = 0.9995
_PADDING = 8  # Cells between the opposite edges, on the torus.
_SMALL = 1_000  # Cells.
_THREADED = 200_000
_SLOW = 1_500_000


def factorise(matrix: sparse.sparray) -> Any:
    """Sparse LU of a diagonally dominant or positive definite matrix, which needs no pivoting."""
    return linalg.splu(
        sparse.csc_array(matrix),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )


class LagSolver:
    """Solves (I - W) y = b on the `cells` of a grid, for one stencil or for several like it.

    BiCGSTAB (van der Vorst 1992) applies W without a matrix. Its preconditioner is the inverse on a
    torus, which is one FFT, and then an exact solve along edges and coasts. Where a ragged mask
    makes that stall, it is a factorisation on small grids, and algebraic multigrid on large ones.
    """

    def __init__(
        self, kernel: Floats, cells: Mask, known: Mask | None = None, transposed: bool = False
    ) -> None:
        """`known` may hold more cells, at which y is 0. A `transposed` solver has W' for W."""
        self.transposed = transposed
        self.cells, self.lag = cells, Lag(kernel, cells if known is None else known)
        self.size = int(cells.sum())
        self._stalled = False  # On the torus, for one of the other stencils.

    @cached_property
    def _inverse(self) -> tuple[tuple[int, ...], Any]:
        """The torus, and what A^-1 does to each of its frequencies."""
        shape = tuple(fft.next_fast_len(side + _PADDING, True) for side in self.cells.shape)
        # At the cap, the lowest frequencies would be magnified beyond float32's precision.
        gain = min(1, _TORUS_C / (self.lag.c or 1))
        inverse = 1 / (1 - transfer(gain * self.lag.kernel, shape, np.float32))
        return shape, inverse.conj() if self.transposed else inverse

    def _as_solved(self, matrix: sparse.sparray) -> sparse.sparray:
        return matrix.T if self.transposed else matrix

    def _applied(self, lag: Lag, values: Floats) -> Floats:
        """I - W times a grid that is 0 outside the cells."""
        threads, kind = _threads(values), values.dtype
        if self.transposed:
            scaled = np.multiply(values, lag.scale, dtype=kind)
            image = correlate(scaled, lag.kernel[::-1, ::-1], threads, kind)
        else:
            image = correlate(values, lag.kernel, threads, kind)
            image *= lag.scale
        if self.size < values.size:
            image *= self.cells
        return np.asarray(np.subtract(values, image, out=image))

    @cached_property
    def _boundary(self) -> tuple[Ints, Any] | None:
        """The cells near an edge or a coast, where the torus is wrong, and their own solver."""
        depth = int(np.clip(0.85 / np.sqrt(1 - self.lag.c), 4, 12))
        while depth >= 4:
            near = ndimage.maximum_filter(~self.cells, 2 * depth + 1, mode="constant", cval=True)
            places = np.flatnonzero(near := near & self.cells)
            if len(places) * np.count_nonzero(self.lag.kernel) <= self.size:
                matrix = sparse.csr_array(self.lag.columns(near, near))[places]
                return places, factorise(self._as_solved(matrix))
            depth //= 2
        return None

    def _by_torus(self, b: Floats, lag: Lag, tolerance: float) -> Floats | None:
        """BiCGSTAB on whole grids, which are 0 outside the cells. None if it stalls."""
        (shape, inverse), (rows, columns) = self._inverse, b.shape
        torus, threads = np.zeros(shape, np.float32), _threads(b)
        applied = partial(self._applied, lag)
        boundary = self._boundary if lag.c > (0.9 if tolerance < 1e-4 else 0.97) else None

        def preconditioned(values: Floats) -> tuple[Floats, Floats]:
            """The preconditioner's answer, and I - W times that."""
            torus[:rows, :columns] = values
            spectrum = fft.rfft2(torus, workers=threads)
            spectrum *= inverse
            spectrum = fft.ifft(spectrum, axis=0, overwrite_x=True, workers=threads)[:rows]
            answer = fft.irfft(spectrum, shape[1], workers=threads)[:, :columns]
            answer = np.multiply(answer, self.cells, dtype=b.dtype)
            del spectrum
            if boundary:
                places, solver = boundary
                residuals = values.ravel()[places] - applied(answer).ravel()[places]
                answer.ravel()[places] += solver.solve(residuals)
            return answer, applied(answer)

        def add(target: Floats, factor: Any, source: Floats) -> None:
            blas.get_blas_funcs("axpy", [b])(source.ravel(), target.ravel(), a=factor)

        y, residual, direction = np.zeros(b.shape, b.dtype), b.copy(), b.copy()
        rho = size = np.vdot(b, b)
        for _ in track(range(_TORUS_STEPS), "Solving the model", _TORUS_STEPS * (b.size > _SLOW)):
            answer, turned = preconditioned(direction)
            alpha = rho / np.vdot(b, turned)
            add(y, alpha, answer)
            add(residual, -alpha, turned)
            del answer
            if not np.vdot(residual, residual) > tolerance**2 * size:
                break
            answer, image = preconditioned(residual)
            omega = np.vdot(image, residual) / np.vdot(image, image)
            add(y, omega, answer)
            add(residual, -omega, image)
            if not np.vdot(residual, residual) > tolerance**2 * size:
                break
            earlier, rho = rho, np.vdot(b, residual)
            add(direction, -omega, turned)
            direction *= rho / earlier * alpha / omega
            direction += residual
            del answer, image, turned
        residual = b - applied(y)
        return y if np.vdot(residual, residual) <= max(1e-9, 2 * tolerance) ** 2 * size else None

    @cached_property
    def _preconditioner(self) -> Any:
        kernel = self.lag.kernel
        if self.size * np.count_nonzero(kernel) <= DIRECT_ENTRIES:
            matrix = sparse.eye_array(self.size) - sparse_weights(kernel, self.cells)
            return linear_operator(self.size, factorise(self._as_solved(matrix)).solve)
        import pyamg

        near, diagonal = nearest_neighbour_form(kernel)
        matrix = diagonal * sparse.eye_array(self.size) - sparse_weights(near, self.cells)
        levels = pyamg.ruge_stuben_solver(sparse.csr_array(self._as_solved(matrix)))
        return levels.aspreconditioner()

    def solve(
        self,
        source: Floats,
        kernel: Floats | None = None,
        tolerance: float = 1e-11,
        start: Floats | None = None,
    ) -> Floats:
        """y as a grid, NaN outside the cells. `kernel` replaces the stencil for this call.

        With a `start`, the tolerance is relative to how far that is from y.
        """
        lag = self.lag if kernel is None else Lag(kernel, self.cells)
        source = np.where(self.cells, source, 0.0)
        if start is not None:
            source -= self._applied(lag, np.where(self.cells, start, 0.0))
        # The Krylov methods test for breakdown in absolute terms.
        unit = float(np.abs(source).max())
        source /= unit or 1.0
        source = source.astype(np.float32 if tolerance >= ROUGH else float, order="C", copy=False)
        solution: Floats | None = source if not unit or not lag.c else None
        with np.errstate(all="ignore"):
            if solution is None and self.size > _SMALL and not self._stalled:
                solution = self._by_torus(source, lag, tolerance)
                self._stalled |= solution is None and kernel is not None
            if solution is None:
                # Along a coast, one stencil's matrix is a poor guide to another's.
                own = (
                    self if kernel is None else LagSolver(kernel, self.cells, None, self.transposed)
                )
                solution = own._by_matrix(source, lag, tolerance)
        solution = np.multiply(solution, unit, dtype=float)
        if start is not None:
            solution += start
        solution[~self.cells] = np.nan
        return solution

    def _by_matrix(self, source: Floats, lag: Lag, tolerance: float) -> Floats:
        grid, b = np.zeros(source.shape), source[self.cells].astype(float)

        def apply(values: Floats) -> Floats:
            grid[self.cells] = values
            return np.asarray(self._applied(lag, grid)[self.cells])

        for method, steps in ((linalg.bicgstab, 300), (linalg.lgmres, 100)):
            y = method(
                linear_operator(self.size, apply),
                b,
                rtol=tolerance,
                maxiter=steps,
                M=self._preconditioner,
            )[0]
            if np.linalg.norm(apply(y) - b) <= max(1e-9, 2 * tolerance) * np.linalg.norm(b):
                return grid
        raise no_convergence()


def _threads(values: Floats) -> int:
    return workers(None) if values.size > _THREADED else 1


def nearest_neighbour_form(kernel: Floats) -> tuple[Floats, float]:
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


def linear_operator(size: int, apply: Callable[[Floats], Floats]) -> Any:
    return linalg.LinearOperator((size, size), apply, dtype=float)


def no_convergence() -> RasterSARError:
    return RasterSARError(
        "The linear solver did not converge for this stencil and mask. Use a smaller area or a "
        "coarser --resolution."
    )
