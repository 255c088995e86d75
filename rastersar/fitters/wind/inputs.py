"""What the fit of plumes is given, and where it starts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
from scipy import ndimage

from rastersar.algebra.inpainting import inpainted
from rastersar.core.arrays import Floats, Raster, Vectors
from rastersar.core.patches import Box, Patch
from rastersar.core.series import on_date
from rastersar.fitters.wind import priors
from rastersar.fitters.wind.state import Starts, State
from rastersar.terms.sources import Source
from rastersar.terms.strengths import Strengths
from rastersar.terms.wind import paths as at
from rastersar.terms.wind.air import KM_AN_HOUR, Metric, Wind
from rastersar.terms.wind.rasters import starts_of

WIDTHS = 0.0, 1.0, 3.0, 8.0  # Cells, of the round kernels that stand for a footprint without wind.
_BROAD = 3.0
_SLOPE_SD = 10.0  # So wide that the data decide.
_MARGINS = 2, 48


@dataclass(frozen=True, eq=False)
class Layer:
    """A covariate. It `blows` with that prior probability, and has `points` if it is a list."""

    source: Source
    sd: float
    blows: float
    points: Strengths | None


@dataclass(frozen=True, eq=False)
class Inputs:
    """The fit takes the `response` over its `sd`, on the dates that have mean `winds`.

    `speed` is the root mean square of the wind, in m/s.
    """

    response: Raster
    sd: float
    layers: Sequence[Layer]
    wind: Wind
    winds: Mapping[int, complex]
    speed: float

    @cached_property
    def dates(self) -> list[int]:
        return list(self.winds)

    def values(self, date: int) -> Floats:
        """NaN wherever any layer is."""
        gaps = sum(0 * on_date(layer.source.raster, date) for layer in self.layers)
        return np.asarray(on_date(self.response, date) / self.sd + gaps, float)

    def round_ones(self, date: int) -> Any:
        """(rows, columns, layers times `WIDTHS`)."""
        return np.dstack(
            [
                self._under_round_kernels(k, date)
                if layer.source.raster.ndim == 3
                else self._kept(k)
                for k, layer in enumerate(self.layers)
            ]
        )

    def slope_sds(self, static: Sequence[int]) -> Floats:
        """The `static` layers have all round kernels. The others keep the broad ones, for what lies
        around their sources whatever the wind. That would otherwise pass for long plumes."""
        free = np.isin(range(len(self.layers)), static)[:, None] | (np.array(WIDTHS) >= _BROAD)
        return np.where(free, _SLOPE_SD, 1e-6).ravel()

    @cached_property
    def _kept(self) -> Any:
        return cache(partial(self._under_round_kernels, date=0))

    def _under_round_kernels(self, k: int, date: int) -> Any:
        plane = inpainted(on_date(self.layers[k].source.raster, date) / self.layers[k].sd)
        planes = under_round_kernels(plane - plane.mean())
        return planes / planes.std(axis=(0, 1)).clip(1e-9)

    @cached_property
    def _cells_an_hour(self) -> float:
        return KM_AN_HOUR * self.speed * float(Metric.of(self.wind.grid).per_km.mean())

    @cached_property
    def period(self) -> float:
        """A usual lifetime, unless a plume has not left its cell by then, or has left the area."""
        hours = np.array([3, max(self.wind.grid.shape) / 2]) / self._cells_an_hour
        return float(np.clip(priors.LIFETIME, *hours))

    @cached_property
    def margin(self) -> int:
        return int(np.clip(2 * self.period * self._cells_an_hour, *_MARGINS))

    @cached_property
    def rough_total(self) -> float:
        """The amount whose plumes would be a third of the response's deviation, all over."""
        cells = np.prod(self.wind.grid.shape)
        return float(cells / Metric.of(self.wind.grid).per_km2.mean() / self.period / 3)

    def start(self) -> State:
        """With every layer that may blow, and no amounts yet."""
        rasters, owners, listed = list[Starts](), list[int](), list[float]()
        candidates = [k for k, layer in enumerate(self.layers) if layer.blows]
        for k in candidates:
            some = self.dates[:: len(self.dates) // 8 + 1]
            dated = self.layers[k].source.raster.ndim == 3
            total = float(
                np.mean([self._rest(k, 1, date)[1].sum() for date in some[: 1 + 8 * dated]])
            )
            if total > 0:
                rest = partial(self._rest, k, total)
                rasters.append(rest if dated else partial(_same, rest(0)))
                owners.append(k)
                listed.append(total)
        places = [np.empty(0, complex)]
        for k in candidates:
            if points := self.layers[k].points:
                places.append(points.places)
                owners += [k] * len(points.places)
                listed += points.listed[:-1].tolist()
        numbers, common = np.zeros((len(owners), at.NUMBERS)), priors.MEANS.copy()
        given = np.concatenate(places), np.array(owners, int), np.array(listed)
        sds = self.slope_sds([k for k, layer in enumerate(self.layers) if layer.blows < 0.5])
        return State(rasters, *given, numbers, common, 0 * sds, sds, self.period)

    def _rest(self, k: int, total: float, date: int) -> tuple[Vectors, Floats]:
        """What a layer has beside its points, in the area and around it, over a `total`."""
        layer, wide = self.layers[k], Box.of(self.wind.grid.shape).grown(self.margin)
        values = np.nan_to_num(layer.source.on(date).window(wide.rows, wide.columns)[1])
        if layer.points:
            left = np.ones(wide.shape)
            np.subtract.at(left, layer.points.inside(wide)[1], layer.points.shares)
            values = values * np.where(left < 1e-9, 0, left)
        return starts_of(Patch(values / total, wide))


def under_round_kernels(plane: Floats) -> Any:
    return np.dstack([ndimage.gaussian_filter(plane.astype(np.float32), w) for w in WIDTHS])


def _same(starts: tuple[Vectors, Floats], date: int) -> tuple[Vectors, Floats]:
    return starts
