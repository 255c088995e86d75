"""The whitened regression on one covariate's near field and plumes, and its posterior.

The design has (cells, 21) columns for the near field, a few for the intercept and the other
covariates, and (cells, shapes) for the plumes. The first two kinds have normal priors and are
integrated out. That leaves a marginal likelihood for each set of plumes (Hoeting et al. 1999).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import comb
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr

from rastersar.core.arrays import Floats, Ints
from rastersar.fitters.footprints.error_model import ErrorModel, products
from rastersar.fitters.footprints.plumes import NEAR
from rastersar.fitters.footprints.sampler import SLOTS, MarginalLikelihood, sample

# The near field's priors: the standard deviation of the 20 outer cells, in units of the covariate's
# scale, and the probability. Under the first, the near field is the centre cell alone.
_NEAR_PRIORS = (1e-7, 0.55), (0.01, 0.15), (0.04, 0.15), (0.16, 0.15)
_PLUME_COUNTS = 0.5, 0.27, 0.15, 0.08  # The prior probability of none, one, two and three.
FURTHER = 0.8, 0.3  # The prior scales of a second and a third plume, over the size of the effect.
_BURN_IN = 8


def near_priors(centre: float, unit: float, noisy: bool) -> list[tuple[Floats, float]]:
    """The standard deviations of the 21 cells under each prior, and its probability.

    `noisy` data cannot pay for 20 free cells, and would take a short plume for a blur or a shift.
    So their faintest prior gives way to one on the eight adjacent cells.
    """
    outer = np.arange(len(NEAR)) > 0
    priors = [(np.where(outer, sd * unit, centre), share) for sd, share in _NEAR_PRIORS]
    if noisy:
        adjacent = np.where(np.abs(NEAR).max(axis=1) <= 1, priors[-1][0], priors[0][0])
        priors = [priors[0], (adjacent, priors[1][1]), *priors[2:]]
    return priors


@dataclass(frozen=True)
class Prior:
    """The `scale` of the first plume's amplitude, the effect's `size` so far, each shape's log."""

    scale: float
    size: float
    shapes: Floats
    near: Sequence[tuple[Floats, float]]  # The near field's, from `near_priors`.
    follows_near_field: bool = True  # Do the plumes have the sign of the effect within it?


@dataclass(frozen=True)
class Draws:
    """A row each. `fixed` are the coefficients of the near field, and then of the other columns."""

    fixed: Floats
    amplitudes: Floats  # (draws, shapes)
    priors: Ints  # Which of the near field's.
    slots: Ints  # (draws, SLOTS): the shapes in use, or -1.

    @property
    def near(self) -> Floats:
        return self.fixed[:, : len(NEAR)]

    @property
    def usual_prior(self) -> int:
        return int(np.bincount(self.priors).argmax())


class Regression:
    """`fixed` (cells, columns) starts with the near field. `scales` are the others' priors."""

    def __init__(
        self, errors: ErrorModel, response: Floats, fixed: Any, scales: Floats, plumes: Any
    ) -> None:
        self.errors, self.scales = errors, scales
        self.base = errors.whiten(np.column_stack([response, fixed]))
        self.base_gram = products(self.base, self.base)
        self.plumes = errors.whiten(plumes)
        self.cross, self.gram = (products(a, self.plumes) for a in (self.base, self.plumes))

    def add(self, columns: Any) -> None:
        """More plumes."""
        new = self.errors.whiten(columns)
        between = products(new, self.plumes).T
        self.gram = np.block([[self.gram, between], [between.T, new.T @ new]])
        self.cross = np.hstack([self.cross, self.base.T @ new])
        self.plumes = np.hstack([self.plumes, new])


@dataclass(frozen=True)
class Conditional:
    """The fixed coefficients under one prior: their `mean` without plumes, and covariance."""

    mean: Floats
    covariance: Floats


class Posterior:
    """Under a likelihood that is raised to the power 1 / `temperature`."""

    def __init__(self, regression: Regression, prior: Prior, temperature: float = 1.0) -> None:
        self.regression, self.prior, self.temperature = regression, prior, temperature
        gram, cross = regression.base_gram / temperature, regression.cross / temperature
        self.fixed, self.slopes, without = list[Conditional](), [], []
        for near, probability in prior.near:
            scales = np.r_[near, regression.scales]
            precision = gram[1:, 1:] * np.outer(scales, scales) + np.eye(len(scales))
            values, vectors = np.linalg.eigh(precision)
            values = np.maximum(values, 1)
            covariance = vectors / values @ vectors.T * np.outer(scales, scales)
            mean = covariance @ gram[1:, 0]
            self.fixed.append(Conditional(mean, covariance))
            self.slopes.append(covariance @ cross[1:])
            without.append(np.log(probability) + (mean @ gram[1:, 0] - np.log(values).sum()) / 2)
        # Plumes go the way of the effect within the near field, as far as that is known.
        freest, near_field = self.fixed[-1], slice(len(NEAR))
        variance = max(freest.covariance[near_field, near_field].sum(), 1e-300)
        self.near_z = prior.follows_near_field * freest.mean[near_field].sum() / variance**0.5
        self.evidence = MarginalLikelihood(
            np.array(without),
            np.array([regression.gram / temperature - cross[1:].T @ s for s in self.slopes]),
            np.array([cross[0] - fixed.mean @ cross[1:] for fixed in self.fixed]),
            prior.shapes,
            np.log([p / comb(SLOTS, count) for count, p in enumerate(_PLUME_COUNTS)]),
            np.r_[prior.scale, prior.size * np.array(FURTHER)],
            float(ndtr(self.near_z)),
        )

    def strengths(self, near_prior: int) -> Floats:
        """Each shape's amplitude in standard errors, if it were the only plume."""
        precision = np.diag(self.evidence.precision[near_prior]).clip(0) + self.prior.scale**-2
        return np.asarray(self.evidence.scores[near_prior] / np.sqrt(precision))

    @property
    def sign(self) -> float:
        """The likelier one of the plumes."""
        strengths = self.strengths(0)
        odds = [log_ndtr(s * self.near_z) + (s * strengths).clip(0).max() ** 2 / 2 for s in (1, -1)]
        return 1.0 if odds[0] >= odds[1] else -1.0

    def draws(self, count: int, rng: np.random.Generator, widen: float = 1.0) -> Draws:
        """`widen` multiplies the variance of the fixed coefficients, given the plumes."""
        sweeps = count + _BURN_IN
        random = rng.random((sweeps, SLOTS, 3)), rng.standard_normal((sweeps, SLOTS, SLOTS))
        priors, slots, sizes = sample(self.evidence, self.sign, *random)
        priors, slots, sizes = priors[_BURN_IN:], slots[_BURN_IN:], sizes[_BURN_IN:]
        amplitudes = np.zeros((count, len(self.prior.shapes)))
        np.add.at(amplitudes, (np.arange(count)[:, None], slots), sizes)
        fixed = np.sqrt(widen) * rng.standard_normal((count, len(self.fixed[0].mean)))
        for index in np.unique(priors):
            rows, own = priors == index, self.fixed[index]
            scale = np.sqrt(np.diag(own.covariance))
            correlation = own.covariance / np.outer(scale, scale) + 1e-10 * np.eye(len(scale))
            fixed[rows] = fixed[rows] @ np.linalg.cholesky(correlation).T * scale
            fixed[rows] += own.mean - amplitudes[rows] @ self.slopes[index].T
        fixed[priors == 0, 1 : len(NEAR)] = 0
        return Draws(fixed, amplitudes, priors, slots)

    def expected(self, draws: Draws) -> tuple[Floats, Floats]:
        """The means of the fixed coefficients and of the amplitudes, without the former's noise."""
        means = np.array([self.fixed[index].mean for index in draws.priors])
        for index in np.unique(draws.priors):
            rows = draws.priors == index
            means[rows] -= draws.amplitudes[rows] @ self.slopes[index].T
        return means.mean(axis=0), draws.amplitudes.mean(axis=0)

    def inflations(self, draws: Draws) -> tuple[float, float]:
        """Sandwich over model variance: of the total, and of the near field's sum given the plumes.

        The total's influence function is that of a normal prior on every shape's amplitude, as wide
        as the draws and the prior make it.
        """
        regression, index = self.regression, draws.usual_prior
        fixed, amplitudes = self.expected(draws)
        residuals = regression.base @ np.r_[1, -fixed] - regression.plumes @ amplitudes
        summed = 1.0 * (np.arange(len(fixed)) < len(NEAR))
        near = self.fixed[index].covariance @ summed
        variances = np.mean(draws.amplitudes**2, axis=0)
        variances += (min(FURTHER) * self.prior.size) ** 2 * np.exp(self.prior.shapes) + 1e-12
        precision = self.evidence.precision[index] + np.diag(1 / variances)
        far = np.linalg.solve(precision, 1 - summed @ self.slopes[index])

        def along(of_fixed: Floats, of_plumes: Floats) -> float:
            given = np.r_[0, of_fixed - self.slopes[index] @ of_plumes]
            influence = regression.base @ given + regression.plumes @ of_plumes
            return regression.errors.inflation(influence, residuals)

        return along(near, far), along(near, 0 * far)
