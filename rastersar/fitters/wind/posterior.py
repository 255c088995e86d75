"""Draws of the amounts and of the plumes' common numbers, from what all dates say together.

The likelihood is Laplace's approximation, which is normal in the amounts. But the error that all
amounts share is a factor, so it is taken out, and drawn on the scale of its logarithm. Left in, it
would let a long list shrink as a whole, which makes its factors more alike.
"""

from dataclasses import dataclass

import numpy as np

from rastersar.core.arrays import Floats
from rastersar.fitters.factors import drawn_amounts, mistaken
from rastersar.fitters.wind.day import Evidence
from rastersar.fitters.wind.state import COMMON, UNLISTED, State

DRAWS = 400


@dataclass(frozen=True, eq=False)
class Posterior:
    """The estimate, and then its draws. `spreads` are those of each source's list.

    `numbers` are each source's own, at the mode. `z` is each amount over its standard error.
    """

    amounts: Floats
    spreads: Floats
    common: Floats
    numbers: Floats
    z: Floats


def posterior_of(
    state: State,
    evidence: Evidence,
    rough: float,
    phantom: float,
    exact: bool,
    rng: np.random.Generator,
) -> Posterior:
    """Each amount may also be off by a `phantom`, which the background mimics on all dates."""
    (pull, prior), at = state.prior(rough, searching=False), state.amounts_at
    covariance: Floats = np.linalg.inv(evidence.precision + prior).astype(float)
    step = covariance @ (evidence.score + pull)
    centre, errors = state.amounts + step[at], covariance[np.ix_(at, at)]
    along, precision = centre.clip(0) + 1e-9 * np.sqrt(np.diag(errors)), np.linalg.inv(errors)
    plain = evidence.plain + prior[np.ix_(at, at)]
    shared = _shared_error(errors, plain, along)
    own = errors - np.outer(shared, shared) + phantom**2 * np.eye(len(at))
    own += mistaken(plain, along) / evidence.dates
    lists = np.where(state.owners == UNLISTED, UNLISTED - np.arange(len(at)), state.owners)
    # An exact list is one source.
    first, units = np.unique(lists if exact else np.arange(len(at)), True, True)[1:]
    members = np.eye(len(first))[units] * state.listed[:, None]
    weights = members.T @ np.linalg.inv(own)
    given = weights @ members, np.asarray(np.linalg.solve(weights @ members, weights @ centre))
    factors, spreads = drawn_amounts(*given, np.ones(len(first)), lists[first], DRAWS, rng)
    amounts = np.vstack([factors.mean(axis=0), factors]) @ members.T
    variates, variances = np.r_[0, rng.standard_normal(DRAWS)][:, None], np.diag(errors)
    usual = np.average(shared / along, weights=along**2 / variances)
    # An amount that may be 0 has no share of its own to be wrong by, so it takes the usual one.
    shares = (shared * along + usual * variances) / (along**2 + variances)
    scales = variates * (shares @ members / members.sum(axis=0))[units]

    free, slopes = slice(len(COMMON)), precision @ covariance[at]
    moves = (amounts + variates * shared - centre) @ slopes + step
    left = covariance[free, free] - covariance[free, at] @ slopes[:, free]
    moves[1:, free] += rng.multivariate_normal(
        np.zeros(len(left)), left, DRAWS, check_valid="ignore"
    )
    common = np.tile(state.common, (1 + DRAWS, 1))
    common[:, COMMON] += moves[:, free]
    spreads = np.vstack([spreads.mean(axis=0), spreads])[:, units]
    numbers = state.moved(moves[0]).shapes - common[0]
    return Posterior(
        amounts * np.exp(scales), spreads, common, numbers, centre / np.sqrt(np.diag(own))
    )


def _shared_error(errors: Floats, plain: Floats, amounts: Floats) -> Floats:
    """What one standard deviation of the error in the amounts' weighted mean does to each.

    It leaves out the part that noise would leave if all else were known, as with a `plain`
    precision.
    """
    weights = amounts / np.diag(errors)
    whole = float(weights @ errors @ weights)
    by_noise = float(weights @ np.linalg.solve(plain, weights))
    return np.asarray(errors @ weights * np.sqrt(max(whole - by_noise, 0)) / whole)
