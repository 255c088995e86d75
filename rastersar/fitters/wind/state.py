"""The sources of a fit, and the unknowns that all dates share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from rastersar.core.arrays import Floats, Ints, Vectors
from rastersar.fitters.wind import priors
from rastersar.terms.wind import paths as at

_FREE = 10.0  # Times its usual size: the standard deviation of an amount that is all but free.
UNLISTED = -1  # In place of a covariate.
# A raster's starts and amounts on a date.
Starts: TypeAlias = Callable[[int], tuple[Vectors, Floats]]

COMMON, OF_SOURCES = np.flatnonzero(priors.OF_ALL), np.flatnonzero(priors.OF_A_SOURCE)


@dataclass(frozen=True, eq=False)
class State:
    """The sources are the `rasters`, whose amounts sum to about 1, and then points at `places`.

    Each has a covariate among its `owners`, its `listed` amount, and a row of `numbers`, whose size
    is its amount: the response times km2, in an hour. All have the `common` numbers too. `slopes`
    are those of the layers under round kernels, which ignore the wind.
    """

    rasters: Sequence[Starts]
    places: Vectors
    owners: Ints
    listed: Floats
    numbers: Floats
    common: Floats
    slopes: Floats
    slope_sds: Floats
    period: float

    def __len__(self) -> int:
        return len(self.owners)

    @property
    def amounts(self) -> Floats:
        return self.numbers[:, at.SIZE]

    @property
    def shapes(self) -> Floats:
        """(sources, numbers) of their plumes on a usual date, for an amount of 1."""
        return np.asarray(self.common + self.numbers * (np.arange(at.NUMBERS) != at.SIZE))

    @property
    def vector(self) -> Floats:
        """The free numbers: the common ones, those of each source in turn, and the slopes."""
        return np.concatenate(
            [self.common[COMMON], self.numbers[:, OF_SOURCES].ravel(), self.slopes]
        )

    @property
    def amounts_at(self) -> Ints:
        """Their places in the `vector`."""
        return len(COMMON) + len(OF_SOURCES) * np.arange(len(self))

    def moved(self, step: Floats) -> "State":
        common, numbers = self.common.copy(), self.numbers.copy()
        first, own, slopes = np.split(step, [len(COMMON), len(step) - len(self.slopes)])
        common[COMMON] += first
        numbers[:, OF_SOURCES] += own.reshape(len(self), -1)
        return replace(self, common=common, numbers=numbers, slopes=self.slopes + slopes)

    def prior(self, rough: float, searching: bool) -> tuple[Floats, Floats]:
        """The gradient of the log prior at the `vector`, and the precision of a normal one like it.

        While `searching`, a list's amounts are drawn towards its proportions, but its total is left
        alone: that would trade against the wind's speed. Their own prior comes with the draws, so
        otherwise they are only kept finite. Before there are any, a list has a `rough` total.
        """
        unlisted = self.owners[:, None] == UNLISTED
        own = np.where(unlisted, priors.OF_AN_UNLISTED_SOURCE, priors.OF_A_SOURCE)
        own, common = _heavy(own, self.numbers)[:, OF_SOURCES], priors.OF_ALL.copy()
        common[at.TURN] = _heavy(common, self.common)[at.TURN]
        weights = np.r_[common[COMMON], own.ravel(), self.slope_sds] ** -2
        pull, precision = -weights * self.vector, np.diag(weights)
        pull[: len(COMMON)] += weights[: len(COMMON)] * priors.MEANS[COMMON]
        for owner in np.unique(self.owners):
            members = self.owners == owner
            places, amounts = self.amounts_at[members], self.amounts[members].clip(0)
            total = amounts.sum() + rough * (0.01 if self.amounts.any() else 1)
            usual = total * self.listed[members] / self.listed[members].sum()
            precision[places, places] = (_FREE * usual) ** -2
            if searching and owner != UNLISTED:
                shares = (amounts + (total - amounts.sum()) * usual / total) / total
                slopes = (np.eye(len(usual)) - shares[:, None]) / usual[:, None]
                misfit = (self.amounts[members] - usual * amounts.sum() / total) / usual
                pull[places] = -misfit @ slopes
                precision[np.ix_(places, places)] += slopes.T @ slopes
        return pull, precision

    def with_unlisted(self, places: Vectors, amounts: Floats) -> "State":
        numbers = np.zeros((len(places), at.NUMBERS))
        numbers[:, at.SIZE] = amounts
        return replace(
            self,
            places=np.r_[self.places, places],
            owners=np.r_[self.owners, np.full(len(places), UNLISTED)],
            listed=np.r_[self.listed, amounts],
            numbers=np.vstack([self.numbers, numbers]),
        )

    def only(self, sources: Ints) -> "State":
        count = len(self.rasters)
        return replace(
            self,
            rasters=[self.rasters[k] for k in sources[sources < count]],
            places=self.places[sources[sources >= count] - count],
            owners=self.owners[sources],
            listed=self.listed[sources],
            numbers=self.numbers[sources],
        )


def _heavy(sds: Floats, values: Floats) -> Floats:
    """Those of the normal prior that pulls at these `values` as Student's does."""
    return np.asarray(np.sqrt((priors.FREEDOM * sds**2 + values**2) / (priors.FREEDOM + 1)))
