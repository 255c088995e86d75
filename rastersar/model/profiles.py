"""A covariate's effect by distance and direction, for a model of any form."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from rastersar.algebra.spectral import impulse_response
from rastersar.core.arrays import Floats, Ints, trim
from rastersar.core.intervals import interval_around
from rastersar.core.stencil import offsets, to_kernel, vector_of
from rastersar.fitters.footprints.kernel import LOCAL, SPREADS, UNDECIDED
from rastersar.fitters.footprints.plumes import Ground, Window, window_of
from rastersar.model.direction import is_directed, is_either_way
from rastersar.model.equations import parameters_of
from rastersar.model.estimates import Value
from rastersar.model.fitted import FittedModel

_RINGS = 60, 120  # The nearest distances, which are all kept, and then ever wider steps.
_NOTICEABLE = 0.15  # A stencil's net drift, as a share of the mean length of a step.
_RADII = 31, 67, 121, 262, 514  # The sides of their windows transform quickly.
_DRAWN_CELLS = 8_000_000
_FEWEST_DRAWS = 20


@dataclass(frozen=True, eq=False)
class Profile:
    """Arrays of draws have the estimate in their first row."""

    model: FittedModel
    covariate: str

    @cached_property
    def window(self) -> Window:
        if own := self.model.footprints.get(self.covariate):
            return own.kernels.window(Ground.of(self.model.grid))
        return _stencil_window(self.model)

    @cached_property
    def effect(self) -> Floats:
        """Over the window: what one unit in its centre does to each cell."""
        if own := self.model.footprints.get(self.covariate):
            return np.asarray(own.estimate.values(self.window)[0])
        local, spreading = self._coefficients[0]
        response = impulse_response(to_kernel(vector_of(self.model.stencil)), self.window.radius)
        if is_either_way(self.model):
            response = (response + response[::-1, ::-1]) / 2
        return np.asarray(spreading * response + local * (self.window.cells == 0))

    @property
    def verdict(self) -> str:
        """In the other forms, a spillover counts if its interval excludes 0, and the form holds."""
        if own := self.model.footprints.get(self.covariate):
            return own.verdict
        indirect = self.model.estimates.effects[self.covariate]["indirect"]
        if not indirect.estimate:
            return LOCAL
        unsure = self.model.diagnostics.get("lag_rejected") or indirect.excludes_zero is False
        return UNDECIDED if unsure else SPREADS

    @property
    def distances(self) -> Floats:
        """In km."""
        return _rings(self.window)[0] * self.window.ground.unit

    @cached_property
    def within(self) -> Floats:
        """(draws, distances): the effect summed to each."""
        if own := self.model.footprints.get(self.covariate):
            kernels, window = own.kernels, self.window
            sums = kernels.near @ _summed(window, window.with_near(np.eye(kernels.near.shape[1])))
            for _, some, plumes in kernels.plumes(window.ground):
                sums += kernels.amplitudes[:, some] @ _summed(window, plumes)
            return np.asarray(sums)
        local, spreading = self._coefficients.T[..., None]
        return np.asarray(local + spreading * _stencil_within(self.model))

    def holding(self, share: float) -> float:
        """The km within which that share of the estimate's effect on other cells lies."""
        return _holding(self.window, self.effect, share)

    @property
    def half_distance(self) -> Value:
        beyond = self.within[1:] - self.within[1:, :1]
        enough = beyond * np.sign(beyond[:, -1:]) >= np.abs(beyond[:, -1:]) / 2
        drawn = self.distances[enough.argmax(axis=1)][beyond[:, -1] != 0]
        return Value.of(np.r_[self.holding(0.5), drawn])

    @cached_property
    def bearing(self) -> Value | None:
        """In degrees, if it is established. The interval may run below 0 or above 360."""
        headings = self._headings() if self.verdict == SPREADS else None
        if headings is None:
            return None
        angles = np.degrees(np.arctan2(*headings.T))
        first = angles[0] % 360
        return Value.of(first + (angles - first + 180) % 360 - 180)

    def _headings(self) -> Floats | None:
        """(draws, 2): where the effect is carried, east and north."""
        if own := self.model.footprints.get(self.covariate):
            return own.direction(self.window.ground)
        return stencil_drifts(self.model) if is_directed(self.model) else None

    @cached_property
    def _coefficients(self) -> Floats:
        """(draws, 2): g and b."""
        rows, column = parameters_of(self.model), self.model.covariates.index(self.covariate)
        return np.column_stack([rows.local[:, column], rows.spreading[:, column]])


@lru_cache(maxsize=16)
def profile_of(model: FittedModel, covariate: str) -> Profile:
    return Profile(model, covariate)


def band(draws: Floats) -> Floats:
    """The two ends of the interval, which are NaN without draws."""
    if len(draws) == 1:
        return np.full((2, *draws.shape[1:]), np.nan)
    return interval_around(draws[0], draws[1:])


@lru_cache(maxsize=2)
def stencil_reach(model: FittedModel) -> tuple[float, float]:
    """The km within which half, and nine tenths, of a spillover through the stencil lie."""
    window = _stencil_window(model)
    response = impulse_response(to_kernel(vector_of(model.stencil)), window.radius)
    return _holding(window, response, 0.5), _holding(window, response, 0.9)


def _holding(window: Window, effect: Floats, share: float) -> float:
    order = np.argsort(window.distance, axis=None, kind="stable")[1:]
    summed = np.cumsum(effect.ravel()[order])
    first = np.argmax(summed * np.sign(summed[-1]) >= share * abs(summed[-1]))
    return float(window.distance.ravel()[order[first]] * window.ground.unit)


def stencil_drifts(model: FittedModel) -> Floats | None:
    """(draws, 2): the net step east and north on the ground. None if it is hardly noticeable."""
    steps, weights = np.array(offsets(model.stencil.radius)), parameters_of(model).weights
    # A cell follows its neighbours, so an effect goes against the offsets.
    drifts = -weights @ steps
    if np.hypot(*drifts[0]) < _NOTICEABLE * weights[0] @ np.hypot(*steps.T):
        return None
    ground = Ground.of(model.grid)
    return np.asarray(drifts @ np.array([ground.column, np.negative(ground.row)]))


def _stencil_window(model: FittedModel) -> Window:
    steps = np.array(offsets(model.stencil.radius))
    moves = vector_of(model.stencil) / (1 - model.c)
    extent = np.abs(moves @ steps).max() + np.sqrt(moves @ steps**2).max()
    radius = next((radius for radius in _RADII if radius >= 8 * extent), _RADII[-1])
    return window_of(Ground.of(model.grid), radius)


@lru_cache(maxsize=2)
def _stencil_within(model: FittedModel) -> Floats:
    """Of (I - W)^-1. If it is large, later draws keep their totals, and borrow earlier shapes."""
    window, rows = _stencil_window(model), parameters_of(model)
    some = rows.weights[: 1 + max(_DRAWN_CELLS // window.cells.size, _FEWEST_DRAWS)]
    responses = (impulse_response(to_kernel(row), window.radius) for row in some)
    sums = np.vstack([_summed(window, response[None]) for response in responses])
    shapes = sums[np.arange(len(rows)) % len(sums)]
    return np.asarray(shapes / shapes[:, -1:] / (1 - rows.c[:, None]))


@lru_cache(maxsize=4)
def _rings(window: Window) -> tuple[Floats, Ints]:
    """Distances that cells lie at, and for each cell the first of them that reaches it."""
    distance = window.distance.round(6)
    radii = np.unique(distance)
    if len(radii) > sum(_RINGS):
        wider = np.geomspace(radii[_RINGS[0]], radii[-1], _RINGS[1])[:-1]
        radii = np.unique(
            np.r_[radii[: _RINGS[0]], radii[np.searchsorted(radii, wider)], radii[-1]]
        )
    return radii, np.searchsorted(radii, distance)


def _summed(window: Window, kernels: Floats) -> Floats:
    """(kernels, distances). The kernels may be smaller than the window."""
    radii, rings = _rings(window)
    rings = trim(rings, window.radius - kernels.shape[-1] // 2).ravel()
    return np.cumsum([np.bincount(rings, kernel.ravel(), len(radii)) for kernel in kernels], axis=1)
