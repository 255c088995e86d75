"""The paper's benchmarks: maximum likelihood with queen or rook weights."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import optimize, sparse

from rastersar import limits
from rastersar.algebra.solvers import factorise
from rastersar.algebra.spectral import fine_enough, frequencies, log_determinant
from rastersar.core.arrays import Floats, present
from rastersar.core.options import FitOptions
from rastersar.core.stencil import contiguity, sparse_weights, to_kernel
from rastersar.errors import RasterSARError
from rastersar.fitters.likelihood import require_windows
from rastersar.fitters.moments import Partialled, block_moments, block_side
from rastersar.fitters.problem import Estimate, Problem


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

    def slope(c: float) -> float:
        return _derivative(identity - c * w, -w) / len(y)

    c = _best_c(data, slope)
    beta, variance = data.beta(np.array([c])), data.variance(np.array([c]))
    a = identity - c * w
    # The traces of B = W / A, of BB and of B'B are all derivatives of sparse log-determinants.
    step = 1e-3 * (1 - c)
    low, high = (-n * slope(c + shift) for shift in (-step, step))
    trace, trace_square = (low + high) / 2, (high - low) / (2 * step)
    trace_cross = _derivative(a.T @ a, w.T @ w)
    columns = np.column_stack([w @ factorise(a).solve(design @ beta), design])
    information = np.zeros((len(beta) + 2, len(beta) + 2))
    information[:-1, :-1] = columns.T @ columns / variance
    information[0, 0] += trace_square + trace_cross
    information[0, -1] = information[-1, 0] = trace / variance
    information[-1, -1] = n / (2 * variance**2)
    return c, beta, information, n


def _derivative(matrix: sparse.sparray, direction: sparse.sparray) -> float:
    """Of log|matrix + t * direction| at t = 0, by a complex step, which has no cancellation."""
    return float(np.log(factorise(matrix + 1e-20j * direction).U.diagonal()).sum().imag / 1e-20)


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

    def best_c(waves: Floats) -> float:
        return _best_c(data, lambda c: float(shape @ log_determinant(c * shape, waves)[1]))

    waves = fine_enough(best_c(frequencies(1, 64)) * shape, 1e-7)
    c = best_c(waves)
    beta, variance = data.beta(np.array([c])), data.variance(np.array([c]))
    _, gradient, hessian = log_determinant(c * shape, waves)
    order = np.r_[lead + 1, :lead]
    information = np.zeros((lead + 2, lead + 2))
    information[:-1, :-1] = total[np.ix_(order, order)] / variance
    information[0, 0] -= data.cells * shape @ hessian @ shape
    information[0, -1] = information[-1, 0] = -data.cells * gradient @ shape / variance
    information[-1, -1] = data.cells / (2 * variance**2)
    return c, beta, information, moments.cells


def _best_c(data: Partialled, slope: Callable[[float], float]) -> float:
    """The root of the score, given the slope of the log-determinant per cell."""

    @cache
    def score(c: float) -> float:
        pull = data.covariance[1, 0] - c * data.covariance[1, 1]
        return float(pull / data.variance(np.array([c])) + slope(c))

    if score(0.0) <= 0:
        return 0.0
    if score(limits.MAX_C) >= 0:
        return limits.MAX_C
    return float(optimize.brentq(score, 0.0, limits.MAX_C, xtol=1e-13))
