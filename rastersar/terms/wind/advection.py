"""How a covariate's sources blow with the wind, as a fit has learnt it."""

from dataclasses import dataclass, replace

import numpy as np

from rastersar.core.arrays import Floats, Ints, Vectors
from rastersar.core.dates import in_full
from rastersar.terms.wind import paths as at
from rastersar.terms.wind.air import Wind
from rastersar.terms.wind.paths import Paths

_SAME_WIND = 1e-4  # m/s, in the mean over the grid.


@dataclass(frozen=True, eq=False)
class Seen:
    """The dates of a fit: their `labels` if they had any, and the mean of their `winds`.

    `effects` is (dates, plumes, numbers): how each plume differed from the usual one.
    """

    labels: tuple[str, ...]
    winds: Vectors
    effects: Floats

    def find(self, wind: Wind) -> int | None:
        """The one date that has this wind, and its label if both have one."""
        same = np.abs(self.winds - wind.air.velocity.mean()) < _SAME_WIND
        if self.labels and wind.labels:
            same &= np.array(list(map(in_full, self.labels))) == in_full(wind.labels[0])
        return int(same.argmax()) if same.sum() == 1 else None


@dataclass(frozen=True, eq=False)
class Advection:
    """The first four have a row for the estimate, and then one for each draw.

    `per_unit` is the amount for one unit of the covariate, as the response times km2 in an hour,
    and `unlisted` has the amounts of the sources that no list has, at their `places`. `common` has
    the plumes' numbers. `speeds` are the logarithm of the true wind over the given one. They change
    no map, but every rate and lifetime.

    The plumes are those of the points, of the rest of the layer, and of the unlisted sources. Each
    has its own `numbers` too. On a date that the fit has not `seen`, they are known only to within
    `blur`. Sources count up to `margin` cells beyond the area.
    """

    per_unit: Floats
    unlisted: Floats
    common: Floats
    speeds: Floats
    places: Vectors
    numbers: Floats
    seen: Seen | None
    period: float
    flipped: bool
    blur: float
    margin: int

    def __len__(self) -> int:
        return len(self.per_unit)

    def __getitem__(self, rows: slice | Ints) -> "Advection":
        return replace(
            self,
            per_unit=self.per_unit[rows],
            unlisted=self.unlisted[rows],
            common=self.common[rows],
            speeds=self.speeds[rows],
        )

    @property
    def lifetimes(self) -> Floats:
        """In hours."""
        return np.asarray(np.exp(self.common[:, at.LIFETIME] - self.speeds))

    def paths(self, wind: Wind) -> Paths:
        """Of all plumes on the wind's one date, but for the `common` numbers."""
        air = wind.air.flipped() if self.flipped else wind.air
        if self.seen and (date := self.seen.find(wind)) is not None:
            return Paths(air, self.numbers + self.seen.effects[date], self.period)
        return Paths(air, self.numbers, self.period, self.blur)
