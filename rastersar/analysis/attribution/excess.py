"""A covariate above its baseline: the steps that an attribution takes away."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from rastersar.analysis.prediction.sources import is_known_beyond, source_of, wind_for
from rastersar.core import metadata
from rastersar.core.arrays import Floats, present
from rastersar.core.series import as_array
from rastersar.core.stack import Stack
from rastersar.core.tiles import Tiles
from rastersar.errors import RasterSARError
from rastersar.model.fitted import bends
from rastersar.model.result import Model
from rastersar.terms.sources import Source
from rastersar.terms.surroundings import edge_notes


def baselines_of(model: Model, covariates: Sequence[str], given: object) -> dict[str, float]:
    """From one number for all, or from a mapping, in which those that are left out have 0."""
    by_name: Any = given if isinstance(given, Mapping) else dict.fromkeys(covariates, given)
    for name, value in by_name.items():
        if name not in model.covariates:
            raise RasterSARError(
                f"A baseline is given for {name}, which is no covariate of the model. Choose from "
                f"{', '.join(model.covariates)}."
            )
        if isinstance(value, bool) or not (isinstance(value, Real) and math.isfinite(value)):
            raise RasterSARError(f"The baseline must be a finite number, such as 0, not {value!r}.")
    return {name: float(by_name.get(name, 0)) for name in covariates}


def as_fitted(model: Model, covariate: str, baseline: float) -> float:
    """Through the covariate's transform, if it has one."""
    if not (transform := model.layers[covariate].attrs.get(metadata.TRANSFORM)):
        return baseline
    if baseline <= (least := 0 if transform == "log" else -1):
        raise RasterSARError(
            f"{covariate} was fitted through {transform}, which cannot take a baseline of "
            f"{baseline:g}. Give --baseline a value above {least}, such as that of a place "
            f"without sources. For {covariate} alone, write {covariate}=VALUE."
        )
    return float(getattr(np, transform)(baseline))


def excess_of(model: Model, layers: Stack, covariate: str, baseline: float) -> Source:
    """`baseline` is as fitted. As in a scenario, the area is where all covariates have a value."""
    tiles = layers.tiles(model.covariates)
    if tiles.fits_in_memory or tiles.dates:
        tiles = Tiles(list(tiles.whole("Attribution")))
    work = partial(_above, model.covariates.index(covariate), baseline)
    raster = as_array(tiles.raster(work, 0, "The sources"))
    start = Source.constant(baseline, raster.shape) if bends(model, covariate) else None
    beyond = None
    if is_known_beyond(model, layers, covariate):
        beyond = source_of(model, layers, covariate).on(0).beyond_above(baseline)
    return Source(raster, beyond, start).in_wind(wind_for(model, layers, covariate))


def _above(index: int, baseline: float, tile: Floats, rows: range) -> Floats:
    return np.where(present(tile), tile[index] - baseline, np.nan)


def notes_on_edges(model: Model, excess: Mapping[str, Source]) -> Iterator[str]:
    """What is taken for the sources beyond the area."""
    yield from edge_notes({n: own for n, own in model.footprints.items() if n in excess}, excess)
    shared = (name for name in excess if name not in model.footprints)
    if any(model.estimates.effects[name]["indirect"].estimate for name in shared):
        yield (
            "A stencil knows no sources beyond the area. What they add is credited to the cells "
            "along the edge."
        )
