"""A covariate's effect by distance and direction, for a model of any form."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from rastersar.core.arrays import Floats
from rastersar.core.intervals import interval_around
from rastersar.model.estimates import Value
from rastersar.model.fitted import FittedModel
from rastersar.model.misfit import misfit
from rastersar.model.terms import mean_terms
from rastersar.terms.footprint import LOCAL, SPREADS, UNDECIDED, Footprint
from rastersar.terms.ground import Ground, Window, window_of
from rastersar.terms.term import Term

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
    def term(self) -> Term:
        return mean_terms(self.model, [self.covariate], self.model.grid)[0]

    @property
    def window(self) -> Window:
        return self.term.window

    @cached_property
    def effect(self) -> Floats:
        """Over the window: what one unit in its centre does to each cell."""
        return self.term.kernel()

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
        return self.window.rings[0] * self.window.ground.unit

    @cached_property
    def within(self) -> Floats:
        """(draws, distances): the effect summed to each."""
        return self.term.within()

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
        distances = window.rings[0] * window.ground.unit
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
        headings = self.term.headings() if self.verdict == SPREADS else None
        if headings is None:
            return None
        angles = np.degrees(np.arctan2(*headings.T))
        first = angles[0] % 360
        return Value.of(first + (angles - first + 180) % 360 - 180)


@lru_cache(maxsize=16)
def profile_of(model: FittedModel, covariate: str) -> Profile:
    return Profile(model, covariate)


def band(draws: Floats) -> Floats:
    """The two ends of the interval, which are NaN without draws."""
    if len(draws) == 1:
        return np.full((2, *draws.shape[1:]), np.nan)
    return interval_around(draws[0], draws[1:])
