"""The wind of a fit, from a stack's layers or from numbers, checked."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rastersar.core import metadata
from rastersar.core.arrays import Raster
from rastersar.core.dates import some
from rastersar.core.series import on_date
from rastersar.core.stack import Stack
from rastersar.core.units import conversion
from rastersar.errors import RasterSARError
from rastersar.terms.wind.air import Wind

_SPELLINGS = {"m/sec": "m/s", "mps": "m/s", "kph": "km/h", "kmh": "km/h", "mph": "mi/h"}
_SPELLINGS |= dict.fromkeys(("kt", "kts", "kn"), "knot")


def set_apart(stack: Stack, names: Sequence[str]) -> Stack:
    """With these layers as its wind, and no longer among the others."""
    if all(name in stack.wind for name in names):
        return stack
    stack.require(names)
    wind = {name: (stack.rasters[name], stack.attrs[name]) for name in names}
    rasters = {name: own for name, own in stack.rasters.items() if name not in wind}
    attrs = {name: stack.attrs[name] for name in rasters}
    return replace(stack, rasters=rasters, attrs=attrs, wind=wind)


def wind_of(stack: Stack, given: Sequence[Any]) -> Wind:
    """`given` is as `FitOptions` keeps it. The stack's wind is set apart already."""
    stack.tiles(list(stack.rasters)[:1]).require_memory("A wind")
    (east, first), (north, second) = (_part(stack, own) for own in given)
    return Wind(east, north, (first, second), stack.grid, stack.dates.labels if stack.dates else ())


def _part(stack: Stack, given: Any) -> tuple[Raster, float]:
    """And the m/s in one of its units."""
    if not isinstance(given, str):
        values, dates = np.array(given), len(stack.dates or ()) or 1
        if values.ndim and len(values) != dates:
            raise RasterSARError(
                f"The wind has {len(values)} numbers, and the stack has "
                f"{stack.dates or 'one date'}. Give one number, or one for each date. For a model "
                "that serves other dates too, fit it with the wind as layers of the stack."
            )
        values = values if stack.dates else values.reshape(())
        return np.broadcast_to(values[..., None, None], (*values.shape, *stack.grid.shape)), 1.0
    raster, attrs = stack.wind[given]
    units = attrs.get("units", "")
    change = conversion(_SPELLINGS.get(units.lower(), units), "m/s") if units else None
    if change is None or metadata.TRANSFORM in attrs:
        raise RasterSARError(
            f"The wind {given} {f'is in {units}, which is no speed' if units else 'has no units'}, "
            "and every rate hangs on its speed. Give its parts towards the east and the north, and "
            f"state their units: {given}=FILE,units=m/s, or stack[{given!r}].attrs['units'] = "
            "'m/s'."
        )
    return raster, change[0]


def require_cover(wind: Wind, wanted: Raster, dates: Sequence[int]) -> None:
    """Of at least half of the cells at which the `wanted` raster has a value, on each date."""
    shares = {}
    for date in dates:
        cells, today = ~np.isnan(on_date(wanted, date)), wind.on(date)
        known = np.isfinite(today.east + today.north)[cells]
        shares[date] = known.mean() if len(known) else 1.0
    if not (missed := [date for date, share in shares.items() if share < 0.5]):
        return
    if len(missed) < len(dates):
        raise RasterSARError(
            f"The wind is missing on {some([wind.labels[date] for date in missed])}, in most of "
            "the area or all of it. Give a wind for those dates, or leave them out with time=."
        )
    raise RasterSARError(
        f"The wind covers only {max(shares.values()):.0%} of the area. Give one that covers it, or "
        "choose the area with --bounds."
    )
