"""Minus the log-likelihood per cell, for every form, with its gradient and Hessian.

With A = I - W, the errors are e = (I - M)(A (y - X g) - X b): one vector of coefficients on the
windows. With V their variance, the loss is

    log(V) / 2 - log|A| / n - log|I - M| / n

as in Ord (1975), with the determinants of Whittle (1954). Given W and M, g and b are least squares,
so they are profiled out.

The optimiser moves a *point* of shape (2 + m,): m_ew + m_ns, m_ew - m_ns, and the m weights. In
these terms the bound on M is a box.
"""

from typing import NamedTuple

import numpy as np

from rastersar.algebra.active_set import add_row, dot, solve_factored
from rastersar.algebra.spectral import error_log_determinant, log_determinant
from rastersar.core.arrays import Floats, Ints, Mask
from rastersar.runtime.jit import inner, kernel

FIRST_WEIGHT = 2  # Its index in a point, which starts with M's two numbers.


class Objective(NamedTuple):
    covariance: Floats  # Of the windows: (layers * side**2, layers * side**2).
    side: int  # Of a window.
    positions: Ints  # (m,) of each offset in a window, counted row by row.
    terms: Ints  # A row for each g or b: the layer, and 1 for g or 0 for b.
    shape: Floats  # Assumed weights, of which a point then holds only c. Empty if they are free.
    frequency_grid: Floats


class Derivatives(NamedTuple):
    """The loss at a point. `variance_gradient` is the gradient of log(V) / 2 alone."""

    loss: float
    gradient: Floats
    hessian: Floats
    variance_gradient: Floats
    variance: float
    coefficients: Floats  # Of the terms.


@inner
def _add(target: Floats, factor: float, source: Floats) -> None:
    for i in range(len(target)):
        target[i] += factor * source[i]


@inner
def _smoothed(values: Floats, side: int, own: float, across: float, down: float) -> Floats:
    """`own` times a window, plus the pair totals times the mean of those two neighbours."""
    result = np.zeros(len(values))
    for p in range(len(values)):
        result[p] += own * values[p]
        if p % side > 0:
            result[p] += across / 2 * values[p - 1]
        if p % side < side - 1:
            result[p] += across / 2 * values[p + 1]
        if p >= side:
            result[p] += down / 2 * values[p - side]
        if p + side < len(values):
            result[p] += down / 2 * values[p + side]
    return result


@inner
def _times(covariance: Floats, layer: int, window: Floats, factor: float, into: Floats) -> None:
    """Add the covariance of all columns with one layer's filtered window."""
    for p in range(len(window)):
        if window[p] != 0 and factor != 0:
            _add(into, factor * window[p], covariance[layer * len(window) + p])


@inner
def _collapsed(values: Floats, factors: Floats) -> Floats:
    """The sum of the layers' windows in `values`, each times its factor."""
    size = len(values) // len(factors)
    total = np.zeros(size)
    for layer in range(len(factors)):
        if factors[layer] != 0:
            _add(total, factors[layer], values[layer * size :])
    return total


@kernel
def _squares(
    problem: Objective, weights: Floats, across: float, down: float, active: Ints
) -> tuple[float, Floats, Floats, Floats]:
    """V, the gradient and the Hessian of V / 2, and the coefficients of the terms.

    The derivatives are along the `active` entries of a point, which are in ascending order.
    """
    covariance = problem.covariance
    side = problem.side
    positions = problem.positions
    terms = problem.terms
    size, count, linear = side * side, len(active), len(terms)
    layers = len(covariance) // size
    bare = np.zeros((2, size))  # By the kind of term: I, and A.
    bare[0, size // 2] = bare[1, size // 2] = 1.0
    for d in range(len(weights)):
        bare[1, positions[d]] = -weights[d]
    filters = (
        _smoothed(bare[0], side, 1.0, -across, -down),
        _smoothed(bare[1], side, 1.0, -across, -down),
    )

    pull, columns = np.zeros(len(covariance)), np.zeros((linear, len(covariance)))
    _times(covariance, 0, filters[1], 1.0, pull)
    gram, factor = np.empty((linear, linear)), np.empty((linear, linear))
    beta, order = np.empty(linear), np.empty(linear, np.int64)
    for t in range(linear):
        _times(covariance, terms[t, 0], filters[terms[t, 1]], 1.0, columns[t])
        for s in range(linear):
            gram[t, s] = dot(columns[t, terms[s, 0] * size :], filters[terms[s, 1]], size)
        gram[t, t] += 1e-10 * gram[t, t]  # Without weights, g and b are the same column.
        add_row(gram, factor, order, t, t)
        beta[t] = dot(columns[t], filters[1], size)
    solve_factored(factor, linear, beta)
    factors = np.zeros((2, layers))  # By kind: -b, and 1 for the response with -g.
    factors[1, 0] = 1.0
    for t in range(linear):
        factors[terms[t, 1], terms[t, 0]] = -beta[t]
        _add(pull, -beta[t], columns[t])
    pulls = _collapsed(pull, factors[0]), _collapsed(pull, factors[1])
    variance = max(dot(pulls[0], filters[0], size) + dot(pulls[1], filters[1], size), 1e-14)

    # A row of `along` is the derivative of the errors' coefficients, times any vector.
    n_error_weights = FIRST_WEIGHT if count and active[0] < FIRST_WEIGHT else 0
    vectors = np.zeros((1 + linear + n_error_weights, len(covariance)))
    _add(vectors[0], 1.0, pull)
    for t in range(linear):
        _add(vectors[1 + t], 1.0, columns[t])
    turned = np.zeros((FIRST_WEIGHT, 2, size))
    for a in range(n_error_weights):
        for kind in range(2):
            _add(turned[a, kind], 1.0, _smoothed(bare[kind], side, 0.0, -0.5, a - 0.5))
            for layer in range(layers):
                into = vectors[1 + linear + a]
                _times(covariance, layer, turned[a, kind], factors[kind, layer], into)
    along = np.empty((count, len(vectors)))
    for v in range(len(vectors)):
        parts = _collapsed(vectors[v], factors[0]), _collapsed(vectors[v], factors[1])
        for a in range(n_error_weights):
            along[a, v] = dot(parts[0], turned[a, 0], size) + dot(parts[1], turned[a, 1], size)
        filtered = _smoothed(parts[1], side, 1.0, -across, -down)
        for i in range(n_error_weights, count):
            along[i, v] = -filtered[positions[active[i] - FIRST_WEIGHT]]

    gradient, hessian = np.empty(count), np.empty((count, count))
    _between_weights(problem, factors[1], filters[0], active, hessian)
    for i in range(count):
        gradient[i] = along[i, 0]
    for a in range(n_error_weights):
        mixed = _smoothed(pulls[1], side, 0.0, 0.5, 0.5 - a)
        for i in range(count):
            bent = mixed[positions[active[i] - FIRST_WEIGHT]] if i >= n_error_weights else 0.0
            hessian[i, a] = hessian[a, i] = along[i, 1 + linear + a] + bent

    cross = np.empty((count, linear))
    for t in range(linear):
        own, kind = pull[terms[t, 0] * size :][:size], terms[t, 1]
        filtered = _smoothed(own, side, 1.0, -across, -down)
        for i in range(count):
            bent = dot(own, turned[i, kind], size) if i < n_error_weights else 0.0
            if i >= n_error_weights and kind == 1:
                bent = -filtered[positions[active[i] - FIRST_WEIGHT]]
            cross[i, t] = along[i, 1 + t] + bent
    for i in range(count if linear else 0):
        solved = cross[i].copy()
        solve_factored(factor, linear, solved)
        for j in range(count):
            hessian[i, j] -= dot(cross[j], solved, linear)
    return variance, gradient, hessian, beta


@inner
def _between_weights(
    problem: Objective, factors: Floats, smoothing: Floats, active: Ints, into: Floats
) -> None:
    """The covariance of (I - M)(y - X g) between the active offsets."""
    covariance, positions, size = problem.covariance, problem.positions, len(smoothing)
    steps, count = np.empty(5, np.int64), 0
    for p in range(size):
        if smoothing[p] != 0:
            steps[count] = p - size // 2
            count += 1
    steps = steps[:count]
    rows, line, done = np.zeros((size, size)), np.empty(size), np.zeros(size, np.bool_)
    for i in range(len(active)):
        if active[i] < FIRST_WEIGHT:
            continue
        line[:] = 0.0
        for step in steps:
            p = positions[active[i] - FIRST_WEIGHT] + step
            for layer in range(0 if done[p] else len(factors)):
                for other in range(len(factors)):
                    both = factors[layer] * factors[other]
                    if both != 0:
                        _add(rows[p], both, covariance[layer * size + p, other * size :])
            done[p] = True
            _add(line, smoothing[size // 2 + step], rows[p])
        for j in range(i + 1):
            if active[j] >= FIRST_WEIGHT:
                place, total = positions[active[j] - FIRST_WEIGHT], 0.0
                for step in steps:
                    total += smoothing[size // 2 + step] * line[place + step]
                into[i, j] = into[j, i] = total


def loss(problem: Objective, point: Floats, allowed: Mask) -> Derivatives:
    """Derivatives are 0 along entries that are not `allowed`."""
    weights, active, slot, share = _unpacked(problem.shape, len(problem.positions), point, allowed)
    total, difference = point[:FIRST_WEIGHT].tolist()
    squares = _squares(problem, weights, (total + difference) / 2, (total - difference) / 2, active)
    of_w = log_determinant(weights, problem.frequency_grid)
    of_m = error_log_determinant(total, difference)
    return Derivatives(*_summed(squares, of_w, of_m, active, slot, share, len(point)))


@kernel
def _unpacked(
    shape: Floats, offsets: int, point: Floats, allowed: Mask
) -> tuple[Floats, Ints, Ints, Floats]:
    """The weights; and the entries that may move, each as a share of a slot of the point."""
    tied = len(shape) > 0
    weights = np.empty(offsets)
    active = np.empty(FIRST_WEIGHT + offsets, np.int64)
    slot, share = np.empty(FIRST_WEIGHT + offsets, np.int64), np.empty(FIRST_WEIGHT + offsets)
    count = 0
    for entry in range(FIRST_WEIGHT + offsets):
        slot[count] = min(entry, FIRST_WEIGHT) if tied else entry
        share[count] = shape[entry - FIRST_WEIGHT] if tied and entry >= FIRST_WEIGHT else 1.0
        if entry >= FIRST_WEIGHT:
            weights[entry - FIRST_WEIGHT] = share[count] * point[slot[count]]
        if allowed[slot[count]] and share[count] > 0:
            active[count] = entry
            count += 1
    return weights, active[:count], slot, share


@kernel
def _summed(
    squares: tuple[float, Floats, Floats, Floats],
    of_w: tuple[float, Floats, Floats],
    of_m: tuple[float, Floats, Floats],
    active: Ints,
    slot: Ints,
    share: Floats,
    size: int,
) -> tuple[float, Floats, Floats, Floats, float, Floats]:
    (variance, pull, second, beta), count = squares, len(active)
    gradient, hessian, own = np.zeros(size), np.zeros((size, size)), np.zeros(size)
    for i in range(count):
        d = active[i] - FIRST_WEIGHT
        own[slot[i]] += share[i] * pull[i] / variance
        gradient[slot[i]] += share[i] * (
            pull[i] / variance - (of_w[1][d] if d >= 0 else of_m[1][i])
        )
        for j in range(count):
            e = active[j] - FIRST_WEIGHT
            curvature = (second[i, j] - 2 * pull[i] * pull[j] / variance) / variance
            if d >= 0 and e >= 0:
                curvature -= of_w[2][d, e]
            elif d < 0 and e < 0:
                curvature -= of_m[2][i, j]
            hessian[slot[i], slot[j]] += share[i] * share[j] * curvature
    return np.log(variance) / 2 - of_w[0] - of_m[0], gradient, hessian, own, variance, beta
