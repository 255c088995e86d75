"""From draws of a kernel to a verdict and one estimate. The draws stay as they are.

A kernel spreads if its plumes put over a tenth of the total beyond the near field. The verdict is
`spreads` if nearly all draws do, `local` if two in three put under a fifth there, and otherwise
`undecided`. A spillover must also outlast a fit without plumes, and noise in the covariate.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from rastersar.core.arrays import Floats, Ints
from rastersar.fitters.footprints.covariate_noise import far_share_by_noise
from rastersar.fitters.footprints.estimator import KernelFit, null_draws
from rastersar.terms.footprint import LOCAL, SPREADS, UNDECIDED, Footprint
from rastersar.terms.ground import Ground
from rastersar.terms.kernels import Kernels

SPREADING_FAR_SHARE, _SPREADING_PROBABILITY = 0.1, 0.95
_LOCAL_FAR_SHARE, _LOCAL_PROBABILITY = 0.2, 2 / 3
_CENTRAL_SHARE = 0.75  # Of the draws, which are averaged for the estimate.


def far_shares(draws: Kernels, ground: Ground) -> Floats:
    """Of each one's total, what lies beyond the near field and is not undone within it."""
    near, totals = draws.in_near_field(ground), draws.totals
    far, indirect = totals - near.sum(axis=1), totals - near[:, 0]
    net = np.minimum(np.abs(far), indirect * np.sign(far)).clip(0)
    return np.asarray(net / np.maximum(np.abs(totals), 1e-300))


def footprints_of(
    fit: KernelFit, rng: np.random.Generator
) -> tuple[list[Footprint], dict[int, Floats]]:
    """And the `weights` of the fit, for the same rows.

    The draws come in one random order, so that the first few are a fair sample.
    """
    order, null = rng.permutation(len(fit.draws[0])), cache(lambda: null_draws(fit, rng))
    footprints = [_footprint(fit, k, order, null) for k in range(len(fit.covariates))]
    return footprints, {k: rows[np.r_[0, 1 + order]] for k, rows in fit.weights.items()}


def _footprint(fit: KernelFit, k: int, order: Ints, null: Callable[[], list[Kernels]]) -> Footprint:
    """The verdict and the estimate leave out the discrepancy, which is no plume of one sign."""
    draws, design = fit.exact_draws[k], fit.covariates[k].design
    shares = far_shares(draws, design.ground)
    probability, noisy = float(np.mean(shares > SPREADING_FAR_SHARE)), False
    if probability >= _SPREADING_PROBABILITY:
        least = SPREADING_FAR_SHARE + far_share_by_noise(design)
        noisy = bool(np.mean(shares > least) < _SPREADING_PROBABILITY)
        again = np.mean(far_shares(null()[k], design.ground) > SPREADING_FAR_SHARE)
        probability = probability if again > 0.5 else float(again)
    verdict, central = UNDECIDED, _densest(draws.totals)
    near, amplitudes = draws.near[central].mean(axis=0), draws.amplitudes[central].mean(axis=0)
    if probability >= _SPREADING_PROBABILITY and not noisy:
        verdict = SPREADS
    elif np.mean(shares < _LOCAL_FAR_SHARE) > _LOCAL_PROBABILITY:
        verdict, near, amplitudes = LOCAL, _near_field(draws, design.ground), 0 * amplitudes
    estimate = replace(draws, near=near[None], amplitudes=amplitudes[None])[:]
    kernels = estimate.followed_by(fit.draws[k][order])
    return Footprint(kernels, verdict, probability, noisy, fit.sample.persistence[k])


def _near_field(draws: Kernels, ground: Ground) -> Floats:
    """The mean one of the half of the draws that have least beyond it.

    It is the centre alone if most of those have nothing else.
    """
    fields = draws.in_near_field(ground)
    beyond = np.abs(draws.amplitudes @ (1 - draws.near_shares(ground).sum(axis=1)))
    fields = fields[beyond <= np.median(beyond)]
    alone = ~fields[:, 1:].any(axis=1)
    return np.asarray((fields[alone] if alone.mean() > 0.5 else fields).mean(axis=0))


def _densest(totals: Floats) -> Ints:
    """The draws around the mode of the total. Its mean is drawn out by tails that go unseen."""
    order = np.argsort(totals, kind="stable")
    count = max(int(_CENTRAL_SHARE * len(order)), 1)
    start = np.argmin(totals[order[count - 1 :]] - totals[order[: len(order) - count + 1]])
    return np.asarray(order[start : start + count])
