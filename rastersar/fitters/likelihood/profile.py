"""The likelihood of one set of moments, as a surface on which to climb."""

from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from rastersar.core.arrays import Floats, Ints, Mask
from rastersar.core.stencil import offsets
from rastersar.fitters.likelihood.moments import Layout, Partialled
from rastersar.fitters.likelihood.newton import eliminate, maximise
from rastersar.fitters.likelihood.objective import PAIRS, Objective, Slope, loss

SPREADS, LOCAL, BOTH = "b", "g", "gb"
_FREE = np.empty(0)


@dataclass(frozen=True)
class Terms:
    """The role of each covariate, and whether there is an M."""

    roles: tuple[str, ...]
    pairs: bool = False

    @classmethod
    def of(cls, form: str, covariates: int) -> "Terms":
        """The most that a form may have."""
        role = {"lag": SPREADS, "error": LOCAL}.get(form, BOTH)
        return cls((role,) * covariates, form in ("general", "auto"))

    @property
    def spreads(self) -> bool:
        return any(SPREADS in role for role in self.roles)

    def with_role(self, covariate: int, role: str) -> "Terms":
        return replace(self, roles=(*self.roles[:covariate], role, *self.roles[covariate + 1 :]))


@dataclass(frozen=True, eq=False)
class Spot:
    """A point, as `objective` defines it, with its terms and its loss."""

    terms: Terms
    point: Floats
    value: float = np.inf

    @classmethod
    def at(cls, terms: Terms, weights: Floats, pairs: tuple[float, float] = (0, 0)) -> "Spot":
        return cls(terms, np.concatenate([[pairs[0] + pairs[1], pairs[0] - pairs[1]], weights]))

    @property
    def weights(self) -> Floats:
        return self.point[PAIRS:]

    @property
    def pairs(self) -> tuple[float, float]:
        """M's east-west and north-south numbers."""
        return (self.point[0] + self.point[1]) / 2, (self.point[0] - self.point[1]) / 2

    def mirrored(self) -> "Spot":
        return Spot.at(self.terms, self.weights[::-1], self.pairs)

    def under(self, terms: Terms) -> "Spot":
        return Spot.at(terms, self.weights, self.pairs if terms.pairs else (0, 0))

    def near(self, other: "Spot", within: float = 2e-3) -> bool:
        return self.terms == other.terms and bool(np.abs(self.point - other.point).max() < within)


@dataclass(frozen=True)
class Solution:
    """The linear part at a spot. `errors` are the coefficients of e on the columns."""

    level: float
    spreading: Floats
    local: Floats
    variance: float
    errors: Floats


@dataclass(frozen=True, eq=False)
class Surface:
    """`shape` holds assumed weights, if any. A step that gains under `tolerance` is the last."""

    data: Partialled
    waves: Floats
    tolerance: float
    shape: Floats = field(default_factory=lambda: _FREE)

    @property
    def layout(self) -> Layout:
        return self.data.layout

    @property
    def tied(self) -> bool:
        return len(self.shape) > 0

    def climb(self, start: Spot, among: Mask | None = None) -> Spot:
        """The maximum from `start`, over all offsets or those of `among`."""
        problem, point, allowed = self._posed(start, among)
        return self._spot(start.terms, *maximise(problem, point, allowed, self.tolerance)[:2])

    def prune(self, start: Spot, price: float) -> tuple[Spot, float]:
        """The maximum with the offsets that are worth their price, and the loss with all."""
        if self.tied:
            top = self.climb(start)
            return top, top.value
        problem, point, allowed = self._posed(start)
        point, value, peak = eliminate(problem, point, allowed, price, self.tolerance)
        return Spot(start.terms, point, value), peak

    def slope(self, spot: Spot, among: Mask | None = None) -> Slope:
        return loss(*self._posed(spot, among))

    def measured(self, spot: Spot) -> Spot:
        """With its loss on this surface."""
        return replace(spot, value=self._bare(spot).value)

    def solve(self, spot: Spot, shift: Floats | float = 0.0) -> Solution:
        """`shift` is added to the least-squares coefficients of the terms."""
        layout, terms = self.layout, _terms(spot.terms.roles, self.layout.wide)
        at = self._bare(spot)
        spreading, local = both = np.zeros((2, layout.covariates))
        both[terms[:, 1], terms[:, 0] - 1] = at.coefficients + shift
        plain, lagged = filters(layout, spot)
        layers = [lagged]
        if layout.wide:
            layers += [-g * lagged - b * plain for b, g in zip(spreading, local, strict=True)]
        lead = self.data.slopes @ (windows := np.concatenate(layers))
        spreading = spreading if layout.wide else lead[1:]
        level = lead[0] / (1 - sum(spot.pairs))
        return Solution(level, spreading, local, at.variance, np.concatenate([-lead, windows]))

    def _bare(self, spot: Spot) -> Slope:
        problem, point, allowed = self._posed(spot)
        return loss(problem, point, allowed & False)

    def _posed(self, spot: Spot, among: Mask | None = None) -> tuple[Objective, Floats, Mask]:
        layout, point = self.layout, spot.point
        terms, spots = _terms(spot.terms.roles, layout.wide), window_spots(layout)
        problem = Objective(self.data.covariance, layout.side, spots, terms, self.shape, self.waves)
        if self.tied:
            point = np.append(point[:PAIRS], spot.weights.sum())
        allowed = np.ones(len(point), dtype=bool)
        allowed[:PAIRS] = spot.terms.pairs
        if among is not None and not self.tied:
            allowed[PAIRS:] = among
        return problem, point, allowed

    def _spot(self, terms: Terms, point: Floats, value: float) -> Spot:
        if self.tied:
            point = np.concatenate([point[:PAIRS], point[PAIRS] * self.shape])
        return Spot(terms, point, value)


def filters(layout: Layout, spot: Spot) -> tuple[Floats, Floats]:
    """I - M and (I - M) A, as coefficients on a window."""
    own = np.zeros(layout.side**2)
    own[len(own) // 2] = 1
    return smoothed(layout, spot, own), smoothed(
        layout, spot, own - on_window(layout, spot.weights)
    )


def on_window(layout: Layout, weights: Floats) -> Floats:
    window = np.zeros(layout.side**2)
    window[window_spots(layout)] = weights
    return window


def smoothed(layout: Layout, spot: Spot, window: Floats) -> Floats:
    """I - M times coefficients that leave the window's margin empty."""
    result = window.copy()
    for pair, step in zip(spot.pairs, (1, layout.side), strict=True):
        if pair:
            result[step:] -= pair / 2 * window[:-step]
            result[:-step] -= pair / 2 * window[step:]
    return result


@cache
def window_spots(layout: Layout) -> Ints:
    east, north = np.array(offsets(layout.radius), dtype=np.int64).T
    return np.asarray(layout.side**2 // 2 + east - north * layout.side)


@cache
def _terms(roles: tuple[str, ...], wide: bool) -> Ints:
    """In a layout that is not wide, b has gone with the leading columns."""
    rows = [(layer, kind == LOCAL) for layer, role in enumerate(roles, 1) for kind in role if wide]
    return np.array(rows, dtype=np.int64).reshape(-1, 2)
