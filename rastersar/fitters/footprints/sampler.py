"""Draws from the posterior over sets of plumes, by a collapsed Gibbs sampler (Liu 1994).

The model is linear once the plumes' shapes are given, and the near field has been integrated out
under each of its priors. A step empties one slot, and refills it with any shape of the library or
with none, in proportion to the marginal likelihood. It then draws the amplitudes, and is rejected
if they differ in sign.
"""

import math
from typing import NamedTuple

import numpy as np

from rastersar.core.arrays import Floats, Ints
from rastersar.runtime.jit import inner, kernel

SLOTS = 3
_HOPELESS = 25.0  # Of log-likelihood behind the best.


class MarginalLikelihood(NamedTuple):
    """What the data say of the plumes' amplitudes, under each prior of the near field."""

    without: Floats  # (priors,): the log of prior times marginal likelihood, without any plume.
    precision: Floats  # (priors, shapes, shapes)
    scores: Floats  # (priors, shapes)
    shapes: Floats  # (shapes,): the log prior of each.
    counts: Floats  # (SLOTS + 1,): the log prior of one filling of the slots, by how many are full.
    scales: Floats  # (SLOTS,): that of the half-normal prior of each slot's amplitude.
    positive: float  # The prior probability that the plumes are.


@kernel
def sample(
    evidence: MarginalLikelihood, sign: float, uniform: Floats, normal: Floats
) -> tuple[Ints, Ints, Floats]:
    """For each sweep: the near field's prior, the shape in each slot or -1, and its amplitude.

    `sign` is that of the first plume. `uniform` is (sweeps, SLOTS, 3), and `normal` is
    (sweeps, SLOTS, SLOTS).
    """
    sweeps, (priors, size) = len(uniform), evidence.scores.shape
    chain = np.zeros(sweeps, np.int64), np.empty((sweeps, SLOTS), np.int64)
    amplitudes = np.zeros((sweeps, SLOTS))
    slots, amounts, trial = np.full(SLOTS, -1), np.zeros(SLOTS), np.zeros(SLOTS)
    others, prior = np.empty(SLOTS, np.int64), 0
    factors, solved = np.zeros((priors, SLOTS, SLOTS)), np.zeros((priors, SLOTS, size + 1))
    odds, z, root = np.empty((priors, size + 1)), np.empty((priors, size)), np.empty((priors, size))
    for sweep in range(sweeps):
        for slot in range(SLOTS):
            count = 0
            for other in range(SLOTS):
                if other != slot and slots[other] >= 0:
                    others[count] = other
                    count += 1
            if sweep and not count and slots[slot] < 0:
                sign = 1.0 if uniform[sweep, slot, 2] < evidence.positive else -1.0
            _weigh(evidence, slots, slot, others[:count], sign, factors, solved, odds, z, root)
            choice, shape = divmod(_pick(odds.ravel(), uniform[sweep, slot, 0]), size + 1)
            trial[:] = 0.0
            if shape < size:
                level = _truncated(z[choice, shape], sign, uniform[sweep, slot, 1])
                trial[slot] = level / root[choice, shape]
            for a in range(count - 1, -1, -1):
                rest = solved[choice, a, size] + normal[sweep, slot, a]
                rest -= solved[choice, a, min(shape, size - 1)] * trial[slot]
                for b in range(a + 1, count):
                    rest -= factors[choice, b, a] * trial[others[b]]
                trial[others[a]] = rest / factors[choice, a, a]
            agree = True
            for k in range(SLOTS):
                agree = agree and trial[k] * sign >= 0
            if agree:
                slots[slot] = shape if shape < size else -1
                prior = choice
                for k in range(SLOTS):
                    amounts[k] = trial[k]
        chain[0][sweep] = prior
        for k in range(SLOTS):
            chain[1][sweep, k], amplitudes[sweep, k] = slots[k], amounts[k]
    return chain[0], chain[1], amplitudes


@inner
def _weigh(
    evidence: MarginalLikelihood,
    slots: Ints,
    slot: int,
    others: Ints,
    sign: float,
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
            gain = z[p, j] ** 2 / 2 if z[p, j] * sign >= 0 else 0.0
            odds[p, j] = base + evidence.shapes[j] + gain
        best = max(best, odds[p, size])
        for j in range(size):
            best = max(best, odds[p, j])
    for p in range(priors):
        odds[p, size] = math.exp(odds[p, size] - best)
        for j in range(size):
            lead, level = odds[p, j] - best, z[p, j] * sign
            if lead < -_HOPELESS or level < -8:
                odds[p, j] = 0.0
            else:
                odds[p, j] = math.exp(lead + min(level, 0) ** 2 / 2) * _cdf(level) / root[p, j]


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
