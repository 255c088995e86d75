"""Maximise the likelihood of a free stencil, and select its offsets.

The loss is minus the log-likelihood per cell: log(v'Sv) / 2 - log|I - W| / n, with v = (1, -w).
"""

from typing import Any

import numpy as np

from rastersar.algebra.spectral import log_determinant
from rastersar.core.arrays import Floats, Ints, Mask
from rastersar.fitters.active_set import add_row, dot, solve_factored, solve_path
from rastersar.limits import MAX_C
from rastersar.runtime.jit import kernel


@kernel
def loss(covariance: Floats, weights: Floats, waves: Floats) -> tuple[float, Floats, Floats, float]:
    """The loss, its gradient, its Hessian, and the variance of the errors."""
    value, gradient, hessian = log_determinant(weights, waves)
    count = len(weights)
    pull = np.empty(count + 1)
    for d in range(count + 1):
        pull[d] = covariance[d, 0] - dot(covariance[d, 1:], weights, count)
    variance = max(pull[0] - dot(pull[1:], weights, count), 1e-14)
    for d in range(count):
        gradient[d] = -gradient[d] - pull[d + 1] / variance
        for e in range(count):
            curvature = covariance[d + 1, e + 1] - 2 * pull[d + 1] * pull[e + 1] / variance
            hessian[d, e] = curvature / variance - hessian[d, e]
    return np.log(variance) / 2 - value, gradient, hessian, variance


@kernel
def _convex(
    hessian: Floats, covariance: Floats, variance: float, free: Ints
) -> tuple[Floats, Floats]:
    """The Hessian over `free`, damped until it is positive definite, and its Cholesky factor."""
    count = len(free)
    matrix, factor = np.empty((count, count)), np.empty((count, count))
    order = np.empty(count, np.int64)
    damping = 0.0
    for _ in range(60):
        for i in range(count):
            for j in range(count):
                metric = covariance[free[i] + 1, free[j] + 1] / variance + 1e-6 * (i == j)
                matrix[i, j] = hessian[free[i], free[j]] + damping * metric
        done = 0
        while done < count and add_row(matrix, factor, order, done, done):
            done += 1
        if done == count:
            break
        damping = max(4 * damping, 1e-3)
    return matrix, factor


@kernel
def maximise(
    covariance: Floats, start: Floats, allowed: Mask, waves: Floats, tolerance: float
) -> tuple[Floats, float, Floats, float]:
    """Projected Newton steps from a feasible `start`, until one gains less than `tolerance`.

    Returns the weights, the loss, and the Hessian and error variance near the weights.
    """
    weights = start.copy()
    value, gradient, hessian, variance = loss(covariance, weights, waves)
    for _ in range(200):
        # At the cap, an offset can enter by taking weight from a worse one.
        threshold = 0.0
        if weights.sum() > MAX_C - 1e-9:
            threshold = min(dot(gradient, weights, len(weights)) / MAX_C, 0.0)
        free = np.empty(len(weights), np.int64)
        count = 0
        for d in range(len(weights)):
            if allowed[d] and (weights[d] > 0 or gradient[d] < threshold):
                free[count] = d
                count += 1
        free = free[:count]
        matrix, _ = _convex(hessian, covariance, variance, free)
        now, linear = np.empty(count), np.empty(count)
        for i in range(count):
            now[i] = weights[free[i]]
        for i in range(count):
            linear[i] = dot(matrix[i], now, count) - gradient[free[i]]
        first: Any = np.int64(0)  # A literal would have numba compile the solver a second time.
        goal = solve_path(matrix, linear, np.zeros(count), np.zeros(1), first, now)[0]
        gain = 0.0
        for i in range(count):
            gain += gradient[free[i]] * (now[i] - goal[i])
        length = 1.0
        while True:
            for i in range(count):
                weights[free[i]] = (1 - length) * now[i] + length * goal[i]
            if gain * length < tolerance:
                return weights, value - gain * length / 2, hessian, variance
            trial, gradient, hessian, variance = loss(covariance, weights, waves)
            if trial <= value - 1e-4 * length * gain:
                break
            length /= 2
        value = trial
    return weights, value, hessian, variance


@kernel
def _thin(weights: Floats, free: Ints, factor: Floats, cheap: float) -> Floats:
    """Drop the weakest offset, then more while each costs under `cheap`, on the quadratic model."""
    count = len(free)
    inverse = np.zeros((count, count))
    for i in range(count):
        inverse[i, i] = 1.0
        solve_factored(factor, count, inverse[i])
    thinned = weights.copy()
    kept = np.ones(count, np.bool_)
    for step in range(count):
        cost, weakest = np.inf, 0
        for i in range(count):
            if kept[i]:
                price = max(thinned[free[i]], 0.0) ** 2 / inverse[i, i] / 2
                if price < cost:
                    cost, weakest = price, i
        if step > 0 and cost >= cheap:
            break
        kept[weakest] = False
        for i in range(count):
            if kept[i]:
                ratio = inverse[i, weakest] / inverse[weakest, weakest]
                thinned[free[i]] -= ratio * thinned[free[weakest]]
                for j in range(count):
                    inverse[i, j] -= ratio * inverse[weakest, j]
        thinned[free[weakest]] = 0.0
        if cost >= cheap:
            break
    total = 0.0
    for i in range(count):
        if kept[i]:  # It stays a candidate, even where the model would take it below zero.
            thinned[free[i]] = max(thinned[free[i]], 1e-9)
            total += thinned[free[i]]
    if total > MAX_C:
        for i in range(count):
            thinned[free[i]] *= MAX_C / total
    return thinned


@kernel
def _support(weights: Floats) -> tuple[Mask, Ints]:
    mask, indices = np.zeros(len(weights), np.bool_), np.empty(len(weights), np.int64)
    count = 0
    for d in range(len(weights)):
        if weights[d] > 0:
            mask[d], indices[count] = True, d
            count += 1
    return mask, indices[:count]


@kernel
def eliminate(
    covariance: Floats, start: Floats, price: float, waves: Floats, tolerance: float
) -> tuple[Floats, float]:
    """Maximise from `start`, then drop offsets while the loss rises by less than `price` each.

    The Wald statistic ranks the offsets. Those far below the price go together; a refit has the
    last word on every drop. Returns the weights and their loss, prices included.
    """
    everything = np.ones(len(start), np.bool_)
    weights, value, hessian, variance = maximise(covariance, start, everything, waves, tolerance)
    free = _support(weights)[1]
    cheap = price / 2
    while len(free):
        thinned = _thin(weights, free, _convex(hessian, covariance, variance, free)[1], cheap)
        allowed, candidates = _support(thinned)
        trial = maximise(covariance, thinned, allowed, waves, tolerance)
        left = _support(trial[0])[1]
        if trial[1] - value < price * (len(free) - len(left)):
            weights, value, hessian, variance = trial
            free = left
        elif len(free) - len(candidates) > 1:
            cheap = 0.0  # The quadratic model misled: go one at a time.
        else:
            break
    return weights, value + price * len(free)
