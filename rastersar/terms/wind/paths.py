"""Puffs that travel with the wind, widen and decay: a Gaussian puff model (Stockie 2011).

A plume has `NUMBERS` numbers. Its size, its lifetime in hours, its spread in km after an hour, and
the extent of its source in cells are logarithms. Two shift the source. The rest correct the wind by
a log speed and a turn in radians, anticlockwise: first for all ages, and then for ever older puffs,
which set out in a wind that has changed since.

A plume's puffs are placed by their `travel`: the hours that they would have taken in the wind as it
was given. The turns say where that leads, and the speeds how old the puffs are by then.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rastersar.core.arrays import Floats, Ints, Vectors
from rastersar.runtime.jit import kernel
from rastersar.terms.wind.air import KM_AN_HOUR, Air

SIZE, LIFETIME, SPREAD, EXTENT, COLUMN, ROW = range(6)
SPEED, TURN, NUMBERS = 6, 10, 14
SPEEDS, TURNS = slice(SPEED, TURN), slice(TURN, NUMBERS)

_KNOTS = np.array([0.0, 0.3, 1.0, 2.5])  # In periods: the travel over which corrections set in.
GROWTH = 0.75  # A puff widens as this power of its age: between the limits of Taylor (1922).
_APART = 1.7  # Widths between neighbouring puffs. They ripple by under 1%.
_OWN_CELL = 0.15  # The least variance in cells. A narrower puff would slip between their centres.
_LIFETIMES = 6.0  # After which a puff is dropped. It has 0.25% of its mass left.
_PUFFS = 12, 160


@dataclass(frozen=True, eq=False)
class Paths:
    """Of some plumes on one date. Arrays are (plumes, puffs).

    `numbers` has a row for each plume, and `period` is the hours over which the wind changes. A
    plume whose direction is known only to within `blur` radians is drawn that much wider.
    """

    air: Air
    numbers: Floats
    period: float
    blur: float = 0.0
    usual: Floats | None = None  # The numbers that the puffs are spaced for. By default the mean.

    def only(self, plumes: slice | Ints, more: Floats | float = 0.0) -> "Paths":
        """With `more` added to their numbers. Their puffs stay, so that parts add up to a whole."""
        usual = self.numbers.mean(axis=0) + more
        return replace(self, numbers=self.numbers[plumes] + more, usual=usual)

    @cached_property
    def _edges(self) -> Floats:
        """Of the spans of travel that puffs stand for. Neighbours overlap, and so form a band."""
        usual = self.numbers.mean(axis=0) if self.usual is None else self.usual
        lifetime, spread, gain = np.exp(usual[[LIFETIME, SPREAD, SPEED]])
        speed, lifetime = self.air.cells_an_hour + 1e-9, gain * lifetime
        last = min(_LIFETIMES * lifetime, 2 * math.hypot(*self.air.shape) / speed)
        fine = last * np.linspace(0, 1, 100) ** 2
        widths = np.hypot(0.5, spread * self.air.metric.per_km.max() * (fine / gain) ** GROWTH)
        counts = np.cumsum(
            np.diff(fine, prepend=0) * np.maximum(speed / widths / _APART, 3 / lifetime)
        )
        count = int(np.clip(counts[-1], *_PUFFS))
        return np.asarray(np.interp(np.linspace(0, counts[-1], count + 1), counts, fine))

    @cached_property
    def travel(self) -> Floats:
        return _up_to(np.diff(self._edges))

    @cached_property
    def ramps(self) -> Floats:
        """(corrections, puffs): how far each has set in."""
        later = (self.travel / self.period - _KNOTS[:-1, None]) / np.diff(_KNOTS)[:, None]
        return np.vstack([np.ones(len(self.travel)), later.clip(0, 1)])

    @cached_property
    def _spans(self) -> Floats:
        """Of age, in hours."""
        return np.asarray(np.diff(self._edges) * np.exp(-self.numbers[:, SPEEDS] @ self.ramps))

    @cached_property
    def ages(self) -> Floats:
        return _up_to(self._spans)

    @cached_property
    def hours(self) -> Floats:
        """The hours of emission that are left in each puff."""
        size, lifetime = np.exp(self.numbers[:, [SIZE, LIFETIME]].T[..., None])
        young = np.exp((self._spans / 2 - self.ages) / lifetime)
        return np.asarray(-size * lifetime * young * np.expm1(-self._spans / lifetime))

    @cached_property
    def _by_turbulence(self) -> Floats:
        km = np.exp(self.numbers[:, [SPREAD]]) * self.ages**GROWTH
        return np.asarray((km[..., None] * self.air.metric.per_km) ** 2)

    @cached_property
    def _by_extent(self) -> Floats:
        return np.asarray(np.exp(2 * self.numbers[:, EXTENT, None, None]))

    @cached_property
    def variances(self) -> Floats:
        """(plumes, puffs, 2): along the columns and the rows."""
        astray = self.blur * KM_AN_HOUR * self.air.speed * self.travel
        by_blur = (astray[..., None] * self.air.metric.per_km) ** 2
        return np.asarray(_OWN_CELL + self._by_extent + self._by_turbulence + by_blur)

    @cached_property
    def slopes(self) -> Floats:
        """(plumes, puffs, 3, numbers): the derivatives of the log `hours`, and of the variances."""
        slopes, lifetime = (
            np.zeros((*self.ages.shape, 3, NUMBERS)),
            np.exp(self.numbers[:, [LIFETIME]]),
        )
        younger = np.moveaxis(_up_to(self._spans * self.ramps[:, None]), 0, -1)
        slopes[:, :, 0, SIZE], slopes[:, :, 0, LIFETIME] = 1, self.ages / lifetime
        slopes[:, :, 0, SPEEDS] = younger / lifetime[..., None] - self.ramps.T
        slopes[:, :, 1:, SPREAD], slopes[:, :, 1:, EXTENT] = (
            2 * self._by_turbulence,
            2 * self._by_extent,
        )
        narrower = 2 * GROWTH * younger / self.ages[..., None]
        slopes[:, :, 1:, SPEEDS] = -self._by_turbulence[..., None] * narrower[:, :, None]
        return slopes

    @cached_property
    def turns(self) -> Vectors:
        """What the wind is multiplied by."""
        return np.asarray(np.exp(1j * self.numbers[:, TURNS] @ self.ramps))

    def places(self, starts: Vectors) -> Vectors:
        """(starts, puffs). The starts take the plumes in turn, so one plume may serve all."""
        steps = self.turns * np.diff(self.travel, prepend=0)
        return np.asarray(_travelled(starts, steps, *self.air.parts))


def _up_to(spans: Floats) -> Floats:
    """The sum to the middle of each."""
    return np.asarray(np.cumsum(spans, axis=-1) - spans / 2)


@kernel
def _travelled(starts: Any, steps: Any, straight: Any, mirrored: Any) -> Any:
    places = np.empty((len(starts), steps.shape[1]), np.complex128)
    rows, columns = straight.shape
    for age in range(steps.shape[1]):
        for k in range(len(starts)):
            place, step = places[k, age - 1] if age else starts[k], steps[k % len(steps), age]
            i = int(min(max(place.imag, 0.0), rows - 1.0))
            j = int(min(max(place.real, 0.0), columns - 1.0))
            places[k, age] = place + step * straight[i, j] + step.conjugate() * mirrored[i, j]
    return places
