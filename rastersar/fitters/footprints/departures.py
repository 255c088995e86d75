"""How each covariate departs from one straight effect, given the kernels and the errors.

Given its kernel K, that is a penalised regression on K * (each layer of its basis). All kernels may
shift beside it, so that the misfit of a plume does not pass for a bend.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from scipy.special import expit, logit

from rastersar.core.arrays import Floats, Ints
from rastersar.covariance.vecchia import ErrorModel, side_by_side
from rastersar.fitters.footprints import priors
from rastersar.fitters.footprints.bases import Basis, Departure
from rastersar.fitters.footprints.columns import INTERCEPT, smooth_errors
from rastersar.fitters.footprints.covariate import Covariate
from rastersar.fitters.footprints.errors import block_sums, dispersion
from rastersar.fitters.footprints.pieces import Sample
from rastersar.fitters.footprints.posterior import RESPONSE, Regression, normal_posterior
from rastersar.fitters.footprints.ridge import Ridge
from rastersar.runtime.parallel import MOST_AT_ONCE, ordered_map, workers

LEAST_DEPARTURE = 0.1  # Of the standard deviation of the whole effect, for it to matter.
_DRAWS = 200


@dataclass(frozen=True, eq=False)
class _Part:
    """Places in the regression, and a root of their coefficients' prior covariance."""

    places: Ints
    root: Floats


@dataclass(frozen=True, eq=False)
class _Trial:
    """Of one covariate under one kernel. `coefficients` are for all columns of the regression."""

    departure: Departure
    layers: _Part
    coefficients: Floats


class Departures:
    """One step for all covariates that have a basis.

    `found` has those that depart, and `probabilities` are for all. If there are any, `fitted` is
    what the covariates then add to each cell, and `smooth` what the smooth errors do.
    """

    def __init__(
        self,
        sample: Sample,
        errors: ErrorModel,
        covariates: Sequence[Covariate],
        bases: Mapping[int, Basis],
        rng: np.random.Generator,
    ) -> None:
        self._sample, self._covariates, self._bases, self._rng = sample, covariates, bases, rng
        self._parts = [sample.response[:, None]]
        smooth = smooth_errors(sample, covariates)
        sds = np.r_[priors.INTERCEPT_SD, np.ones(smooth.shape[1])]
        self._errors = _Part(self._added(np.c_[np.ones(len(smooth)), smooth]), np.diag(sds))
        self._shifts = [_Part(self._added(own.shifts), own.shift_root) for own in covariates]
        tried = ordered_map(self._candidates, range(len(covariates)), workers(None, MOST_AT_ONCE))
        self._kernels = [[(one, self._added(columns)) for one, columns in own] for own in tried]
        self._columns, self._parts = side_by_side(self._parts, np.float32), []
        self._variances = _variances(self._columns)
        self._regression = Regression(errors, [self._columns])
        self._layers = [self._as_before(k, own[0][1]) for k, own in enumerate(self._kernels)]
        self.found, self.probabilities = dict[int, Departure](), dict[int, float]()
        coefficients, places = self._choose(), self._errors.places
        self.smooth = self._columns[:, places[1:]] @ coefficients[places[1:]]
        fitted = np.einsum("ij,j->i", self._columns, coefficients)  # It casts without a copy.
        self.fitted = fitted - self.smooth - coefficients[INTERCEPT]

    def _added(self, columns: Floats) -> Ints:
        start = sum(part.shape[1] for part in self._parts)
        self._parts.append(columns.astype(np.float32, copy=False))
        return np.arange(start, start + columns.shape[1])

    def _candidates(self, k: int) -> list[tuple[Floats, Floats]]:
        """Kernels, and the layers under each. A straight fit may have missed a bent effect.

        Waves are not tried under a plume that was not found: they could draw any smooth background.
        """
        own, basis = self._covariates[k], self._bases.get(k)
        if not basis:
            return [(own.kernel, own.design.of_kernels(own.kernel[None]))]
        kernels = [own.kernel]
        if not own.departure:
            kernels += [1.0 * (own.window.cells == 0), *[own.round_kernels[1]] * bool(basis.curve)]
        return [(one, own.design.of_layers(*basis.layers, one)) for one in kernels]

    def _as_before(self, k: int, places: Ints) -> _Part:
        if own := self._covariates[k].departure:
            return _Part(places, np.c_[own.steps, priors.LINE_SD * own.weights])
        return self._line(places)

    def _line(self, places: Ints) -> _Part:
        sd = priors.LINE_SD / max(float(self._variances[places[0]] ** 0.5), 1e-12)
        return _Part(places[:1], np.full((1, 1), sd))

    def _choose(self) -> Floats:
        """The clearest first, since covariates that go together would all claim one bend.

        All effects by region are kept, so those are ranked only once.
        """
        left, coefficients = list(self._bases), np.zeros(self._columns.shape[1])
        curves, trials = any(basis.curve for basis in self._bases.values()), dict[int, _Trial]()
        while left:
            trials |= {k: self._best_trial(k) for k in (left if curves or not trials else left[:1])}
            self.probabilities |= {k: trials[k].departure.probability for k in left}
            left = [k for k in left if self.probabilities[k] > 0.5 or not curves]
            if curves or not self.found:
                left.sort(key=lambda k: -trials[k].departure.ridge.log_bayes_factor)
            if left:
                k = left.pop(0)
                self.found[k], self._layers[k] = trials[k].departure, trials[k].layers
                coefficients = trials[k].coefficients
        return coefficients

    def _best_trial(self, k: int) -> _Trial:
        trials = [self._trial(k, *own) for own in self._kernels[k]]
        return max(trials, key=lambda trial: trial[0])[1]()

    def _root(self, parts: Sequence[_Part]) -> Floats:
        root = np.zeros((self._columns.shape[1], sum(part.root.shape[1] for part in parts)))
        root[np.concatenate([part.places for part in parts])] = block_diag(*(p.root for p in parts))
        return root

    def _trial(self, k: int, kernel: Floats, places: Ints) -> tuple[float, Callable[[], _Trial]]:
        """Its log evidence, and what completes it. That takes passes over the cells."""
        gram, bends, shift = self._regression.gram, places[1:], self._shifts[k]
        layer, own = np.zeros(len(gram)), self._covariates[k].departure
        layer[places if own else places[0]] = own.weights if own else 1
        # A shift that merely scales the kernel would vie with the weights, so it loses that part.
        along = np.zeros(len(gram))
        along[shift.places] = gram[shift.places] @ layer / max(float(layer @ gram @ layer), 1e-300)
        shifts = self._root([shift])
        shifts -= np.outer(layer, along @ shifts)
        others = [
            p
            for j, pair in enumerate(zip(self._shifts, self._layers, strict=True))
            if j != k
            for p in pair
        ]
        prior = np.c_[shifts, self._root([self._errors, self._line(places), *others])]
        root, occam = normal_posterior(gram, prior)
        explained = root.T @ gram[:, (used := np.r_[RESPONSE, bends])]

        def coefficients(weights: Floats) -> Floats:
            rows = (explained[:, 0] - weights @ explained[:, 1:].T) @ root.T
            rows[..., bends] += weights
            return np.asarray(rows)

        rest, sds = gram[np.ix_(used, used)] - explained.T @ explained, self._sds(k, bends)
        first, errors = Ridge(rest, sds, priors.DEPARTURE_SDS), self._regression.errors

        def completed() -> _Trial:
            fitted = self._columns @ coefficients(first.mean).astype(np.float32)
            bend, line = self._columns[:, bends] @ first.mean[:, None], self._columns[:, places[:1]]
            scale = dispersion(self._sample, errors, self._sample.response - fitted, bend, line)
            ridge = Ridge(rest / scale, sds, priors.DEPARTURE_SDS)
            rows = coefficients(np.vstack([ridge.mean, ridge.draws(_DRAWS, self._rng)]))
            weights = rows[:, places] + np.outer(rows @ along, layer[places])
            layers = _Part(places, block_diag(self._line(places).root, np.diag(ridge.sds)))
            scores = partial(self._scores, used, root @ explained, scale)
            departure = self._departure(k, kernel, places, ridge, weights, scores)
            return _Trial(departure, layers, rows[0])

        gain = float(explained[:, 0] @ explained[:, 0]) / 2
        return first.log_bayes_factor + occam + gain, completed

    def _scores(self, used: Ints, explained: Floats, scale: float) -> Floats:
        """Of the `used` columns with the first, once the others have `explained` a part of each."""
        rest = self._regression.times(np.eye(len(explained))[:, used] - explained)
        return block_sums(self._sample, rest[:, 1:] * rest[:, :1] / scale)

    def _sds(self, k: int, bends: Ints) -> Floats:
        """Those with which the departure would be as large as the whole response."""
        sds = self._bases[k].sds[:, : len(bends)]
        variances = sds**2 @ self._variances[bends]
        return np.asarray(sds / np.sqrt(variances[:, None]).clip(1e-12))

    def _departure(
        self,
        k: int,
        kernel: Floats,
        places: Ints,
        ridge: Ridge,
        rows: Floats,
        scores: Callable[[], Floats],
    ) -> Departure:
        """`rows` are the weights' estimate, and then their draws."""
        covariance = self._bases[k].covariance[: len(places), : len(places)]
        whole, bent = (
            np.sqrt(np.sum(a @ covariance * a, 1)) for a in (rows, rows * (places > places[0]))
        )
        matters = np.mean(bent[1:] > LEAST_DEPARTURE * whole[1:])
        probability = float(
            matters * expit(ridge.log_bayes_factor + logit(priors.CURVE_PROBABILITY))
        )
        size, weights = whole[0], rows[0] / whole[0]
        steps = block_diag(1.0, np.diag(ridge.sds) / size)
        variates = np.r_[0, rows[0, 1:] / ridge.sds]
        along = weights @ self._regression.gram[np.ix_(places, places)]
        steps -= np.outer(weights, along @ steps / (along @ weights))
        columns = size * self._columns[:, places] @ steps
        return Departure(
            weights, size * kernel, variates, steps, columns, ridge, probability, scores
        )


def _variances(columns: Any) -> Floats:
    """In double precision, without a copy in that."""
    squares = np.einsum("ij,ij->j", columns, columns, dtype=float) / len(columns)
    return np.asarray((squares - columns.mean(0, float) ** 2).clip(0))
