"""An exact solver for the constrained lasso, working on the Gram matrix alone.

It minimises  b'Gb / 2 - q'b + sum(penalty * |b|)  where the entries of b from `first_weight` on
are weights: not negative, and summing to at most `MAX_C`. With no penalty, this is also the
step of the likelihood's Newton method.

The method is that of Osborne et al. (2000). It keeps a Cholesky factor of G over the active
(non-zero) entries and adds or drops one at a time, so its cost does not grow with collinearity as
that of coordinate descent does.
"""

import numpy as np

from rastersar.core.arrays import Floats, Ints
from rastersar.limits import MAX_C
from rastersar.runtime.jit import inner, kernel

# Added to the diagonal, relatively. With more columns than rows, a dependent column then gets a
# very long step, which pushes another one out.
_JITTER = 1e-12


@inner
def dot(one: Floats, other: Floats, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += one[i] * other[i]
    return total


@inner
def add_row(gram: Floats, factor: Floats, active: Ints, count: int, entering: int) -> bool:
    """Extend the factor by one entry. False if the matrix is then not positive definite."""
    row = factor[count]
    for i in range(count):
        row[i] = (gram[entering, active[i]] - dot(factor[i], row, i)) / factor[i, i]
    diagonal = gram[entering, entering]
    pivot = diagonal * (1 + _JITTER) - dot(row, row, count)
    row[count] = np.sqrt(max(pivot, abs(diagonal) * _JITTER))
    active[count] = entering
    return bool(pivot > 0)


@inner
def _drop_row(factor: Floats, active: Ints, count: int, leaving: int) -> None:
    for i in range(leaving, count - 1):
        active[i] = active[i + 1]
        for j in range(i + 2):
            factor[i, j] = factor[i + 1, j]
    for j in range(leaving, count - 1):
        length = np.hypot(factor[j, j], factor[j, j + 1])
        cos, sin = factor[j, j] / length, factor[j, j + 1] / length
        for i in range(j, count - 1):
            left, right = factor[i, j], factor[i, j + 1]
            factor[i, j] = cos * left + sin * right
            factor[i, j + 1] = cos * right - sin * left


@inner
def solve_factored(factor: Floats, count: int, values: Floats) -> None:
    """Multiply `values` by the inverse of the factored matrix, in place."""
    for i in range(count):
        values[i] = (values[i] - dot(factor[i], values, i)) / factor[i, i]
    for i in range(count - 1, -1, -1):
        row = factor[i]
        value = values[i] / row[i]
        values[i] = value
        for j in range(i):
            values[j] -= value * row[j]


@inner
def _respect_cap(
    factor: Floats, active: Ints, count: int, first_weight: int, goal: Floats
) -> float:
    """Move an optimum onto the cap if it lies above. Returns the cap's multiplier."""
    excess = -MAX_C
    for i in range(count):
        if active[i] >= first_weight:
            excess += goal[i]
    if excess <= 0:
        return 0.0
    push = np.zeros(count)
    for i in range(count):
        if active[i] >= first_weight:
            push[i] = 1.0
    solve_factored(factor, count, push)
    total = 0.0
    for i in range(count):
        if active[i] >= first_weight:
            total += push[i]
    for i in range(count):
        goal[i] -= excess / total * push[i]
    return excess / total


@kernel
def solve_path(
    gram: Floats, linear: Floats, penalty: Floats, lambdas: Floats, first_weight: int, start: Floats
) -> Floats:
    """The solution for `lam * penalty` at each of `lambdas`, from a feasible `start`.

    `gram` is (p, p), and the result (lambdas, p). An entry whose diagonal is zero stays out.
    """
    size = len(linear)
    path = np.zeros((len(lambdas), size))
    factor = np.empty((size, size))
    active = np.empty(size, np.int64)
    beta, sign = start.copy(), np.zeros(size)
    goal, slope = np.empty(size), np.empty(size)
    count, tolerance = 0, 0.0
    for j in range(size):
        tolerance = max(tolerance, 1e-11 * abs(linear[j]))
        if beta[j] != 0:
            add_row(gram, factor, active, count, j)
            sign[j] = 1.0 if beta[j] > 0 else -1.0
            count += 1
    for step in range(len(lambdas)):
        lam = lambdas[step]
        for _ in range(20 * size + 100):  # Only rounding could make it cycle.
            for i in range(count):
                goal[i] = linear[active[i]] - lam * penalty[active[i]] * sign[active[i]]
            solve_factored(factor, count, goal)
            multiplier = _respect_cap(factor, active, count, first_weight, goal)

            # Walk towards the goal, and stop where an entry reaches zero.
            reach, leaving = 1.0, -1
            for i in range(count):
                now = beta[active[i]]
                if goal[i] * sign[active[i]] < 0 and now / (now - goal[i]) <= reach:
                    reach, leaving = now / (now - goal[i]), i
            for i in range(count):
                beta[active[i]] += reach * (goal[i] - beta[active[i]])
            if leaving >= 0:
                beta[active[leaving]] = sign[active[leaving]] = 0.0
                _drop_row(factor, active, count, leaving)
                count -= 1
                if reach == 0 and leaving == count:
                    break  # The entry just added cannot move: its gain was rounding.
                continue

            # Admit the entry that breaks its optimality condition most.
            for j in range(size):
                slope[j] = linear[j]
            for i in range(count):
                row, value = gram[active[i]], beta[active[i]]
                for j in range(size):
                    slope[j] -= value * row[j]
            worst, entering = tolerance, -1
            for j in range(size):
                pull = abs(slope[j]) if j < first_weight else slope[j] - multiplier
                if sign[j] == 0 and pull - lam * penalty[j] > worst and gram[j, j] > 0:
                    worst, entering = pull - lam * penalty[j], j
            if entering < 0:
                break
            add_row(gram, factor, active, count, entering)
            sign[entering] = 1.0 if slope[entering] > 0 else -1.0
            count += 1
        for j in range(size):
            path[step, j] = beta[j]
    return path
