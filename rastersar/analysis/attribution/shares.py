"""A contribution against the response: in its original units, and as a share of it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from rastersar.core import metadata
from rastersar.core.arrays import Floats, Raster
from rastersar.core.families import COUNT, FAMILY_NAMED, Family
from rastersar.core.series import as_array
from rastersar.core.tiles import Tiles
from rastersar.core.units import INVERSES, conversion, plain_units
from rastersar.model.effect_sizes import is_logged
from rastersar.model.result import Model


@dataclass(frozen=True, eq=False)
class Response:
    """As fitted, so perhaps as a logarithm. `observed` is None if the stack lacks it."""

    model: Model
    observed: Raster | None
    predicted: Raster

    @property
    def transform(self) -> str | None:
        return self.model.layers[self.model.response].attrs.get(metadata.TRANSFORM)

    @property
    def units(self) -> str | None:
        """Before any transform."""
        own = self.model.layers[self.model.response].attrs.get("units")
        return plain_units(own, self.transform)

    @cached_property
    def values(self) -> Raster:
        """In the original units: observed, and elsewhere predicted."""
        given = [self.predicted, *([] if self.observed is None else [self.observed])]
        return _mapped(partial(_completed, self.transform), *given)

    @cached_property
    def multiplied(self) -> Raster | None:
        """What a source multiplies, if the response is logged or behind a link."""
        return self.values + (self.transform == "log1p") if self.family else None

    @property
    def family(self) -> Family | None:
        """That whose link makes the sources' parts add up, if the response's own scale does not."""
        if self.model.family != "normal":
            return FAMILY_NAMED[self.model.family]
        return COUNT if is_logged(self.model) else None

    @cached_property
    def floor(self) -> float:
        """The response must exceed this, for a share of it to mean anything.

        Noise around a true zero shows in the negative values, so the floor is their root mean
        square. A temperature has no zero that it would fall to without sources, and neither has an
        anomaly, whose mean lies under that floor.
        """
        units = self.units or ""
        if units.lower().startswith("log") or (units and conversion(units, "K")):
            return np.inf
        own = self.values if self.observed is None or self.transform else self.observed
        sums = np.sum(list(Tiles([own]).map(_signs, 0, "Surveying the response")), axis=0)
        squares, negatives, total, count = sums
        floor = float(np.sqrt(squares / max(negatives, 1)))
        return floor if total > floor * count else np.inf

    def added(self, contribution: Raster) -> Raster:
        """From the scale of the fit: what removing it would take from the response."""
        if self.multiplied is None or self.family is None:
            return contribution
        return _mapped(self.family.taken, contribution, self.multiplied)

    def share(self, added: Raster) -> Raster:
        """Nothing is said of a gap in the observations."""
        seen = self.predicted if self.observed is None else self.observed
        return _mapped(partial(_share, self.floor), added, self.values, seen)

    def is_exceeded_by(self, added: Raster) -> bool:
        """Over the whole area. The rest of the response would then be negative."""
        if self.floor == np.inf:
            return False
        return sum(Tiles([added, self.values]).map(_surplus, 0, "Surveying the response")) > 0

    def weights_of_origins(self, contribution: Raster) -> Raster | None:
        """They split what all sources take, in proportion to their parts of the logarithm."""
        if self.multiplied is None or self.family is None:
            return None
        return _mapped(partial(_per_unit, self.family), contribution, self.multiplied)


def _mapped(work: Callable[..., Floats], *rasters: Raster) -> Raster:
    return as_array(Tiles(rasters).raster(partial(_by_layer, work), 0, "The shares"))


def _by_layer(work: Callable[..., Floats], tile: Floats, rows: range) -> Floats:
    return np.asarray(work(*tile))


def _completed(transform: str | None, predicted: Floats, observed: Floats | None = None) -> Floats:
    values = predicted if observed is None else np.where(np.isnan(observed), predicted, observed)
    return INVERSES[transform](values.clip(max=700)) if transform else values


def _signs(tile: Floats, rows: range) -> list[float]:
    values = tile[~np.isnan(tile)]
    negative = values[values < 0]
    return [float(negative @ negative), len(negative), values.sum(), len(values)]


def _surplus(tile: Floats, rows: range) -> float:
    return float(np.nansum(tile[0] - tile[1]))


def _share(floor: float, added: Floats, response: Floats, seen: Floats) -> Floats:
    return added / np.where((response > floor) & ~np.isnan(seen), response, np.nan)


def _per_unit(family: Family, contribution: Floats, response: Floats) -> Floats:
    slope = np.array(family.variance(response))
    taken = family.taken(contribution, response)
    return np.divide(taken, contribution, slope, where=contribution != 0)
