"""A covariate's effect by distance and direction, for a model of any form."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from rastersar.algebra.spectral import impulse_response
from rastersar.core.arrays import Floats, Ints, trim
from rastersar.core.intervals import interval_around
from rastersar.core.stencil import offsets, to_kernel, vector_of
from rastersar.fitters.footprints.kernel import LOCAL, SPREADS, UNDECIDED, Footprint
from rastersar.fitters.footprints.plumes import Ground, Window, window_of
from rastersar.model.direction import is_directed, is_either_way
from rastersar.model.equations import parameters_of
from rastersar.model.estimates import Value
from rastersar.model.fitted import FittedModel
from rastersar.model.misfit import misfit

_RINGS = 60, 120  # The nearest distances, which are all kept, and then ever wider steps.
_NOTICEABLE = 0.15  # A stencil's net drift, as a share of the mean length of a step.
_RADII = 31, 67, 121, 262, 514  # The sides of their windows transform quickly.
_DRAWN_CELLS = 8_000_000
_FEWEST_DRAWS = 20
_NEARBY = 3  # Cells: the first whole number that holds the near field.


@dataclass(frozen=True, eq=False)
class Profile:
    """Arrays of draws have the estimate in their first row."""

    model: FittedModel
    covariate: str

    @property
    def footprint(self) -> Footprint | None:
        """None if it spreads through the stencil, or not at all."""
        return self.model.footprints.get(self.covariate)

    @property
    def effects(self) -> Mapping[str, Value]:
        """Direct, indirect and total."""
        return self.model.estimates.effects[self.covariate]

    @cached_property
    def window(self) -> Window:
        if own := self.footprint:
            return own.kernels.window(Ground.of(self.model.grid))
        return _stencil_window(self.model)

    @cached_property
    def effect(self) -> Floats:
        """Over the window: what one unit in its centre does to each cell."""
        if own := self.footprint:
            return np.asarray(own.estimate.values(self.window)[0])
        local, spreading = self._coefficients[0]
        response = _stencil_response(self.model)
        if is_either_way(self.model):
            response = (response + response[::-1, ::-1]) / 2
        return np.asarray(spreading * response + local * (self.window.cells == 0))

    @property
    def verdict(self) -> str:
        """In the other forms, a spillover counts if its interval excludes 0, and the form holds."""
        if own := self.footprint:
            return own.verdict
        indirect = self.effects["indirect"]
        if misfit(self.model, self.covariate):
            return UNDECIDED
        if not indirect.estimate:
            return LOCAL
        return UNDECIDED if indirect.excludes_zero is False else SPREADS

    @property
    def distances(self) -> Floats:
        """In km."""
        return _rings(self.window)[0] * self.window.ground.unit

    @cached_property
    def within(self) -> Floats:
        """(draws, distances): the effect summed to each."""
        if own := self.footprint:
            kernels, window = own.kernels, self.window
            sums = kernels.near @ _summed(window, window.with_near(np.eye(kernels.near.shape[1])))
            for _, some, plumes in kernels.plumes(window.ground):
                sums += kernels.amplitudes[:, some] @ _summed(window, plumes)
            return np.asarray(sums)
        local, spreading = self._coefficients.T[..., None]
        return np.asarray(local + spreading * _stencil_within(self.model))

    @property
    def own_cell(self) -> Value:
        """The effect in the source's cell alone, whatever the verdict."""
        if self.footprint and self.verdict == LOCAL:
            return Value.of(self.within[:, 0])
        return self.effects["direct"]

    @property
    def nearby_distance(self) -> float:
        """The km of three cells. It depends on the grid alone, so that fits can be compared."""
        window = window_of(Ground.of(self.model.grid), _NEARBY + 1)
        distances = _rings(window)[0] * window.ground.unit
        # The slack takes in a cell that is that far but for the projection's distortion.
        return float(distances[distances <= 1.01 * _NEARBY * window.ground.unit][-1])

    @property
    def nearby(self) -> Value:
        """The effect summed within `nearby_distance`."""
        if not self.footprint and not self.effects["indirect"].se and self.verdict == LOCAL:
            return self.effects["direct"]
        ring = np.searchsorted(self.distances, self.nearby_distance, "right") - 1
        return Value.of(self.within[:, ring])

    @property
    def horizon(self) -> float:
        """The km up to which the data can show a footprint: the longer side of their area.

        A spillover that a misfit voids is shown no further than `nearby_distance`.
        """
        if misfit(self.model, self.covariate):
            return self.nearby_distance
        ground, (rows, columns) = Ground.of(self.model.grid), self.model.grid.shape
        return float(max(rows * np.hypot(*ground.row), columns * np.hypot(*ground.column)))

    def holding(self, share: float) -> float:
        """The km within which that share of the estimate's effect on other cells lies."""
        distances, summed = self._spillover_outwards
        first = np.argmax(summed * np.sign(summed[-1]) >= share * abs(summed[-1]))
        return float(distances[first])

    @cached_property
    def _spillover_outwards(self) -> tuple[Floats, Floats]:
        """The km of each other cell in rising order, and the estimate summed up to it."""
        window = self.window
        order = np.argsort(window.distance, axis=None, kind="stable")[1:]
        distances = window.distance.ravel()[order] * window.ground.unit
        return distances, np.cumsum(self.effect.ravel()[order])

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
        if own := self.footprint:
            return own.direction(self.window.ground)
        return _stencil_drifts(self.model) if is_directed(self.model) else None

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
def _stencil_response(model: FittedModel) -> Floats:
    """(I - W)^-1 of one unit in the centre of the window."""
    return impulse_response(to_kernel(vector_of(model.stencil)), _stencil_window(model).radius)


def _stencil_drifts(model: FittedModel) -> Floats | None:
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
