"""The joint posterior over all covariates' kernels, given a model of the errors.

After whitening, the model is a linear regression with many columns. Those with a fixed normal
prior are integrated out. Then a Gibbs sampler takes the covariates in turn: it
integrates out one's outer cells too, and lets `sampler.py` choose among its plumes. That averages
over sets of plumes by their marginal likelihood (Hoeting et al. 1999).
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import comb
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from scipy.special import log_ndtr

from rastersar.core.arrays import Floats, Ints
from rastersar.covariance.vecchia import ErrorModel, by_rows, side_by_side
from rastersar.fitters.footprints.priors import PLUME_COUNT_PROBABILITIES, Prior
from rastersar.fitters.footprints.sampler import SLOTS, MarginalLikelihood, update_plumes

RESPONSE = 0  # Its column.
EVEN_SIGNS = float(np.log(0.5)), float(np.log(0.5))
_LEAST_BURN_IN = 8
_FILLINGS = np.log([p / comb(SLOTS, count) for count, p in enumerate(PLUME_COUNT_PROBABILITIES)])


class Regression:
    """The cross products of whitened (cells, columns), which start with the response.

    The columns stay in their parts, and are whitened band by band whenever they are needed. To
    keep the result would double the memory, and save no time.
    """

    def __init__(self, errors: ErrorModel, parts: Sequence[Any]) -> None:
        self.errors, self._parts, self.gram = errors, list[Any](), np.empty((0, 0))
        self.add(*parts)

    def add(self, *parts: Any) -> list[Ints]:
        """Returns where each part's columns now are."""
        count, weights = len(self.gram), self.errors.weights
        self._parts += (side_by_side([part], np.float32) for part in parts)

        def work(rows: slice) -> Floats:
            counted = rows.start + np.flatnonzero(weights[rows, 0])
            band = _whitened(self.errors[counted], self._parts)
            return np.asarray(band.T @ band[:, count:])

        ends = count + np.cumsum([part.shape[1] for part in parts])
        cross = np.asarray(sum(by_rows(work, (len(weights), ends[-1]))))
        self.gram = np.block([[self.gram, cross[:count]], [cross.T]])
        return np.split(np.arange(count, ends[-1]), ends[:-1] - count)

    def times(self, coefficients: Floats) -> Floats:
        """The whitened columns times (columns, fields). Only those that count are read."""
        ends = np.cumsum([part.shape[1] for part in self._parts[:-1]], dtype=int)
        used = coefficients.any(axis=1)
        pairs = zip(self._parts, np.split(used, ends), strict=True)
        parts = [part if own.all() else part.compress(own, 1) for part, own in pairs]
        products = np.empty((len(parts[0]), coefficients.shape[1]))

        def work(rows: slice) -> None:
            products[rows] = _whitened(self.errors[rows], parts) @ coefficients[used]

        list(by_rows(work, (len(products), used.sum())))
        return products


def _whitened(errors: ErrorModel, parts: Sequence[Any]) -> Floats:
    return np.hstack([errors.whiten(part) for part in parts], dtype=float)


@dataclass(frozen=True)
class KernelColumns:
    """Where one covariate's columns are in a `Regression`, and their priors."""

    centre: int
    outer: Ints
    plumes: Ints
    prior: Prior
    log_shape_priors: Floats  # Of the `plumes`.
    discrepancy: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    discrepancy_sd: float = 0.0
    departure: Ints = field(default_factory=lambda: np.empty(0, np.int64))  # Standard normal.
    signs: tuple[float, float] | None = None  # Their log prior, unless the near field gives it.


@dataclass(frozen=True)
class Draws:
    """A row each. The response's coefficient is -1."""

    coefficients: Floats
    outer_parts: Ints  # (draws, covariates): which part of `Prior.outer_cells` holds.


def normal_posterior(gram: Floats, prior: Floats) -> tuple[Floats, float]:
    """From a root R of the prior's covariance R R': the posterior's, and Occam's log factor."""
    values, vectors = np.linalg.eigh(prior.T @ gram @ prior)
    values = 1 + values.clip(0)
    return prior @ vectors / np.sqrt(values), -float(np.log(values).sum()) / 2


class Posterior:
    """`others` are the columns that belong to no kernel, with the standard deviations of theirs."""

    def __init__(
        self, regression: Regression, kernels: Sequence[KernelColumns], others: dict[int, float]
    ) -> None:
        self.regression, self.kernels, self._others, sds = regression, kernels, others, dict(others)
        for own in kernels:
            sds[own.centre] = own.prior.centre_sd
            sds |= dict.fromkeys(own.discrepancy.tolist(), own.discrepancy_sd)
            sds |= dict.fromkeys(own.departure.tolist(), 1.0)
        self.normal, self.prior_root = np.array(list(sds)), np.diag(list(sds.values()))
        gram = regression.gram
        self._root = normal_posterior(gram[np.ix_(self.normal, self.normal)], self.prior_root)[0]
        self._explained = self._root.T @ gram[self.normal]
        signed = (replace(own, signs=own.signs or self._signs(own)) for own in kernels)
        self.conditionals = [Conditional(gram, self._explained, own) for own in signed]

    def _signs(self, kernel: KernelColumns) -> tuple[float, float]:
        """The log prior of each sign of the plumes: the chance that a near field alone has it."""
        columns, gram = np.r_[self.normal, kernel.outer], self.regression.gram
        prior = block_diag(self.prior_root, kernel.prior.outer_cells[-1][0])
        prior[np.isin(columns, kernel.discrepancy)] = 0
        root = normal_posterior(gram[np.ix_(columns, columns)], prior)[0]
        summed = root[np.isin(columns, [kernel.centre, *kernel.outer])].sum(axis=0)
        z = summed @ root.T @ gram[columns, RESPONSE] / np.linalg.norm(summed)
        return float(log_ndtr(z)), float(log_ndtr(-z))

    def with_kernels(self, kernels: Sequence[KernelColumns]) -> "Posterior":
        return Posterior(self.regression, kernels, self._others)

    def draws(self, count: int, rng: np.random.Generator) -> Draws:
        """From a chain that starts without any plume, after a burn-in."""
        state, parts = np.zeros(self._explained.shape[1]), np.zeros(len(self.kernels), np.int64)
        state[RESPONSE] = -1
        slots, amplitudes = (np.full((len(parts), SLOTS), value) for value in (-1, 0.0))
        rows, chosen = np.empty((count, len(state))), np.empty((count, len(parts)), np.int64)
        for sweep in range(-max(count // 8, _LEAST_BURN_IN), count):
            for k, conditional in enumerate(self.conditionals):
                parts[k] = conditional.update(state, slots[k], amplitudes[k], parts[k], rng)
            rows[max(sweep, 0)], chosen[max(sweep, 0)] = state, parts
        noise = rng.standard_normal((count, len(self.normal)))
        rows[:, self.normal] = (noise - rows @ self._explained.T) @ self._root.T
        return Draws(rows, chosen)


class Conditional:
    """One covariate's outer cells and plumes, given those of all others.

    `explained` is a root of what the columns that were integrated out take from the `gram`.
    """

    def __init__(self, gram: Floats, explained: Floats, kernel: KernelColumns) -> None:
        self.kernel, self.columns = kernel, np.r_[kernel.outer, kernel.plumes]
        self._cross = gram[:, self.columns] - explained.T @ explained[:, self.columns]
        own, outer = self._cross[self.columns], len(kernel.outer)
        parts, shares = zip(*kernel.prior.outer_cells, strict=True)
        roots, occam = zip(*(normal_posterior(own[:outer, :outer], p) for p in parts), strict=True)
        self._roots, self._log_priors = np.array(roots), np.log(shares) + occam
        self._overlaps = self._roots.mT @ own[:outer, outer:]
        self._precisions = own[outer:, outer:] - self._overlaps.mT @ self._overlaps
        self._plume_sds = kernel.prior.plume_sds
        self._alone: tuple[MarginalLikelihood, Floats] | None = None

    def evidence(self, state: Floats) -> tuple[MarginalLikelihood, Floats]:
        """For its plumes, given the others' part of `state`. Also the outer cells' white scores."""
        others = state.copy()
        others[self.columns] = 0
        used, outer = np.flatnonzero(others), len(self.kernel.outer)
        if len(used) == 1 and self._alone:  # Only the response is in, as it was before.
            return self._alone
        scores = -others[used] @ self._cross[used]
        white = scores[:outer] @ self._roots
        evidence = MarginalLikelihood(
            self._log_priors + np.square(white).sum(axis=1) / 2,
            self._precisions,
            scores[outer:] - (white[:, None] @ self._overlaps)[:, 0],
            self.kernel.log_shape_priors,
            _FILLINGS,
            self._plume_sds,
            self.kernel.signs or EVEN_SIGNS,
        )
        self._alone = (evidence, white) if len(used) == 1 else None
        return evidence, white

    def update(
        self, state: Floats, slots: Ints, amplitudes: Floats, part: int, rng: np.random.Generator
    ) -> int:
        """One Gibbs step, in place. Returns the part of the outer cells' prior that now holds."""
        evidence, white = self.evidence(state)
        random = rng.random((SLOTS, 3)), rng.standard_normal((SLOTS, SLOTS))
        part = update_plumes(evidence, slots, amplitudes, part, *random)
        plumes = np.bincount(slots + 1, amplitudes, 1 + len(self.kernel.plumes))[1:]
        outer = white[part] - self._overlaps[part] @ plumes + rng.standard_normal(white.shape[1])
        state[self.kernel.outer], state[self.kernel.plumes] = self._roots[part] @ outer, plumes
        return part
