"""Projected Newton steps (Bertsekas 1982) on the loss, and backward elimination of offsets.

Points are (2 + m,), as `objective.py` defines them. The weights stay non-negative with a sum of at
most `MAX_C`, and M stays in its box. `allowed` masks the entries that may move.
"""

import numpy as np

from rastersar.algebra.active_set import add_row, dot, solve_factored, solve_path
from rastersar.core.arrays import Floats, Ints, Mask
from rastersar.fitters.likelihood.objective import FIRST_WEIGHT, Derivatives, Objective, loss
from rastersar.limits import MAX_C, MAX_M
from rastersar.runtime.jit import inner, kernel


@kernel
def _positive_definite(at: Derivatives, free: Ints, capped: bool) -> tuple[Floats, Floats]:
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
                matrix[i, j] += (
                    tangent * at.variance_gradient[free[i]] * at.variance_gradient[free[j]]
                )
                if free[i] >= FIRST_WEIGHT and free[j] >= FIRST_WEIGHT:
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
def _newton_point(matrix: Floats, gradient: Floats, now: Floats, n_error_weights: int) -> Floats:
    """The feasible minimum of the quadratic model. Its first entries may be those of M."""
    goal, held = now.copy(), np.zeros(len(now), np.bool_)
    for _ in range(n_error_weights + 1):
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
        first = n_error_weights - len(now) + size
        solution = solve_path(gram, linear, np.zeros(size), np.zeros(1), first, start)[0]
        worst, excess = -1, MAX_M
        for i in range(size):
            goal[loose[i]] = solution[i]
            if i < first and abs(solution[i]) > excess:
                worst, excess = loose[i], abs(solution[i])
        if worst < 0:
            break
        held[worst], goal[worst] = True, MAX_M if goal[worst] > 0 else -MAX_M
    return goal


@kernel
def _sum_of_weights(point: Floats) -> float:
    total = 0.0
    for d in range(FIRST_WEIGHT, len(point)):
        total += point[d]
    return total


@kernel
def newton_step(at: Derivatives, point: Floats, allowed: Mask) -> tuple[Floats, float]:
    """Where Newton's method would go, and what the gradient promises for that."""
    # At the cap, an offset can enter by taking weight from a worse one.
    threshold = 0.0
    if _sum_of_weights(point) > MAX_C - 1e-9:
        count = len(point) - FIRST_WEIGHT
        threshold = dot(at.gradient[FIRST_WEIGHT:], point[FIRST_WEIGHT:], count) / MAX_C
    free, count, n_error_weights = np.empty(len(point), np.int64), 0, 0
    now, gradient, goal = np.empty(len(point)), np.empty(len(point)), np.empty(len(point))
    for d in range(len(point)):
        goal[d] = point[d]
        if d < FIRST_WEIGHT:
            moves = abs(point[d]) < MAX_M - 1e-12 or at.gradient[d] * point[d] > 0
        else:
            moves = point[d] > 0 or at.gradient[d] < min(threshold, 0.0)
        if allowed[d] and moves:
            free[count], now[count], gradient[count] = d, point[d], at.gradient[d]
            count += 1
            n_error_weights += d < FIRST_WEIGHT
    hessian = _positive_definite(at, free[:count], threshold < 0)[0]
    target = _newton_point(hessian, gradient, now[:count], n_error_weights)
    for i in range(count):
        goal[free[i]] = target[i]
    return goal, dot(gradient, now, count) - dot(gradient, target, count)


# The loops around the kernels stay in Python: compiled, each would build in all that it calls.
def projected_newton(
    problem: Objective, start: Floats, allowed: Mask, tolerance: float
) -> tuple[Floats, float, Derivatives]:
    """Steps from a feasible `start`, until one gains less than `tolerance`.

    Returns the point, its loss, and the derivatives near it.
    """
    point, at = start, loss(problem, start, allowed)
    for _ in range(300):
        goal, gain = newton_step(at, point, allowed)
        if not gain >= -1e-10:  # Holding M at its bound misled the step.
            break
        if gain < tolerance:
            return goal, at.loss - gain / 2, at
        while not (trial := loss(problem, goal, allowed)).loss <= at.loss - 1e-4 * gain:
            goal, gain = point + (goal - point) / 3, gain / 3
            if gain < tolerance:
                return point, at.loss, at
        point, at = goal, trial
    return point, at.loss, at


@kernel
def drop_weakest(point: Floats, free: Ints, factor: Floats, cheap: float) -> Floats:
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
            if kept[i] and free[i] >= FIRST_WEIGHT:
                wald = max(thinned[free[i]], 0.0) ** 2 / inverse[i, i] / 2
                if wald < cost:
                    cost, weakest = wald, i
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
        if free[i] < FIRST_WEIGHT:
            thinned[free[i]] = min(max(thinned[free[i]], -MAX_M), MAX_M)
        elif kept[i]:  # It stays a candidate, even where the model would take it below zero.
            thinned[free[i]] = max(thinned[free[i]], 1e-9)
    shrink = MAX_C / max(_sum_of_weights(thinned), MAX_C)
    for d in range(FIRST_WEIGHT, len(point)):
        thinned[d] *= shrink
    return thinned


def _support(point: Floats, allowed: Mask) -> tuple[Mask, Ints]:
    mask = allowed & (point > 0)
    mask[:FIRST_WEIGHT] = allowed[:FIRST_WEIGHT]
    return mask, mask.nonzero()[0]


def backward_elimination(
    problem: Objective, start: Floats, allowed: Mask, penalty: float, tolerance: float
) -> tuple[Floats, float, float]:
    """Maximise from `start`, then drop offsets while the loss rises by less than `penalty` each.

    The Wald statistic ranks the offsets. Those far below the penalty go together; a refit has the
    last word on every drop. Returns the point, its loss, and the loss before any drop.
    """
    point, value, at = projected_newton(problem, start, allowed, tolerance)
    free, unselected_loss, cheap = _support(point, allowed)[1], value, penalty / 2
    while len(free) and free[-1] >= FIRST_WEIGHT:
        factor = _positive_definite(at, free, _sum_of_weights(point) > MAX_C - 1e-9)[1]
        thinned = drop_weakest(point, free, factor, cheap)
        kept, candidates = _support(thinned, allowed)
        trial = projected_newton(problem, thinned, kept, tolerance)
        left = _support(trial[0], allowed)[1]
        if trial[1] - value < penalty * (len(free) - len(left)):
            point, value, at = trial
            free = left
        elif len(free) - len(candidates) > 1:
            cheap = 0.0  # The quadratic model misled: go one at a time.
        else:
            break
    return point, value, unselected_loss
