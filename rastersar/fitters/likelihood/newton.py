"""Maximise the likelihood by projected Newton steps, and select offsets."""

import numpy as np

from rastersar.algebra.active_set import add_row, dot, solve_factored, solve_path
from rastersar.core.arrays import Floats, Ints, Mask
from rastersar.fitters.likelihood.objective import PAIRS, Objective, Slope, loss
from rastersar.limits import MAX_C, MAX_M
from rastersar.runtime.jit import inner, kernel


@kernel
def _convex(at: Slope, free: Ints, capped: bool) -> tuple[Floats, Floats]:
    """The Hessian over `free`, made positive definite, and its Cholesky factor.

    Damping slows the steps, so it comes last. First the logarithm of the variance gives way to its
    tangent, which lies above it, and the curvature across the cap is raised if the point is on it.
    """
    count = len(free)
    matrix, factor = np.empty((count, count)), np.empty((count, count))
    order = np.empty(count, np.int64)
    tangent = damping = across = 0.0
    for _ in range(60):
        for i in range(count):
            for j in range(count):
                matrix[i, j] = at.hessian[free[i], free[j]] + damping * (i == j)
                matrix[i, j] += tangent * at.pull[free[i]] * at.pull[free[j]]
                if free[i] >= PAIRS and free[j] >= PAIRS:
                    matrix[i, j] += across
        done = 0
        while done < count and add_row(matrix, factor, order, done, done):
            done += 1
        if done == count:
            break
        if tangent:
            damping = max(4 * damping, 1e-3)
        elif capped:
            across = 10 * abs(matrix[count - 1, count - 1])
        tangent = 2.0
    return matrix, factor


@inner
def _newton_point(matrix: Floats, gradient: Floats, now: Floats, pairs: int) -> Floats:
    """The feasible minimum of the quadratic model. Its first `pairs` entries are those of M."""
    goal, held = now.copy(), np.zeros(len(now), np.bool_)
    for _ in range(pairs + 1):
        loose, size = np.empty(len(now), np.int64), 0
        for i in range(len(now)):
            loose[size] = i
            size += not held[i]
        gram, linear, start = np.empty((size, size)), np.empty(size), np.empty(size)
        for i in range(size):
            start[i], linear[i] = now[loose[i]], -gradient[loose[i]]
            for j in range(len(now)):
                linear[i] += matrix[loose[i], j] * (now[j] - goal[j] * held[j])
            for j in range(size):
                gram[i, j] = matrix[loose[i], loose[j]]
        first = pairs - len(now) + size
        found = solve_path(gram, linear, np.zeros(size), np.zeros(1), first, start)[0]
        worst, excess = -1, MAX_M
        for i in range(size):
            goal[loose[i]] = found[i]
            if i < first and abs(found[i]) > excess:
                worst, excess = loose[i], abs(found[i])
        if worst < 0:
            break
        held[worst], goal[worst] = True, MAX_M if goal[worst] > 0 else -MAX_M
    return goal


@kernel
def _strength(point: Floats) -> float:
    total = 0.0
    for d in range(PAIRS, len(point)):
        total += point[d]
    return total


@kernel
def newton_step(at: Slope, point: Floats, allowed: Mask) -> tuple[Floats, float]:
    """Where Newton's method would go, and what the gradient promises for that."""
    # At the cap, an offset can enter by taking weight from a worse one.
    threshold = 0.0
    if _strength(point) > MAX_C - 1e-9:
        threshold = dot(at.gradient[PAIRS:], point[PAIRS:], len(point) - PAIRS) / MAX_C
    free, count, pairs = np.empty(len(point), np.int64), 0, 0
    now, gradient, goal = np.empty(len(point)), np.empty(len(point)), np.empty(len(point))
    for d in range(len(point)):
        goal[d] = point[d]
        if d < PAIRS:
            moves = abs(point[d]) < MAX_M - 1e-12 or at.gradient[d] * point[d] > 0
        else:
            moves = point[d] > 0 or at.gradient[d] < min(threshold, 0.0)
        if allowed[d] and moves:
            free[count], now[count], gradient[count] = d, point[d], at.gradient[d]
            count += 1
            pairs += d < PAIRS
    found = _newton_point(_convex(at, free[:count], threshold < 0)[0], gradient, now[:count], pairs)
    for i in range(count):
        goal[free[i]] = found[i]
    return goal, dot(gradient, now, count) - dot(gradient, found, count)


# The loops around the kernels stay in Python: compiled, each would build in all that it calls.
def maximise(
    problem: Objective, start: Floats, allowed: Mask, tolerance: float
) -> tuple[Floats, float, Slope]:
    """Steps from a feasible `start`, until one gains less than `tolerance`.

    Returns the point, its loss, and the derivatives near it.
    """
    point, at = start, loss(problem, start, allowed)
    for _ in range(300):
        goal, gain = newton_step(at, point, allowed)
        if not gain >= -1e-10:  # Holding M at its bound misled the step.
            break
        if gain < tolerance:
            return goal, at.value - gain / 2, at
        while not (trial := loss(problem, goal, allowed)).value <= at.value - 1e-4 * gain:
            goal, gain = point + (goal - point) / 3, gain / 3
            if gain < tolerance:
                return point, at.value, at
        point, at = goal, trial
    return point, at.value, at


@kernel
def thinned_out(point: Floats, free: Ints, factor: Floats, cheap: float) -> Floats:
    """Drop the weakest offset, then more while each costs under `cheap`, on the quadratic model."""
    count = len(free)
    inverse = np.zeros((count, count))
    for i in range(count):
        inverse[i, i] = 1.0
        solve_factored(factor, count, inverse[i])
    thinned = point.copy()
    kept = np.ones(count, np.bool_)
    for step in range(count):
        cost, weakest = np.inf, 0
        for i in range(count):
            if kept[i] and free[i] >= PAIRS:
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
    for i in range(count):
        if free[i] < PAIRS:
            thinned[free[i]] = min(max(thinned[free[i]], -MAX_M), MAX_M)
        elif kept[i]:  # It stays a candidate, even where the model would take it below zero.
            thinned[free[i]] = max(thinned[free[i]], 1e-9)
    shrink = MAX_C / max(_strength(thinned), MAX_C)
    for d in range(PAIRS, len(point)):
        thinned[d] *= shrink
    return thinned


def _support(point: Floats, allowed: Mask) -> tuple[Mask, Ints]:
    mask = allowed & (point > 0)
    mask[:PAIRS] = allowed[:PAIRS]
    return mask, mask.nonzero()[0]


def eliminate(
    problem: Objective, start: Floats, allowed: Mask, price: float, tolerance: float
) -> tuple[Floats, float, float]:
    """Maximise from `start`, then drop offsets while the loss rises by less than `price` each.

    The Wald statistic ranks the offsets. Those far below the price go together; a refit has the
    last word on every drop. Returns the point, its loss, and the loss before any drop.
    """
    point, value, at = maximise(problem, start, allowed, tolerance)
    free, peak, cheap = _support(point, allowed)[1], value, price / 2
    while len(free) and free[-1] >= PAIRS:
        factor = _convex(at, free, _strength(point) > MAX_C - 1e-9)[1]
        thinned = thinned_out(point, free, factor, cheap)
        kept, candidates = _support(thinned, allowed)
        trial = maximise(problem, thinned, kept, tolerance)
        left = _support(trial[0], allowed)[1]
        if trial[1] - value < price * (len(free) - len(left)):
            point, value, at = trial
            free = left
        elif len(free) - len(candidates) > 1:
            cheap = 0.0  # The quadratic model misled: go one at a time.
        else:
            break
    return point, value, peak
