"""A contribution against the response: in its original units, and as a share of it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from rastersar.analysis.prediction.about_mean import maps_about
from rastersar.analysis.prediction.predict import rasters
from rastersar.core import metadata
from rastersar.core.arrays import Floats, Raster
from rastersar.core.families import COUNT, FAMILY_NAMED, Family
from rastersar.core.series import as_array
from rastersar.core.stack import Stack
from rastersar.core.tiles import Tiles
from rastersar.core.units import INVERSES, conversion, plain_units
from rastersar.model.effect_sizes import expected_name, is_logged, ratio_name
from rastersar.model.result import Model


@dataclass(frozen=True, eq=False)
class Response:
    """As fitted, so perhaps as a logarithm. `observed` is None if the stack lacks it."""

    model: Model
    observed: Raster | None
    predicted: Raster

    @classmethod
    def of(cls, model: Model, layers: Stack) -> "Response":
        """A single event has no shares, and between stations the filled map stands in."""
        predicted = as_array(rasters(model, layers, ["predicted"])["predicted"])
        observed = layers.rasters.get(model.response) if model.family == "normal" else None
        if observed is not None and model.covariance:
            observed = maps_about(model, layers, np.asarray(predicted), ["filled"])["filled"]
        return cls(model, observed, predicted)

    @property
    def in_words(self) -> str:
        if self.transform:
            return f"{self.model.response}, in its original units"
        return f"the {expected_name(self.model)}"

    @property
    def why_parts_multiply(self) -> str:
        """As the start of a sentence, if they do."""
        name, ratio = self.model.response, ratio_name(self.model)
        if self.transform:
            return f"{name} was fitted as a logarithm, so sources multiply it"
        return f"Sources multiply the {ratio} of {name}," if ratio else ""

    def notes(self) -> Iterator[str]:
        """On what the shares are of."""
        name = self.model.response
        if self.model.family != "normal":
            return
        if self.floor == np.inf:
            yield (
                f"{name} has no zero that it would fall to without sources, so there are no shares."
            )
        elif self.observed is None:
            yield f"Without observations, the shares are of the predicted {name}."
        elif self.model.covariance:
            yield f"Between the stations, the shares are of the filled map of {name}."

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
        return _mapped(partial(per_unit, self.family), contribution, self.multiplied)


def _mapped(work: Callable[..., Floats], *rasters: Raster) -> Raster:
    return as_array(Tiles(rasters).by_cell(work, "The shares"))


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


def per_unit(family: Family, contribution: Floats, response: Floats) -> Floats:
    """What a contribution takes from the response, for each unit on the scale of the fit."""
    slope = np.array(family.variance(response))
    taken = family.taken(contribution, response)
    return np.divide(taken, contribution, slope, where=contribution != 0)
