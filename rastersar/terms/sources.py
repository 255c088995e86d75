"""A covariate with what is known of it beyond the area, and a guess at the rest."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from scipy import ndimage

from rastersar.algebra.inpainting import inpainted
from rastersar.core.arrays import Floats, Raster, trim
from rastersar.core.patches import Box
from rastersar.core.series import on_date
from rastersar.core.tiles import Tiles
from rastersar.terms.wind.air import Wind

LAGS = np.array([1, 2, 4, 8, 16])  # Cells, at which a covariate's persistence is measured.
# Given a window's rows and columns, and its values with NaN beyond the area: those with more known.
Beyond: TypeAlias = Callable[[range, range, Floats], Floats]


@dataclass(frozen=True, eq=False)
class Source:
    """A covariate on the grid, and what is known of it beyond the area.

    It may hold steps in a covariate instead. If their effect depends on where they `start`, as on a
    curve, it has those values too. If it blows with the `wind`, it has that wind's dates.
    """

    raster: Raster
    beyond: Beyond | None = None
    start: "Source | None" = None
    wind: Wind | None = None

    def on(self, date: int) -> "Source":
        raster = on_date(self.raster, date) if self.raster.ndim == 3 else self.raster
        start, wind = self.start and self.start.on(date), self.wind and self.wind.on(date)
        return Source(raster, self.beyond, start, wind)

    def in_wind(self, wind: Wind | None) -> "Source":
        if wind and wind.labels and self.raster.ndim == 2:
            raster = np.broadcast_to(self.raster, (len(wind.labels), *self.raster.shape))
            return replace(self, raster=raster, wind=wind)
        return replace(self, wind=wind)

    @classmethod
    def constant(cls, level: float, shape: tuple[int, ...]) -> "Source":
        """In the area and beyond it."""
        raster = np.broadcast_to(level, shape[-2:])
        return cls(raster, lambda rows, columns, own: np.full(own.shape, level))

    def above(self, level: float) -> "Source":
        """As steps from one value. It takes no dates."""
        start = Source.constant(level, self.raster.shape)
        return Source(self.raster - level, self.beyond_above(level), start)

    def beyond_above(self, level: float) -> Beyond:
        """What is known of those steps beyond the area."""
        return lambda rows, columns, own: self.window(rows, columns)[1] - level

    def window(self, rows: range, columns: range) -> tuple[Floats, Floats]:
        """Cells that may lie beyond the grid: as the area has them, and with what else is known."""
        box = Box(rows, columns)
        own, inside = np.full(box.shape, np.nan), box & Box.of(self.raster.shape)
        if inside.size:
            own[inside.within(box)] = Tiles([self.raster]).window(*inside.slices)[0]
        return own, self.beyond(rows, columns, own) if self.beyond and np.isnan(own).any() else own

    def around(
        self, cells: tuple[slice, slice], margin: int, persistence: Floats
    ) -> tuple[Floats, Floats]:
        """These cells, and the same with a margin and without any hole."""
        rows, columns = (range(s.start - margin, s.stop + margin) for s in cells)
        own, wide = self.filled(rows, columns, persistence)
        return trim(own, margin), wide

    def filled(self, rows: range, columns: range, persistence: Floats) -> tuple[Floats, Floats]:
        """As `window`, but the second has no hole."""
        own, known = self.window(rows, columns)
        return own, extrapolated(known, mean_of(own), persistence)


def mean_of(values: Floats) -> float:
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else 0.0


def persistence_of(planes: list[Floats]) -> Floats:
    """At each of `LAGS`: how much of a local mean carries on. It falls with the autocorrelation."""
    anomalies = [a for plane in planes for own in [plane - mean_of(plane)] for a in (own, own.T)]
    by_lag = []
    for lag in LAGS:
        # Both sums are over the same pairs of cells. A cell on the edge is in fewer of them.
        products = sum(np.nansum(a[lag:] * a[:-lag]) for a in anomalies)
        squares = sum(np.nansum(a[lag:] ** 2 + a[:-lag] ** 2) for a in anomalies)
        by_lag.append(2 * products / squares if squares else 1.0)
    correlations = np.minimum.accumulate(by_lag).clip(0, 1)
    # A mean of two cells is surer than one.
    return np.asarray(2 * correlations / (1 + correlations))


def extrapolated(values: Floats, mean: float | Floats, persistence: Floats) -> Floats:
    """Holes take the values around them, which fade to the `mean` as the covariate's own do.

    So terrain goes on smoothly beyond an edge, and a power station on the edge does not. The result
    is linear in the values and the mean. Several planes must have the same holes.
    """
    holes = np.isnan(values if values.ndim == 2 else values[0])
    if not holes.any():
        return values
    filled = inpainted(values - mean)
    filled[..., holes] *= np.interp(ndimage.distance_transform_cdt(holes)[holes], LAGS, persistence)
    filled += mean
    np.copyto(filled, values, where=~holes)
    return filled
