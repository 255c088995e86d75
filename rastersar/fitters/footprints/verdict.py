"""From draws of a kernel to a verdict and one estimate.

A kernel spreads if its plumes put over a tenth of the total beyond the near field. The verdict is
`spreads` if nearly all draws do, `local` if two in three put under a fifth there, and otherwise
`undecided`. A spillover must also outlast the rivals in `robustness.py`.
"""

from dataclasses import replace

import numpy as np

from rastersar.core.arrays import Floats, Ints
from rastersar.fitters.footprints.error_model import ErrorModel
from rastersar.fitters.footprints.estimator import CovariateState
from rastersar.fitters.footprints.kernel import LOCAL, SPREADS, UNDECIDED, Footprint, Kernels
from rastersar.fitters.footprints.plumes import Ground
from rastersar.fitters.footprints.robustness import draws_under_null_errors, far_share_by_noise

FAR_SHARE = 0.1
SURE = 0.95
_LITTLE = 0.2  # Of the total beyond the near field. For `local`, most draws must have less.
_MOST = 2 / 3
_CENTRAL = 0.75  # The share of the draws that is averaged for the estimate.


def far_shares(draws: Kernels, ground: Ground) -> Floats:
    """Of each one's total, what lies beyond the near field and is not undone within it."""
    near, totals = draws.in_near_field(ground), draws.totals
    far, indirect = totals - near.sum(axis=1), totals - near[:, 0]
    net = np.minimum(np.abs(far), indirect * np.sign(far)).clip(0)
    return np.asarray(net / np.maximum(np.abs(totals), 1e-300))


def footprint_with_verdict(
    covariate: CovariateState,
    everyone: list[CovariateState],
    errors: ErrorModel,
    persistence: Floats,
    rng: np.random.Generator,
) -> Footprint:
    draws, ground = covariate.draws(rng), covariate.fields.ground
    shares = far_shares(draws, ground)
    probability, noisy = float(np.mean(shares > FAR_SHARE)), False
    if probability >= SURE:
        by_noise = far_share_by_noise(covariate.fields, errors)
        noisy = bool(np.mean(shares > FAR_SHARE + by_noise) < SURE)
        under_null = draws_under_null_errors(covariate, everyone, errors.sample, rng)
        null = far_shares(under_null, ground) > FAR_SHARE
        probability = probability if null.mean() > 0.5 else float(probability + null.mean()) / 2
    if probability >= SURE and not noisy:
        verdict, kernels = SPREADS, _recentred(_with_mode(draws), covariate)
    elif np.mean(shares < _LITTLE) > _MOST:
        verdict, kernels = LOCAL, _with_near_field(draws, ground)
    else:
        verdict, kernels = UNDECIDED, _with_mode(draws)
    return Footprint(kernels, verdict, probability, noisy, persistence)


def _led_by(draws: Kernels, near: Floats, amplitudes: Floats) -> Kernels:
    near, amplitudes = np.vstack([near, draws.near]), np.vstack([amplitudes, draws.amplitudes])
    return replace(draws, near=near, amplitudes=amplitudes)


def _with_near_field(draws: Kernels, ground: Ground) -> Kernels:
    """The estimate is the mean near field of the half of the draws that have least beyond it."""
    fields = draws.in_near_field(ground)
    beyond = np.abs(draws.amplitudes @ (1 - draws.near_shares(ground).sum(axis=1)))
    fields = fields[beyond <= np.median(beyond)]
    alone = ~fields[:, 1:].any(axis=1)  # The centre cell.
    near = (fields[alone] if alone.mean() > 0.5 else fields).mean(axis=0)
    return _led_by(draws, near, np.zeros(len(draws.shapes)))


def _with_mode(draws: Kernels) -> Kernels:
    central = _densest(draws.totals)
    return _led_by(draws, draws.near[central].mean(axis=0), draws.amplitudes[central].mean(axis=0))


def _recentred(kernels: Kernels, covariate: CovariateState) -> Kernels:
    """Tempering is meant to widen the posterior, but it also drops lesser plumes.

    So the estimate moves back towards the untempered fit, with every other draw. The interval then
    holds both.
    """
    sharp = covariate.untempered_draws()
    weights = covariate.tempering * (np.arange(len(kernels)) % 2 == 0)[:, None]
    near = kernels.near + weights * (sharp.near.mean(axis=0) - kernels.near[0])
    shift = weights * (sharp.amplitudes.mean(axis=0) - kernels.amplitudes[0])
    return replace(kernels, near=near, amplitudes=kernels.amplitudes + shift)


def _densest(totals: Floats) -> Ints:
    """The draws around the mode of the total. Its mean is drawn out by tails that go unseen."""
    order = np.argsort(totals, kind="stable")
    count = max(int(_CENTRAL * len(order)), 1)
    start = np.argmin(totals[order[count - 1 :]] - totals[order[: len(order) - count + 1]])
    return np.asarray(order[start : start + count])
