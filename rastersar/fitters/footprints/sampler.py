"""One covariate's step of a collapsed Gibbs sampler over sets of plumes (Liu 1994).

The model is linear once the plumes' shapes are given, and the near field has been integrated out
under each part of its prior. A step empties one slot, and refills it with any shape of the library
or with none, in proportion to the marginal likelihood. It then draws the amplitudes, and is
rejected if they differ in sign.
"""

import math
from typing import NamedTuple

import numpy as np

from rastersar.core.arrays import Floats, Ints
from rastersar.runtime.jit import inner, kernel

SLOTS = 3
_NEGLIGIBLE_LOG_ODDS = -25.0  # Against the best choice.


class MarginalLikelihood(NamedTuple):
    """What the data say of the plumes' amplitudes, under each prior of the near field."""

    without: Floats  # (priors,): the log of prior times marginal likelihood, without any plume.
    precision: Floats  # (priors, shapes, shapes)
    scores: Floats  # (priors, shapes)
    shapes: Floats  # (shapes,): the log prior of each.
    counts: Floats  # (SLOTS + 1,): the log prior of one filling of the slots, by how many are full.
    scales: Floats  # (SLOTS,): that of the half-normal prior of each slot's amplitude.
    signs: tuple[float, float]  # The log prior that the plumes are positive, and negative.


@kernel
def update_plumes(
    evidence: MarginalLikelihood,
    slots: Ints,
    amplitudes: Floats,
    prior: int,
    uniform: Floats,
    normal: Floats,
) -> int:
    """Redraw each slot's shape, or -1, and its amplitude. Returns the near field's new `prior`.

    `uniform` is (SLOTS, 3), and `normal` is (SLOTS, SLOTS).
    """
    priors, size = evidence.scores.shape
    others, trial = np.empty(SLOTS, np.int64), np.zeros(SLOTS)
    factors, solved = np.zeros((priors, SLOTS, SLOTS)), np.zeros((priors, SLOTS, size + 1))
    odds, z, root = np.empty((priors, size + 1)), np.empty((priors, size)), np.empty((priors, size))
    for slot in range(SLOTS):
        count, signs = 0, evidence.signs
        for other in range(SLOTS):
            if other != slot and slots[other] >= 0:
                others[count] = other
                signs = (0.0, -np.inf) if amplitudes[other] > 0 else (-np.inf, 0.0)
                count += 1
        _weigh(evidence, slots, slot, others[:count], signs, factors, solved, odds, z, root)
        choice, shape = divmod(_pick(odds.ravel(), uniform[slot, 0]), size + 1)
        trial[:] = 0.0
        if shape < size:
            level = z[choice, shape]
            positive, negative = _by_sign(level, signs, _most(level, signs))
            sign = 1.0 if uniform[slot, 2] * (positive + negative) < positive else -1.0
            trial[slot] = _truncated(level, sign, uniform[slot, 1]) / root[choice, shape]
        agree = True
        for a in range(count - 1, -1, -1):
            rest = solved[choice, a, size] + normal[slot, a]
            rest -= solved[choice, a, min(shape, size - 1)] * trial[slot]
            for b in range(a + 1, count):
                rest -= factors[choice, b, a] * trial[others[b]]
            trial[others[a]] = rest / factors[choice, a, a]
            agree = agree and rest * amplitudes[others[a]] > 0
        if agree:
            slots[slot], prior = shape if shape < size else -1, choice
            for k in range(SLOTS):
                amplitudes[k] = trial[k]
    return prior


@inner
def _weigh(
    evidence: MarginalLikelihood,
    slots: Ints,
    slot: int,
    others: Ints,
    signs: tuple[float, float],
    factors: Floats,
    solved: Floats,
    odds: Floats,
    z: Floats,
    root: Floats,
) -> None:
    """The odds of each shape, and last of none, beside those in the `others` slots.

    It extends the Cholesky factor of those by each shape in turn. `z` is a shape's amplitude in
    standard errors, and `root` the inverse of that error.
    """
    priors, size = evidence.scores.shape
    count, best, least = len(others), -np.inf, evidence.scales[slot] ** -2
    for p in range(priors):
        base = evidence.without[p]
        for j in range(size):
            root[p, j], z[p, j] = evidence.precision[p, j, j] + least, evidence.scores[p, j]
        for a in range(count):
            own, line = slots[others[a]], solved[p, a]
            for j in range(size):
                line[j] = evidence.precision[p, own, j]
            line[size] = evidence.scores[p, own]
            for b in range(a):
                factors[p, a, b] = solved[p, b, own]
                for j in range(size + 1):
                    line[j] -= factors[p, a, b] * solved[p, b, j]
            factors[p, a, a] = math.sqrt(max(line[own], 0) + evidence.scales[others[a]] ** -2)
            for j in range(size + 1):
                line[j] /= factors[p, a, a]
            base += line[size] ** 2 / 2 - math.log(factors[p, a, a])
            for j in range(size):
                root[p, j] -= line[j] ** 2
                z[p, j] -= line[j] * line[size]
        odds[p, size] = base + evidence.counts[count]
        base += evidence.counts[count + 1] + math.log(2 / evidence.scales[slot])
        for j in range(size):
            root[p, j] = math.sqrt(max(root[p, j], least))
            z[p, j] /= root[p, j]
            odds[p, j] = base + evidence.shapes[j] + _most(z[p, j], signs)
        best = max(best, odds[p, size])
        for j in range(size):
            best = max(best, odds[p, j])
    for p in range(priors):
        odds[p, size] = math.exp(odds[p, size] - best)
        for j in range(size):
            lead, odds[p, j] = odds[p, j] - best, 0.0
            if lead > _NEGLIGIBLE_LOG_ODDS:
                positive, negative = _by_sign(z[p, j], signs, _most(z[p, j], signs) - lead)
                odds[p, j] = (positive + negative) / root[p, j]


@inner
def _most(z: float, signs: tuple[float, float]) -> float:
    """The highest log prior of a sign plus log-likelihood, of an amplitude estimated at `z`."""
    return max(signs[0] + max(z, 0) ** 2 / 2, signs[1] + min(z, 0) ** 2 / 2)


@inner
def _by_sign(z: float, signs: tuple[float, float], less: float) -> tuple[float, float]:
    """Prior times marginal likelihood for each sign, over the exponential of `less`."""
    tail = _cdf(-abs(z))
    along, against = (signs[0], signs[1]) if z > 0 else (signs[1], signs[0])
    along = math.exp(along + z * z / 2 - less) * (1 - tail)
    against = math.exp(against + z * z / 2 - less) * tail if abs(z) < 8 else 0.0
    return (along, against) if z > 0 else (against, along)


@inner
def _pick(odds: Floats, uniform: float) -> int:
    left, last = uniform * odds.sum(), 0
    for index in range(len(odds)):
        if odds[index] > 0:
            left, last = left - odds[index], index
            if left <= 0:
                break
    return last


@inner
def _truncated(mean: float, sign: float, uniform: float) -> float:
    """A normal variate of unit variance that has this `sign`."""
    tail = (1 - uniform) * _cdf(mean * sign)
    low, high = -9.0, 9.0
    for _ in range(24):  # Bisection for the quantile.
        middle = (low + high) / 2
        low, high = (middle, high) if _cdf(-middle) > tail else (low, middle)
    return mean + sign * high


@inner
def _cdf(z: float) -> float:
    return math.erfc(-z / math.sqrt(2)) / 2
