"""One date in a fit: its random effects, and what it says of the unknowns that all dates share.

Each step is Gauss and Newton's, as in Lindstrom and Bates (1990). A Schur complement takes out the
date's own unknowns, so the time grows as the dates do.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from rastersar.core.arrays import Floats, Ints
from rastersar.core.patches import Box
from rastersar.fitters.wind.image import Image
from rastersar.fitters.wind.state import COMMON, OF_SOURCES, State
from rastersar.terms.wind import paths as at
from rastersar.terms.wind.air import Air
from rastersar.terms.wind.paths import Paths
from rastersar.terms.wind.points import PointPlumes
from rastersar.terms.wind.rasters import RasterPlume

_LONGEST_STEP = 0.5
_LOOSEST = 4.0  # The most by which a weak wind widens the prior of its correction.


@dataclass(frozen=True, eq=False)
class Evidence:
    """A quadratic log-likelihood of a step in a `State.vector`.

    `plain` is the precision that the amounts would have if all else were known.
    """

    precision: Floats
    score: Floats
    plain: Floats
    dates: int = 1

    def __add__(self, other: "Evidence") -> "Evidence":
        return Evidence(*(getattr(self, key) + getattr(other, key) for key in vars(self)))


class Day:
    """`static` is (rows, columns, layers): those that do not follow the wind.

    `effects` has a row of numbers for the date, and then one for each source.
    """

    def __init__(self, date: int, image: Image, air: Air, static: Any, sources: int) -> None:
        self.date, self.image, self.air, self.static = date, image, air, static
        self.effects = np.zeros((1 + sources, at.NUMBERS))
        self.blur = 0.0

    def paths(self, state: State, sources: slice) -> Paths:
        numbers = state.shapes + self.effects[0] + self.effects[1:]
        return Paths(self.air, numbers, state.period, self.blur).only(sources)

    def _points(self, state: State) -> PointPlumes | None:
        paths = self.paths(state, slice(len(state.rasters), None))
        return PointPlumes(paths, state.places) if len(state.places) else None

    def plumes(self, state: State, amounts: Floats) -> Floats:
        """The sum of all, with these amounts."""
        total, count = np.zeros(self.air.shape), len(state.rasters)
        for k in np.flatnonzero(amounts[:count]).tolist():
            plume = RasterPlume(self.paths(state, slice(k, k + 1)))
            total += amounts[k] * plume.total(*state.rasters[k](self.date))
        if points := self._points(state):
            total += points.total(amounts[count:], Box.of(self.air.shape))
        return np.asarray(total * self.air.metric.per_km2)

    def residuals(self, state: State) -> Floats:
        rest = self.image.values - self.plumes(state, state.amounts) - self.static @ state.slopes
        return np.asarray(rest)

    def fit_errors(self, state: State) -> None:
        """Roughly, while the plumes are blurred."""
        plumes, others = self.plumes(state, state.amounts), self.static @ state.slopes
        self.image.fit_errors(plumes, others, rough=self.blur > 0)

    def evidence(self, state: State, sds: Floats) -> Evidence:
        """`sds` has those of a date's effects and of a plume's. Call it before the next three."""
        gram, count = self._gram(state), len(state) * at.NUMBERS
        # Derivatives are for an amount of 1. The date's are the sums over its plumes.
        sizes = np.r_[np.repeat(state.amounts.clip(0), at.NUMBERS), np.ones(len(gram) - count)]
        summing = np.kron(state.amounts.clip(0), np.eye(at.NUMBERS))
        sums = summing @ gram[:count]
        gram = np.block([[sums[:, :count] @ summing.T, sums], [sums.T, gram]])
        sizes, place = np.r_[np.ones(at.NUMBERS), sizes], np.arange(self.effects.size)
        self._sds = self._own_sds(state, sds)
        self._free = free = np.flatnonzero(self._sds)
        by_source = place.reshape(self.effects.shape)[1:, OF_SOURCES].ravel()
        shared = np.r_[COMMON, by_source, np.arange(len(place), len(gram))]  # The residuals last.
        # The date's own unknowns are taken in units of their prior.
        own, scales, amounts = sizes[free] * self._sds.flat[free], sizes[shared], state.amounts_at
        scales[amounts] = 1
        inner = gram[np.ix_(free, free)] * np.outer(own, own) + np.eye(len(free))
        cross = gram[np.ix_(free, shared)] * np.outer(own, scales)
        cross[:, -1] -= self._in_sds()
        self._root = cholesky(inner, lower=True, overwrite_a=True, check_finite=False)
        self._cross = solve_triangular(self._root, cross, lower=True, check_finite=False)
        plain = gram[np.ix_(shared, shared)] * np.outer(scales, scales)
        self._cost = plain[-1, -1] / 2 + self._penalty()
        rest = plain - self._cross.T @ self._cross
        return Evidence(rest[:-1, :-1], rest[:-1, -1], plain[np.ix_(amounts, amounts)])

    def change(self, step: Floats) -> Floats:
        """To the best effects, once the shared unknowns have taken this `step`."""
        own = solve_triangular(self._root, self._cross @ np.r_[-step, 1], lower=True, trans="T")
        change = np.zeros(self.effects.shape)
        change.flat[self._free] = own * self._sds.flat[self._free]
        return change.clip(-_LONGEST_STEP, _LONGEST_STEP)

    def gain(self, state: State, change: Floats, share: float) -> float:
        """In the log posterior since `evidence`, in a `state`, after a `share` of a `change`."""
        before, self.effects = self.effects, self.effects + share * change
        residuals = self.residuals(state)
        white = self.image.whitened(np.dstack([residuals, np.ones(residuals.shape)]))
        gram, cost, self.effects = white.T @ white, self._penalty(), before
        return float(self._cost - cost - (gram[0, 0] - gram[0, 1] ** 2 / gram[1, 1]) / 2)

    def _in_sds(self) -> Floats:
        return np.asarray(self.effects.flat[self._free] / self._sds.flat[self._free])

    def _penalty(self) -> float:
        return float(np.square(self._in_sds()).sum() / 2)

    def variation(self, sds: Floats, root: Floats) -> Floats:
        """(2, 2, numbers): for the date and for its plumes, the effects' squares and their worth.

        An effect is worth the share of its variance that the data remove. `root` times its
        transpose is the covariance of the shared unknowns.
        """
        inverse = solve_triangular(self._root, np.eye(len(self._root)), lower=True, trans="T")
        left = np.square(inverse).sum(axis=1)
        left += np.square(inverse @ (self._cross[:, :-1] @ root)).sum(axis=1)
        squares, worth = np.zeros((2, *self.effects.shape))
        squares.flat[self._free], worth.flat[self._free] = self._in_sds() ** 2, 1 - left
        squares, worth = (np.array([own[0], own[1:].sum(axis=0)]) for own in (squares, worth))
        return np.array([squares * sds**2, worth])

    def _own_sds(self, state: State, sds: Floats) -> Floats:
        """Where the wind is weaker than elsewhere, its direction means less."""
        own = np.vstack([sds[0], np.tile(sds[1], (len(state), 1))])
        weakness = self.air.speed / np.abs(self.air.at(state.places)).clip(1e-9)
        own[1 + len(state.rasters) :, at.SPEED :] *= weakness.clip(1, _LOOSEST)[:, None]
        return own

    def _gram(self, state: State) -> Floats:
        """Whitened, and about the date's level: each plume's derivatives, the static layers, and
        the residuals."""
        count, area = len(state.rasters), self.air.metric.per_km2.astype(np.float32)
        planes = [
            RasterPlume(self.paths(state, slice(k, k + 1))).columns(*own(self.date))
            for k, own in enumerate(state.rasters)
        ]
        rest = self.image.values - self.static @ state.slopes
        others = np.dstack([self.static, rest, np.ones(rest.shape)])
        last = len(state) * at.NUMBERS + np.arange(others.shape[2])
        gram, points = np.zeros((1 + last[-1],) * 2), self._points(state)
        for tile in self.image.tiles:
            some, parts = np.arange(count), [tile.of(own) for own in planes]
            if points:
                reaching = points.reaching(tile.box)
                own = points.columns(reaching, tile.box, tile.known)
                some, parts = np.r_[some, count + reaching], [*parts, own.reshape(len(own), -1)]
            columns = np.hstack([*parts, tile.of(others)], dtype=np.float32)
            used: Ints = np.add.outer(some * at.NUMBERS, np.arange(at.NUMBERS)).ravel()
            columns[:, : len(used)] *= tile.of(area)[:, None]
            columns[:, -2] -= columns[:, : len(used) : at.NUMBERS] @ state.amounts[some]
            white, used = tile.errors.whiten(columns).astype(float), np.r_[used, last]
            gram[np.ix_(used, used)] += white.T @ white
        gram -= np.outer(gram[-1], gram[-1] / gram[-1, -1])
        return gram[:-1, :-1]
