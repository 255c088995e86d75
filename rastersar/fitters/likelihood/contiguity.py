"""Queen or rook weights by maximum likelihood (Ord 1975): the paper's benchmarks.

Only c is unknown in W, so the concentrated likelihood has one dimension, and its score is solved
for a root. On small grids W is a sparse (n, n) matrix, and the likelihood is exact.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import scipy
from scipy import sparse

from rastersar import limits
from rastersar.algebra.solvers import factorise
from rastersar.algebra.spectral import adequate_frequencies, frequencies, log_determinant
from rastersar.core.arrays import Floats, present
from rastersar.core.options import FitOptions
from rastersar.core.parameters import Parameters
from rastersar.core.stencil import contiguity, sparse_weights, to_kernel
from rastersar.errors import RasterSARError
from rastersar.fitters.cross_products import partial_out
from rastersar.fitters.likelihood.estimator import require_windows
from rastersar.fitters.likelihood.moments import Layout, block_moments
from rastersar.fitters.problem import Estimate, Problem, normal_log_density


class _Maximum(NamedTuple):
    c: float
    beta: Floats  # Of the regression on 1, X, and for the Durbin form W X.
    variance: float  # Of the errors.
    information: Floats  # Of those three, in that order.
    cells: int
    log_density: float


def fit_contiguity(problem: Problem, options: FitOptions, exact: bool) -> Estimate:
    """Standard errors come from the information matrix, and draws from that normal law.

    The lag, error and Durbin forms can be `exact`. Otherwise the form is lag.
    """
    kind, form, count = options.weights, options.form, problem.covariates
    maximum = _exact(problem, kind, form) if exact else _spectral(problem, kind)
    c, beta, variance, information, cells, log_density = maximum
    covariance = np.linalg.inv(information).astype(float)[: len(beta) + 1, : len(beta) + 1]
    rng = np.random.default_rng(options.seed)
    draws = rng.multivariate_normal(
        np.r_[c, beta], covariance, options.bootstrap, method="cholesky"
    )
    draws[:, 0] = draws[:, 0].clip(0, limits.MAX_C)
    convert = partial(_as_parameters, form, count)
    with_c = convert(np.r_[c, beta]).followed_by(*map(convert, draws))
    if form != "lag":
        jacobian = scipy.optimize.approx_fprime(np.r_[c, beta], lambda row: convert(row).flat())
        covariance = jacobian @ covariance @ jacobian.T
    rows = replace(with_c, weights=with_c.weights * contiguity(kind, options.radius))
    note = "Exact likelihood, with Cramer-Rao standard errors."
    if not exact:
        note = (
            f"The grid is too large for the exact likelihood (limit {limits.MAX_EXACT_CELLS:,} "
            "cells), or its dates differ in their cells. So it was taken from frequencies, on the "
            "cells with all eight neighbours."
        )
    return Estimate(
        rows[0],
        rows[1:],
        cells,
        covariance,
        variance=None if form == "lag" and problem.share == 1 else variance,
        notes=(note,),
        log_density=log_density,
    )


def _as_parameters(form: str, count: int, row: Floats) -> Parameters:
    """From c and the regression's coefficients on 1, X and W X. Its one weight is c."""
    c, [level], slopes, of_lags = np.split(row, [1, 2, 2 + count])
    if form == "error":
        return Parameters(c, (1 - c[0]) * level, slopes, slopes, np.zeros(2))
    if form == "durbin":  # The coefficient of W X is -c g.
        return Parameters(c, level, slopes, -of_lags / c if c[0] else slopes, np.zeros(2))
    return Parameters.of_lag_form(c, level, slopes)


def can_be_exact(problem: Problem) -> bool:
    """One determinant must serve all dates, so they need the same cells."""
    if problem.area > limits.MAX_EXACT_CELLS or not problem.tiles.fits_in_memory:
        return False
    masks = (present(layers) for layers in problem.samples(np.inf))
    first = next(masks)
    return all(np.array_equal(first, mask) for mask in masks)


def _exact(problem: Problem, kind: str, form: str) -> _Maximum:
    """W is row-normalised over all valid cells."""
    valid = present(next(problem.samples(np.inf)))
    w = sparse_weights(to_kernel(contiguity(kind, 1)), valid)
    if not w.nnz:
        raise RasterSARError(
            f"No cell with data has a {kind} neighbour with data. Use a coarser --resolution."
        )
    n = w.shape[0]

    def tables() -> Iterator[tuple[Floats, Floats]]:
        """For each date: the design and y, and W times the columns that the form filters."""
        for layers in problem.samples(np.inf):
            y, *covariates = problem.scaling.apply(layers)[:, valid]
            lags = [w @ covariate for covariate in covariates if form == "durbin"]
            table = np.column_stack([np.ones(n), *covariates, *lags, y])
            lagged = w @ table
            if form != "error":
                lagged[:, :-1] = 0
            yield table, lagged

    regress = partial(_regress, np.sum([t.T @ t for t in map(np.hstack, tables())], axis=0))
    identity, dates = sparse.eye_array(n), problem.cells * problem.share / n

    def slope(c: float) -> float:
        return float(_derivative(identity - c * w, -w) / n)

    c = _best_c(regress, slope)
    beta, variance, _ = regress(c)
    a, variance = identity - c * w, variance / problem.share
    # The traces of B = W / A, of BB and of B'B are all derivatives of sparse log-determinants.
    step = 1e-3 * (1 - c)
    low, high = (-n * slope(c + shift) for shift in (-step, step))
    trace, trace_square = (low + high) / 2, (high - low) / (2 * step)
    trace_cross = _derivative(a.T @ a, w.T @ w)
    information, factors = np.zeros((len(beta) + 2, len(beta) + 2)), factorise(a)
    for table, lagged in tables():
        spread = np.zeros(n) if form == "error" else w @ factors.solve(table[:, :-1] @ beta)
        columns = np.column_stack([spread, (table - c * lagged)[:, :-1]])
        information[:-1, :-1] += columns.T @ columns / variance
    information[0, 0] += dates * (trace_square + trace_cross)
    information[0, -1] = information[-1, 0] = dates * trace / variance
    information[-1, -1] = dates * n / (2 * variance**2)
    density = normal_log_density(variance * problem.share, np.log(factors.U.diagonal()).mean())
    return _Maximum(c, beta, variance, information, problem.cells, density)


def _regress(products: Floats, c: float) -> tuple[Floats, float, float]:
    """Beta, the errors' variance, and minus the slope in c of half its logarithm.

    `products` are of a table that starts with 1 and ends in y, followed by its lagged columns.
    """
    size = len(products) // 2
    fold = np.vstack([np.eye(size), -c * np.eye(size)])
    total = fold.T @ products @ fold
    covariance, slopes = partial_out(total, size - 1)
    errors, squares = np.append(-slopes[:, 0], 1), covariance[0, 0] * total[0, 0]
    return (
        slopes[:, 0],
        squares / products[0, 0],
        errors @ products[size:] @ fold @ errors / squares,
    )


def _derivative(matrix: sparse.sparray, direction: sparse.sparray) -> float:
    """Of log|matrix + t * direction| at t = 0.

    It takes a complex step (Squire and Trapp 1998), which has no cancellation.
    """
    return float(np.log(factorise(matrix + 1e-20j * direction).U.diagonal()).sum().imag / 1e-20)


def _spectral(problem: Problem, kind: str) -> _Maximum:
    """The lag form from moments, with the observed information."""
    moments = block_moments(problem, Layout(1, problem.covariates))
    require_windows(problem, moments)
    shape, lead = contiguity(kind, 1), problem.covariates + 1
    fold = np.zeros((lead + 9, 2 * lead + 2))
    fold[:lead, :lead], fold[lead + 4, lead] = np.eye(lead), 1
    fold[lead:, -1] = to_kernel(shape).ravel()
    total = fold.T @ moments.blocks.sum(axis=0) @ fold
    regress = partial(_regress, total)

    def best_c(frequency_grid: Floats) -> float:
        return _best_c(
            regress, lambda c: float(shape @ log_determinant(c * shape, frequency_grid)[1])
        )

    frequency_grid = adequate_frequencies(best_c(frequencies(1, 64)) * shape, 1e-7)
    c = best_c(frequency_grid)
    beta, variance, _ = regress(c)
    variance, cells = variance / moments.share, moments.cells * moments.share
    determinant, gradient, hessian = log_determinant(c * shape, frequency_grid)
    order = np.r_[-1, :lead]
    information = np.zeros((lead + 2, lead + 2))
    information[:-1, :-1] = total[np.ix_(order, order)] / variance
    information[0, 0] -= cells * shape @ hessian @ shape
    information[0, -1] = information[-1, 0] = -cells * gradient @ shape / variance
    information[-1, -1] = cells / (2 * variance**2)
    density = normal_log_density(variance * moments.share, determinant)
    return _Maximum(c, beta, variance, information, moments.cells, density)


def _best_c(
    regress: Callable[[float], tuple[Floats, float, float]], slope: Callable[[float], float]
) -> float:
    """The root of the score, given the slope of the log-determinant per cell."""

    @cache
    def score(c: float) -> float:
        return float(regress(c)[2] + slope(c))

    if score(0.0) <= 0:
        return 0.0
    if score(limits.MAX_C) >= 0:
        return limits.MAX_C
    return float(scipy.optimize.brentq(score, 0.0, limits.MAX_C, xtol=1e-13))
