"""Draws of the amounts of listed sources, given a normal likelihood of them.

A source's amount is the listed one, times the level of its list, times a factor of its own. The
factor's logarithm is logistic, with a spread that the list's sources share and that is learnt. But
some may be off, and their share is learnt too. The level has a flat prior, so a list's units do not
matter.
"""

import numpy as np

from rastersar.core.arrays import Floats, Ints
from rastersar.runtime.jit import inner, kernel

LUMPS = 0.3  # The sd of a plume's flux from place to place along it, over its mean.
MOST_SOURCES = 300  # Of a list, that are told apart. Weaker ones act together.
_OFF, _WHEN_OFF = 0.1, 0.03  # The mean of a beta prior on the share that is off; their factor.
_SPREAD, _SPREAD_SD = 0.35, 0.6  # The logistic's scale, which is log-normal: a factor of about 1.9.
_BURN_IN, _THINNING = 100, 2


def drawn_amounts(
    precision: Floats,
    centre: Floats,
    listed: Floats,
    lists: Ints,
    count: int,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """(draws, sources): the amounts, and the spread of each one's list. By Metropolis within Gibbs.

    Sources that have one number among the `lists` are of one list.
    """
    errors = np.diag(precision) ** -0.5
    alike = np.abs(precision) * np.outer(errors, errors) - np.eye(len(errors))
    lists, partners = np.unique(lists, return_inverse=True)[1], alike.argmax(axis=1)
    totals, best = np.bincount(lists, listed), np.bincount(lists, (listed / errors) ** 2)
    # The start is the level that suits each list, where a source's own amount is not well known.
    levels = np.bincount(lists, centre.clip(0) * listed / errors**2) / best + best**-0.5 / 10
    amounts = np.where(centre > 2 * errors, centre, np.minimum(errors, listed * levels[lists]))
    most = 10 * (levels + np.bincount(lists, np.abs(centre) + errors) / totals)
    shared = np.column_stack([levels, 0 * levels + _SPREAD, 0 * levels + _OFF])
    pull, rows = precision @ (centre - amounts), np.empty((2, count, len(centre)))
    for sweep in range(-_BURN_IN, count * _THINNING):
        random = rng.random((len(centre), 4, 3)), rng.standard_normal((len(centre), 4))
        _move_sources(precision, pull, amounts, listed, shared[lists], partners, *random)
        random = rng.random(shared.shape), rng.standard_normal((len(shared), 4))
        _move_lists(precision, pull, amounts, listed, lists, shared, most, *random)
        rows[:, max(sweep, 0) // _THINNING] = amounts, shared[lists, 1]
    return rows[0], rows[1]


def mistaken(plain: Floats, amounts: Floats) -> Floats:
    """The covariance of the amounts that one plume's lumps give to a source under it, on one date.

    `plain` has the cross products of the whitened plumes. The host loses as much, so that
    neighbours are less sure apart than together.
    """
    overlaps = plain / np.diag(plain).clip(1e-300)[:, None] - np.eye(
        len(plain)
    )  # A column's plume on a row's.
    variances = (LUMPS * overlaps.clip(0) * amounts) ** 2
    losses = overlaps.T.clip(0)
    between = variances * losses
    return np.asarray(
        np.diag(variances.sum(axis=1) + (between * losses).sum(axis=0)) - between - between.T
    )


def prior_factors(spreads: Floats, sources: int, rng: np.random.Generator) -> Floats:
    """(spreads, sources): draws for sources of which the data say nothing."""
    size = len(spreads), sources
    on = np.exp(spreads[:, None] * rng.logistic(size=size))
    return np.where(rng.random(size) < _OFF, rng.exponential(_WHEN_OFF, size), on)


@inner
def _log_prior(amount: float, listed: float, shared: Floats) -> float:
    """`shared` has the list's level, its spread, and the share of it that is off."""
    usual, spread, share = listed * shared[0], shared[1], shared[2]
    if amount <= 0:
        return -np.inf
    odds = np.exp(-abs(np.log(amount / usual)) / spread)
    on = odds / (1 + odds) ** 2 / (spread * amount)
    off = np.exp(-amount / (_WHEN_OFF * usual)) / (_WHEN_OFF * usual)
    return float(np.log((1 - share) * on + share * off + 1e-300))


@kernel
def _move_sources(
    precision: Floats,
    pull: Floats,
    amounts: Floats,
    listed: Floats,
    shared: Floats,
    partners: Ints,
    uniform: Floats,
    normal: Floats,
) -> None:
    """Four proposals each: from the likelihood and from the prior, alone and with a partner.

    The partner is the source that is most like it, and makes up for the change. `pull` is the
    gradient of the log-likelihood.
    """
    for s in range(len(amounts)):
        for move in range(4):
            p, rank = partners[s], uniform[s, move, 0]
            share = precision[s, p] / precision[p, p] if move > 1 and p != s else 0.0
            curvature, slope = precision[s, s] - share * precision[s, p], pull[s] - share * pull[p]
            curvature = max(curvature, 1e-12 * precision[s, s])
            if move % 2:
                factor = (rank / (1 - rank)) ** shared[s, 1]
                if uniform[s, move, 1] < shared[s, 2]:
                    factor = -_WHEN_OFF * np.log(1 - rank)
                step = listed[s] * shared[s, 0] * factor - amounts[s]
                gain = step * (slope - curvature * step / 2)
            else:
                step = slope / curvature + normal[s, move] / np.sqrt(curvature)
                gain = _log_prior(amounts[s] + step, listed[s], shared[s])
                gain -= _log_prior(amounts[s], listed[s], shared[s])
            if share:
                gain += _log_prior(amounts[p] - share * step, listed[p], shared[p])
                gain -= _log_prior(amounts[p], listed[p], shared[p])
            if np.log(uniform[s, move, 2]) < gain and amounts[s] + step > 0:
                amounts[s] += step
                amounts[p] -= share * step
                for k in range(len(pull)):
                    pull[k] -= step * (precision[s, k] - share * precision[p, k])


@kernel
def _move_lists(
    precision: Floats,
    pull: Floats,
    amounts: Floats,
    listed: Floats,
    lists: Ints,
    shared: Floats,
    most: Floats,
    uniform: Floats,
    normal: Floats,
) -> None:
    """Each list's level with all its amounts, by a Gibbs step. Then each of its `shared` numbers.

    A level is at `most` that, or it would run off whenever all its sources are off.
    """
    for own in range(len(shared)):
        along, slope, curvature, count = np.zeros(len(pull)), 0.0, 0.0, 0
        for s in range(len(pull)):
            if lists[s] == own:
                slope, count = slope + pull[s] * amounts[s], count + 1
                for k in range(len(pull)):
                    along[k] += precision[s, k] * amounts[s]
        for s in range(len(pull)):
            curvature += along[s] * amounts[s] * (lists[s] == own)
        growth = slope / curvature + normal[own, 3] / np.sqrt(curvature)
        if 0 < shared[own, 0] * (1 + growth) < most[own]:
            shared[own, 0] *= 1 + growth
            for s in range(len(pull)):
                amounts[s] *= 1 + growth * (lists[s] == own)
                pull[s] -= growth * along[s]
        for move in range(3):
            old, new = shared[own], shared[own].copy()
            step = normal[own, move] * (1.5 / np.sqrt(count + 2) if move < 2 else 1.0)
            new[move] *= np.exp(step)
            if new[0] >= most[own] or new[2] >= 1:
                continue
            gain = step + (1 / _OFF - 2) * np.log((1 - new[2]) / (1 - old[2]))
            if move == 1:
                gain = -step * (np.log(old[1] / _SPREAD) + step / 2) / _SPREAD_SD**2
            for s in range(len(pull)):
                if lists[s] == own:
                    gain += _log_prior(amounts[s], listed[s], new)
                    gain -= _log_prior(amounts[s], listed[s], old)
            if np.log(uniform[own, move]) < gain:
                old[move] = new[move]
