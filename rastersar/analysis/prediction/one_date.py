"""The maps of an equation on one date, on a grid of any size."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from rastersar.algebra.equation import Equation
from rastersar.algebra.lag import Lag
from rastersar.algebra.mean import predicted_map
from rastersar.core.arrays import Floats, Raster, present, trim
from rastersar.core.blocks import DiskPlane
from rastersar.core.tiles import Tiles, as_raster
from rastersar.fitters.gapfill.fill import fill
from rastersar.fitters.gapfill.fillers import FillSettings
from rastersar.runtime.progress import log


def maps_of_one_date(
    settings: FillSettings, tiles: Tiles, kinds: Sequence[str]
) -> dict[str, Raster]:
    equation, results = settings.equation, {}
    if {"predicted", "filled", "filled_se"} & set(kinds):
        log.debug("Solving for the predicted values.")
        results["predicted"] = _predicted(settings, tiles)
    if {"filled", "filled_se"} & set(kinds):
        filled = fill(settings, tiles, results["predicted"], "filled_se" in kinds)
        results["filled"], results["filled_se"] = filled
    if {"fitted", "residuals"} & set(kinds):
        work = partial(fitted_tile, equation, not settings.format_1)
        results["fitted"] = tiles.raster(work, equation.reach, "Fitted values")
        if "filled" in results and not tiles.fits_in_memory:  # The writers read it several times.
            results["fitted"] = _kept(tiles, work, equation.reach)
    if "residuals" in kinds:
        both = Tiles([tiles.rasters[0], results["fitted"]])
        results["residuals"] = both.raster(_less, 0, "Residuals")
    if "fitted" in kinds and not settings.format_1:
        results["fitted"] = _with_fill(settings, tiles, results["fitted"], results.get("filled"))
    return results


def _predicted(settings: FillSettings, tiles: Tiles) -> Raster:
    return predicted_map(settings.equation, tiles, len(settings.equation.mean), settings.sd)


def _kept(tiles: Tiles, work: Callable[[Floats, range], Floats], halo: int) -> Raster:
    plane = DiskPlane(tiles.shape)
    for rows, values in zip(tiles.spans(), tiles.map(work, halo, "Fitted values"), strict=True):
        plane[rows.start : rows.stop] = values
    return as_raster(plane)


def _less(tile: Floats, rows: range) -> Floats:
    return np.asarray(tile[0] - tile[1])


def fitted_tile(equation: Equation, blank: bool, tile: Floats, rows: range) -> Floats:
    """With `blank`, a gap that has no observed neighbour is NaN, for the fill to take its place."""
    fitted = equation.fitted(tile)
    if blank and (gaps := np.isnan(tile[0]) & ~np.isnan(fitted)).any():
        known = ~np.isnan(tile[0] - equation.own(tile[1:]))
        fitted[gaps & Lag(equation.kernel, known).alone] = np.nan
    return trim(fitted, equation.reach)


def _with_fill(
    settings: FillSettings, tiles: Tiles, fitted: Raster, filled: Raster | None
) -> Raster:
    """A gap with no observed neighbour takes its filled value. Only then are the gaps filled."""
    if filled is None and tiles.lazy and tiles.fits_in_memory:
        import dask
        import dask.array

        later = dask.delayed(partial(_in_memory, settings))(fitted, *tiles.rasters)
        return dask.array.from_delayed(later, tiles.shape, float).rechunk(fitted.chunks)
    if filled is None:
        if not any(Tiles([fitted, *tiles.rasters]).map(_has_blanks, 0, "Finding the gaps")):
            return fitted
        filled = fill(settings, tiles, _predicted(settings, tiles), False)[0]
    return Tiles([fitted, tiles.rasters[0], filled]).raster(_patched, 0, "Fitted values")


def _in_memory(settings: FillSettings, fitted: Floats, *rasters: Floats) -> Raster:
    return _with_fill(settings, Tiles(rasters), fitted, None)


def _has_blanks(tile: Floats, rows: range) -> bool:
    return bool(np.any(np.isnan(tile[0]) & np.isnan(tile[1]) & present(tile[2:])))


def _patched(tile: Floats, rows: range) -> Floats:
    return np.asarray(np.where(np.isnan(tile[0]) & np.isnan(tile[1]), tile[2], tile[0]))
