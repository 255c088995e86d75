"""The profile likelihood of W and M, in which the intercept, b, g and the variance are solved for.

It is the concentrated likelihood of Ord (1975), with the log-determinant of Whittle (1954). Its
negative per cell is called the loss; `objective.py` has the formula.
"""

from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from rastersar.core.arrays import Floats, Ints, Mask
from rastersar.core.stencil import offsets
from rastersar.fitters.likelihood.moments import Layout, PartialCovariance
from rastersar.fitters.likelihood.newton import backward_elimination, projected_newton
from rastersar.fitters.likelihood.objective import FIRST_WEIGHT, Derivatives, Objective, loss

SPREADS, LOCAL, BOTH = "b", "g", "gb"
_FREE = np.empty(0)


@dataclass(frozen=True)
class Terms:
    """The role of each covariate, and whether the errors are `correlated`, through M.

    A role names the coefficients that the covariate has: "b", "g" or "gb".
    """

    roles: tuple[str, ...]
    correlated: bool = False

    @classmethod
    def of(cls, form: str, covariates: int) -> "Terms":
        """The most that a form may have."""
        role = {"lag": SPREADS, "error": LOCAL}.get(form, BOTH)
        return cls((role,) * covariates, form in ("general", "auto"))

    def with_role(self, covariate: int, role: str) -> "Terms":
        return replace(self, roles=(*self.roles[:covariate], role, *self.roles[covariate + 1 :]))


@dataclass(frozen=True, eq=False)
class SpatialParameters:
    """W and M under some `terms`, with the `loss` there.

    `point` is (2 + m,): the vector that the optimiser moves, as `objective.py` defines it.
    """

    terms: Terms
    point: Floats
    loss: float = np.inf

    @classmethod
    def at(
        cls, terms: Terms, weights: Floats, error_weights: tuple[float, float] = (0, 0)
    ) -> "SpatialParameters":
        across, down = error_weights
        return cls(terms, np.concatenate([[across + down, across - down], weights]))

    @property
    def weights(self) -> Floats:
        return self.point[FIRST_WEIGHT:]

    @property
    def error_weights(self) -> tuple[float, float]:
        """M's east-west and north-south numbers."""
        return (self.point[0] + self.point[1]) / 2, (self.point[0] - self.point[1]) / 2

    def mirrored(self) -> "SpatialParameters":
        return SpatialParameters.at(self.terms, self.weights[::-1], self.error_weights)

    def with_terms(self, terms: Terms) -> "SpatialParameters":
        error_weights = self.error_weights if terms.correlated else (0, 0)
        return SpatialParameters.at(terms, self.weights, error_weights)

    def near(self, other: "SpatialParameters", within: float = 2e-3) -> bool:
        return self.terms == other.terms and bool(np.abs(self.point - other.point).max() < within)


@dataclass(frozen=True)
class Solution:
    """The linear part, given W and M. `spreading` is b and `local` is g, both (covariates,)."""

    level: float
    spreading: Floats
    local: Floats
    variance: float


@dataclass(frozen=True, eq=False)
class ProfileLikelihood:
    """Of one set of moments. A step that gains under `tolerance` is the last.

    `frequency_grid` is from `spectral.frequencies`. `shape` holds (m,) assumed weights, if any.
    """

    data: PartialCovariance
    frequency_grid: Floats
    tolerance: float
    shape: Floats = field(default_factory=lambda: _FREE)

    @property
    def layout(self) -> Layout:
        return self.data.layout

    @property
    def tied(self) -> bool:
        return len(self.shape) > 0

    def maximise(self, start: SpatialParameters, among: Mask | None = None) -> SpatialParameters:
        """The maximum from `start`, over all offsets or those of `among`."""
        problem, point, allowed = self._objective(start, among)
        point, value, _ = projected_newton(problem, point, allowed, self.tolerance)
        return self._spatial(start.terms, point, value)

    def eliminate(
        self, start: SpatialParameters, penalty: float
    ) -> tuple[SpatialParameters, float]:
        """The maximum with the offsets that are worth their penalty, and the loss with all."""
        if self.tied:
            top = self.maximise(start)
            return top, top.loss
        problem, point, allowed = self._objective(start)
        point, value, unselected_loss = backward_elimination(
            problem, point, allowed, penalty, self.tolerance
        )
        return SpatialParameters(start.terms, point, value), unselected_loss

    def derivatives(self, spatial: SpatialParameters, among: Mask | None = None) -> Derivatives:
        return loss(*self._objective(spatial, among))

    def evaluated(self, spatial: SpatialParameters) -> SpatialParameters:
        """With its loss under this likelihood."""
        return replace(spatial, loss=self._bare(spatial).loss)

    def solve(self, spatial: SpatialParameters, shift: Floats | float = 0.0) -> Solution:
        """`shift` is added to the least-squares coefficients of the terms."""
        layout, terms = self.layout, _terms(spatial.terms.roles, self.layout.wide)
        at = self._bare(spatial)
        spreading, local = both = np.zeros((2, layout.covariates))
        both[terms[:, 1], terms[:, 0] - 1] = at.coefficients + shift
        plain, lagged = filters(layout, spatial)
        layers = [lagged]
        if layout.wide:
            layers += [-g * lagged - b * plain for b, g in zip(spreading, local, strict=True)]
        lead = self.data.slopes @ np.concatenate(layers)
        spreading = spreading if layout.wide else lead[1:]
        level = lead[0] / (1 - sum(spatial.error_weights))
        return Solution(level, spreading, local, at.variance)

    def _bare(self, spatial: SpatialParameters) -> Derivatives:
        problem, point, allowed = self._objective(spatial)
        return loss(problem, point, allowed & False)

    def _objective(
        self, spatial: SpatialParameters, among: Mask | None = None
    ) -> tuple[Objective, Floats, Mask]:
        layout, point = self.layout, spatial.point
        terms, positions = _terms(spatial.terms.roles, layout.wide), window_positions(layout)
        problem = Objective(
            self.data.covariance, layout.side, positions, terms, self.shape, self.frequency_grid
        )
        if self.tied:
            point = np.append(point[:FIRST_WEIGHT], spatial.weights.sum())
        allowed = np.ones(len(point), dtype=bool)
        allowed[:FIRST_WEIGHT] = spatial.terms.correlated
        if among is not None and not self.tied:
            allowed[FIRST_WEIGHT:] = among
        return problem, point, allowed

    def _spatial(self, terms: Terms, point: Floats, value: float) -> SpatialParameters:
        if self.tied:
            point = np.concatenate([point[:FIRST_WEIGHT], point[FIRST_WEIGHT] * self.shape])
        return SpatialParameters(terms, point, value)


def filters(layout: Layout, spatial: SpatialParameters) -> tuple[Floats, Floats]:
    """I - M and (I - M) A, as coefficients on a window."""
    own = np.zeros(layout.side**2)
    own[len(own) // 2] = 1
    lagged = own - on_window(layout, spatial.weights)
    return smoothed(layout, spatial, own), smoothed(layout, spatial, lagged)


def on_window(layout: Layout, weights: Floats) -> Floats:
    window = np.zeros(layout.side**2)
    window[window_positions(layout)] = weights
    return window


def smoothed(layout: Layout, spatial: SpatialParameters, window: Floats) -> Floats:
    """I - M times coefficients that leave the window's margin empty."""
    result = window.copy()
    for pair, step in zip(spatial.error_weights, (1, layout.side), strict=True):
        if pair:
            result[step:] -= pair / 2 * window[:-step]
            result[:-step] -= pair / 2 * window[step:]
    return result


@cache
def window_positions(layout: Layout) -> Ints:
    east, north = np.array(offsets(layout.radius), dtype=np.int64).T
    return np.asarray(layout.side**2 // 2 + east - north * layout.side)


@cache
def _terms(roles: tuple[str, ...], wide: bool) -> Ints:
    """In a layout that is not wide, b has gone with the leading columns."""
    rows = [(layer, kind == LOCAL) for layer, role in enumerate(roles, 1) for kind in role if wide]
    return np.array(rows, dtype=np.int64).reshape(-1, 2)
