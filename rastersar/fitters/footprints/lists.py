"""The strengths of point sources without a wind: a regression on each point's own footprint.

The kernels come first, from the lists as they are. If the data then reject a list, the kernels are
estimated once more, from the sources' new strengths.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from scipy.special import chdtri

from rastersar.core.arrays import Floats
from rastersar.fitters.factors import drawn_amounts, mistaken
from rastersar.fitters.footprints import priors
from rastersar.fitters.footprints.columns import smooth_errors
from rastersar.fitters.footprints.errors import block_sums, dispersion
from rastersar.fitters.footprints.estimator import DRAWS, KernelFit
from rastersar.fitters.footprints.posterior import Regression, normal_posterior
from rastersar.terms.footprint import Footprint
from rastersar.terms.sources import Source
from rastersar.terms.strengths import Strengths

_WIDEST = 10.0  # The standard deviation of a factor that the data say nothing of.
_TEST_LEVEL = 0.01  # A list that is rejected by chance costs only time.


@dataclass(frozen=True, eq=False)
class Weighed:
    """A list's `strengths`, and what each row of its kernels must be multiplied by to suit them."""

    strengths: Strengths
    scales: Floats
    is_rejected: bool

    def applied_to(self, footprint: Footprint) -> Footprint:
        return replace(footprint.times(self.scales), strengths=self.strengths)


def fit_with_lists(
    estimate: Callable[[Sequence[Source]], KernelFit],
    sources: Sequence[Source],
    lists: Mapping[int, Strengths],
    sds: Floats,
    seed: int,
) -> tuple[KernelFit, dict[int, Weighed]]:
    """`lists` have factors of 1, and `sds` standardise the covariates."""
    fit, rng = estimate(sources), np.random.default_rng([seed, 1])
    found = {k: _weighed(fit, k, own, sds[k], rng) for k, own in lists.items()}
    if any(own.is_rejected for own in found.values()):
        lists = {k: own.strengths for k, own in found.items()}
        fit = estimate([lists[k].of(own) if k in lists else own for k, own in enumerate(sources)])
        found = {k: _weighed(fit, k, own, sds[k], rng) for k, own in lists.items()}
    return fit, found


def _weighed(
    fit: KernelFit, k: int, own: Strengths, sd: float, rng: np.random.Generator
) -> Weighed:
    """The `fit` has had the first row of factors. Its kernels' draws know the scale of all."""
    used = slice(None) if own.listed[-1] else slice(-1)
    before, columns = own.factors[0, used], _columns(fit, k, own, sd)
    precision, score, plain = _likelihood(fit, k, columns, before)
    ridged = precision + np.eye(len(before)) / _WIDEST**2
    step = np.linalg.solve(ridged, score - precision @ before)
    ones = np.ones(len(before))
    draws, spreads = drawn_amounts(ridged, before + step, ones, 0 * ones.astype(int), DRAWS, rng)
    draws = np.vstack([draws.mean(axis=0), draws])
    weights = (plain @ before).clip(1e-300)
    draws /= (draws @ weights / (before @ weights))[:, None]
    if not own.listed[-1]:
        draws = np.c_[draws, draws @ own.listed[:-1] / own.listed.sum()]
    strengths, scales = own.with_amounts(draws, np.r_[spreads.mean(), spreads[:, 0]])
    return Weighed(strengths, scales, step @ precision @ step > chdtri(len(step), _TEST_LEVEL))


def _columns(fit: KernelFit, k: int, own: Strengths, sd: float) -> Floats:
    """For a factor of 1. If the points are all that the area has, they share what lies beyond."""
    design, kernel, before = fit.covariates[k].design, fit.covariates[k].kernel, own.factors[0]
    points = design.of_cells(kernel, own.cells) * (own.listed[:-1] / sd).astype(np.float32)
    rest = (design.of_kernels(kernel[None])[:, 0] - points @ before[:-1]) / before[-1]
    if own.listed[-1]:
        return np.column_stack([points, rest])
    return np.asarray(points + np.outer(rest, own.listed[:-1] / own.listed.sum()))


def _likelihood(
    fit: KernelFit, k: int, columns: Floats, before: Floats
) -> tuple[Floats, Floats, Floats]:
    """Of the factors: the precision, the score at 0, and the precision if nothing else could move.

    All kernels may shift beside them, so that the misfit of a plume does not pass for a factor.
    """
    sample, errors, whole = fit.sample, fit.rounds.errors, columns @ before
    smooth = smooth_errors(sample, fit.covariates)
    others = [np.ones(len(whole)), smooth]
    roots = [priors.INTERCEPT_SD, np.eye(smooth.shape[1])]
    for j, own in enumerate(fit.covariates):
        shifts = own.shifts
        if j == k:  # What merely scales the kernel is left to the factors.
            white = errors.whiten(np.c_[whole, shifts]).astype(float)
            along = white[:, 0] @ white / max(white[:, 0] @ white[:, 0], 1e-300)
            shifts = shifts - np.outer(whole, along[1:])
        others.append(shifts)
        roots.append(own.shift_root)
    given, count = np.column_stack(others), 1 + len(before)
    regression = Regression(errors, [sample.response[:, None], columns, given])
    gram = regression.gram
    root = normal_posterior(gram[count:, count:], block_diag(*roots))[0]
    explained = root.T @ gram[count:, :count]
    rest = gram[:count, :count] - explained.T @ explained
    factors: Any = np.linalg.solve(rest[1:, 1:] + np.eye(count - 1), rest[1:, 0] + before)
    residuals = (
        sample.response - columns @ factors - given @ (root @ explained @ np.r_[1, -factors])
    )
    rest /= dispersion(sample, errors, residuals, whole[:, None], smooth)
    scores = block_sums(sample, errors.whiten(columns) * errors.whiten(residuals[:, None]))
    plain = gram[1:count, 1:count]
    sds = _unlikeness(scores, np.diag(plain), factors) * factors.clip(0)
    more = np.diag(sds**2) + mistaken(plain, factors.clip(0))
    looser = np.linalg.solve(np.eye(count - 1) + rest[1:, 1:] @ more, rest[1:])
    return looser[:, 1:], looser[:, 0], plain


def _unlikeness(scores: Floats, informations: Floats, factors: Floats) -> float:
    """No two plumes are alike, so a factor has an error in proportion to it. This is that share.

    It is what the (blocks, sources) `scores` vary by beyond their `informations`: a sandwich.
    """
    excess = np.square(scores).sum(axis=0) / informations.clip(1e-300) - 1
    return float(np.sqrt(max(excess.sum(), 0) / max(informations @ factors.clip(0) ** 2, 1)))
