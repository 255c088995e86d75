"""From a stack to what the fit of plumes takes, with the checks that only a wind needs."""

import numpy as np

from rastersar.analysis.fitting.lists import as_listed
from rastersar.analysis.fitting.prepare import Prepared
from rastersar.analysis.layers.wind import require_cover
from rastersar.core import metadata
from rastersar.core.options import FitOptions
from rastersar.core.series import on_date
from rastersar.core.units import is_amount, is_flux
from rastersar.errors import RasterSARError
from rastersar.fitters.wind import priors
from rastersar.fitters.wind.inputs import Inputs, Layer
from rastersar.runtime.progress import track
from rastersar.terms.sources import Source
from rastersar.terms.surroundings import beyond_of
from rastersar.terms.wind.air import Wind

_FEWEST_CELLS = 100  # On a date, to tell its background from a plume.
_CALM, _GALE = 0.5, 60.0  # m/s. The first is where a station reports a calm.


def inputs_of(whole: Prepared, wind: Wind, options: FitOptions) -> Inputs:
    name, response = whole.names[0], whole.raw.tiles.rasters[0]
    if response.ndim == 2 and (whole.raw.tiles.dates or 3 in (wind.east.ndim, wind.north.ndim)):
        raise RasterSARError(
            f"{name} has no dates, though the wind or a covariate has. Give {name} time=all too, "
            "or pick the others' date with time=."
        )
    count, winds, speeds = max(whole.raw.tiles.dates, 1), dict[int, complex](), list[float]()
    for date in track(range(count), "Checking the wind", count):
        if np.isfinite(whole.raw.tiles.on(date).whole("A wind")).all(axis=0).sum() >= _FEWEST_CELLS:
            air = wind.on(date).air
            winds[date] = complex(air.velocity.mean())
            speeds.append(air.speed)
    if not winds:
        raise RasterSARError(
            f"{name} has under {_FEWEST_CELLS} cells with data on every date, which is too few to "
            "show a plume. Use a larger area, or a finer --resolution."
        )
    require_cover(wind, response, list(winds))
    if max(speeds) < _CALM:
        raise RasterSARError(
            f"The wind is a calm, at most {max(speeds):.2g} m/s, so no plume shows what its source "
            "emits. Check its units, take dates with more wind, or leave out --wind."
        )
    if max(speeds) > _GALE:
        raise RasterSARError(
            f"The wind blows at {max(speeds):.3g} m/s, which no plume's does. Check its units, and "
            "that its gaps are marked with nodata=."
        )
    layers = [_layer(whole, k, options) for k in range(1, len(whole.names))]
    speed = float(np.sqrt(np.mean(np.square(speeds))))
    return Inputs(response, float(whole.raw.scaling.sd[0]), layers, wind, winds, speed)


def _layer(whole: Prepared, k: int, options: FitOptions) -> Layer:
    """What has been transformed, has classes, may be negative or is to bend cannot blow."""
    stack, name = whole.stack, whole.names[k]
    attrs, raster, points = stack.attrs[name], stack.rasters[name], as_listed(stack, name)
    units, bends = (
        attrs.get("units", ""),
        isinstance(options.curves, tuple) and name in options.curves,
    )
    blows = priors.BLOWS if points or is_amount(units) or is_flux(units) else 1 - priors.BLOWS
    if {metadata.TRANSFORM, metadata.CLASSES} & set(attrs) or whole.raw.ranges[k, 0] < 0 or bends:
        blows = 0
    raster = on_date(raster, 0) if raster.ndim == 2 else raster
    source = Source(raster, beyond_of(stack, name, on_any_date=True))
    return Layer(source, float(whole.raw.scaling.sd[k]), blows, points)
