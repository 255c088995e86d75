"""The paper's benchmarks: maximum likelihood with queen or rook weights."""

from collections.abc import Callable

import numpy as np
from scipy import optimize, sparse

from rastersar import limits
from rastersar.arrays import Floats, present
from rastersar.errors import RasterSARError
from rastersar.fitters.likelihood import require_windows
from rastersar.fitters.moments import Partialled, block_moments, block_side
from rastersar.fitters.problem import Estimate, Problem
from rastersar.fitters.solvers import factorise
from rastersar.fitters.spectral import fine_enough, frequencies, log_determinant
from rastersar.options import FitOptions
from rastersar.stencil import contiguity, sparse_weights, to_kernel


def fit_contiguity(problem: Problem, options: FitOptions) -> Estimate:
    """Standard errors come from the information matrix, and draws from that normal law."""
    exact = problem.cells <= limits.MAX_EXACT_CELLS and problem.tiles.fits_in_memory
    c, beta, information, cells = (_exact if exact else _spectral)(problem, options.weights)
    covariance = np.linalg.inv(information).astype(float)[: len(beta) + 1, : len(beta) + 1]
    draws = np.random.default_rng(options.seed).multivariate_normal(
        np.r_[c, beta], covariance, options.bootstrap, method="cholesky"
    )
    shape = contiguity(options.weights, options.radius)
    note = "Exact likelihood, with Cramer-Rao standard errors."
    if not exact:
        note = (
            f"The grid is too large for the exact likelihood (limit {limits.MAX_EXACT_CELLS:,} "
            "cells), so it was taken from frequencies, on the cells with all eight neighbours."
        )
    return Estimate(
        c * shape,
        beta,
        cells,
        np.column_stack([np.outer(draws[:, 0].clip(0, limits.MAX_C), shape), draws[:, 1:]]),
        covariance,
        notes=(note,),
    )


def _exact(problem: Problem, kind: str) -> tuple[float, Floats, Floats, int]:
    """W is row-normalised over all valid cells. The information is of c, beta and sigma**2."""
    layers = problem.scaling.apply(problem.tiles.whole("The exact likelihood"))
    valid = present(layers)
    w = sparse_weights(to_kernel(contiguity(kind, 1)), valid)
    if not w.nnz:
        raise RasterSARError(
            f"No cell with data has a {kind} neighbour with data. Use a coarser --resolution."
        )
    y, n = layers[0][valid], w.shape[0]
    design = np.column_stack([np.ones(n), layers[1:, valid].T])
    table = np.column_stack([design, y, w @ y])
    data = Partialled.of(table.T @ table, problem.covariates)
    identity = sparse.eye_array(n)

    def determinant(c: float) -> float:
        return float(_log_det(identity - c * w).real / n)

    c = _best_c(data, determinant)
    beta, variance = data.beta(np.array([c])), data.variance(np.array([c]))
    a = identity - c * w
    # The traces of B = W / A, of BB and of B'B are all derivatives of sparse log-determinants.
    step = 1e-3 * (1 - c)
    low, middle, high = (n * determinant(c + shift) for shift in (-step, 0, step))
    trace, trace_square = (low - high) / (2 * step), (2 * middle - low - high) / step**2
    trace_cross = _log_det(a.T @ a + 1e-20j * (w.T @ w)).imag / 1e-20
    columns = np.column_stack([w @ factorise(a).solve(design @ beta), design])
    information = np.zeros((len(beta) + 2, len(beta) + 2))
    information[:-1, :-1] = columns.T @ columns / variance
    information[0, 0] += trace_square + trace_cross
    information[0, -1] = information[-1, 0] = trace / variance
    information[-1, -1] = n / (2 * variance**2)
    return c, beta, information, n


def _log_det(matrix: sparse.sparray) -> complex:
    return complex(np.log(factorise(matrix).U.diagonal()).sum())


def _spectral(problem: Problem, kind: str) -> tuple[float, Floats, Floats, int]:
    """As `_exact`, from moments, with the observed information."""
    moments = block_moments(problem, 1, block_side(problem, 1))
    require_windows(problem, moments, 1)
    shape, lead = contiguity(kind, 1), problem.covariates + 1
    fold = np.zeros((lead + 9, lead + 2))
    fold[: lead + 1, : lead + 1] = np.eye(lead + 1)
    fold[lead + 1 :, -1] = shape
    total = fold.T @ moments.blocks.sum(axis=0) @ fold
    data = Partialled.of(total, problem.covariates)
    rough = _best_c(data, lambda c: log_determinant(c * shape, frequencies(1, 64))[0])
    waves = fine_enough(rough * shape, 1e-7)
    c = _best_c(data, lambda c: log_determinant(c * shape, waves)[0])
    beta, variance = data.beta(np.array([c])), data.variance(np.array([c]))
    _, gradient, hessian = log_determinant(c * shape, waves)
    order = np.r_[lead + 1, :lead]
    information = np.zeros((lead + 2, lead + 2))
    information[:-1, :-1] = total[np.ix_(order, order)] / variance
    information[0, 0] -= data.cells * shape @ hessian @ shape
    information[0, -1] = information[-1, 0] = -data.cells * gradient @ shape / variance
    information[-1, -1] = data.cells / (2 * variance**2)
    return c, beta, information, moments.cells


def _best_c(data: Partialled, determinant: Callable[[float], float]) -> float:
    def loss(c: float) -> float:
        return float(np.log(data.variance(np.array([c]))) / 2 - determinant(c))

    found = optimize.minimize_scalar(loss, bounds=(0, limits.MAX_C), options={"xatol": 1e-9})
    # The search never evaluates the ends themselves.
    return next((end for end in (0.0, limits.MAX_C) if abs(found.x - end) < 1e-7), float(found.x))
