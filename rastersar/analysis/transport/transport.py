"""How patterns move from one date to the next."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import ndimage

from rastersar import limits
from rastersar.analysis.transport import drift
from rastersar.analysis.transport.forecast import forecast, forecast_ratio
from rastersar.analysis.transport.steps import Steps, farthest_match, step_moments
from rastersar.core import metadata
from rastersar.core.arrays import Floats, Mask
from rastersar.core.dates import STEPS, Dates, some
from rastersar.core.grid import Grid
from rastersar.core.intervals import percentile_interval
from rastersar.core.options import FitOptions, whole_number
from rastersar.core.stack import Stack
from rastersar.errors import RasterSARError, recording, warn
from rastersar.readers.dataset import as_stack
from rastersar.runtime.parallel import serial_blas
from rastersar.runtime.progress import busy

_FEWEST_STEPS = 3
_SIDES_A_RADIUS = 6  # With a larger radius, under half of the cells have a whole window.
_BLOCK_VALUES = 8e7
_ALIGNED = 0.9  # The mean resultant length of bearings that are spread evenly over a right angle.


def transport(
    stack: xr.Dataset,
    response: str,
    *,
    radius: int | None = None,
    window: int | None = None,
    bootstrap: int = 100,
    seed: int = 0,
) -> xr.Dataset:
    """Estimate how the patterns of a layer with dates move, and forecast its next step.

    After the means of each date and each cell are taken out, a cell is regressed on the window
    around it one step earlier, with weights that are not negative. The drift is minus their
    centroid. It is the movement of patterns, which need not be that of the air.

    Parameters
    ----------
    stack
        From `rastersar.load`, with `time=all` or a range of dates on the layer.
    response
        The name of that layer.
    radius
        How many cells the stencil reaches. By default it grows until its outer ring is light.
    window
        The side of the moving windows in cells, rounded to a multiple of 3.
    bootstrap, seed
        Replicates for the intervals (0 for none), and their seed.

    Returns
    -------
    xarray.Dataset
        `weights` on (north, east); the maps `drift_east` and `drift_north` in cells a step, which
        are NaN where no drift is established; and `forecast`. Among the attributes are
        `mean_drift_east` and `mean_drift_north`; `bearing`, towards which patterns move, and
        `speed` in m/s, both NaN unless the drift is `established`; `retained`, the sum of the
        weights; and `forecast_ratio`, the error on unseen steps over that of persistence.

    Examples
    --------
    >>> import numpy as np, rastersar, xarray as xr
    >>> field = rastersar.simulate({(1, 0): 0.1}, shape=(40, 40), covariates="smooth")["x1"]
    >>> days = np.datetime64("2020-01-01") + np.arange(12)
    >>> moving = xr.concat([field.roll(x=2 * t) for t in range(12)], xr.Variable("time", days))
    >>> round(rastersar.transport(moving.to_dataset(), "x1").attrs["bearing"])
    90
    """
    return transport_stack(as_stack(stack), response, radius, window, bootstrap, seed)


@busy("Estimating the drift")
def transport_stack(
    stack: Stack, name: str, radius: int | None, window: int | None, bootstrap: int, seed: int
) -> xr.Dataset:
    FitOptions(radius=3 if radius is None else radius, bootstrap=bootstrap, seed=seed)
    stack.tiles([name]).require_memory("Transport")
    if stack.dates is None or stack.rasters[name].ndim == 2:
        raise RasterSARError(f"{name} has one date, and transport needs several. Give it time=all.")
    with recording() as said, serial_blas():
        starts, seconds = _even_steps(stack.dates, name)
        steps = Steps.of(stack.rasters[name], starts, stack.grid.is_global)
        reach = radius or drift.choose_radius(steps)
        if radius and radius > max(min(stack.grid.shape) // _SIDES_A_RADIUS, 3):
            warn(
                f"A radius of {radius} is large for {stack.grid.rows} x {stack.grid.columns} "
                "cells: few have a whole window, and chance weights far out can distort the "
                "speed. Use a smaller --radius, or leave it out."
            )
        side = _block_side(stack.grid, reach, window)
        fit = _fitted(steps, name, reach, side, bootstrap, seed)
        seen = steps.changes
        figures = _figures(fit, stack.grid, seen, seconds)
        figures |= {"radius": reach, "window": side * drift.BLOCKS_ACROSS, "steps": len(starts)}
        figures["forecast_ratio"] = forecast_ratio(steps, radius)
        far = farthest_match(steps.thinned(1e6))
        if far > reach:  # What a stencil finds short of the true shift is no drift.
            figures |= {key: np.nan for key in figures if key.startswith(("bearing", "speed"))}
            figures |= {"established": 0, "windows_established": 0}
            fit.windows[:] = np.nan
        for warning in _warnings(fit, figures, stack.grid, far):
            warn(warning)
        ahead = forecast(steps, fit.kernel, len(stack.dates) - 1)
    cells = _between_windows(fit.windows, side)[:, : len(seen), : seen.shape[1]]
    result = _dataset(stack, name, fit.kernel, np.where(seen, cells, np.nan), ahead)
    return result.assign_attrs(
        figures, response=name, dates=str(stack.dates), warnings="\n".join(said)
    )


def _even_steps(dates: Dates, name: str) -> tuple[list[int], float]:
    """The dates that the commonest step follows, and its length in seconds if it has one."""
    lengths = np.diff(dates.seconds())
    # Months and years differ in length by themselves.
    slack = 0.12 if dates.period() in ("month", "year") else 0.02
    distinct = np.unique(lengths)
    alike = np.abs(lengths / distinct[:, None] - 1) <= slack
    even = alike[alike.sum(axis=1).argmax()]
    if even.sum() < _FEWEST_STEPS:
        raise RasterSARError(
            f"{name} has {dates}, with at most {even.sum()} steps of one length, and transport "
            f"needs {_FEWEST_STEPS}. Use a longer series with evenly spaced dates."
        )
    if uneven := [dates.labels[index] for index in np.flatnonzero(~even)]:
        warn(
            f"The dates of {name} are uneven. Only the {even.sum()} steps of the commonest length "
            f"are used, and those after {some(uneven)} are left out."
        )
    if dates.calendar == STEPS:
        warn(f"The time axis of {name} has no dates, so the drift has no speed in m/s.")
    seconds = np.nan if dates.calendar == STEPS else float(lengths[even].mean())
    return np.flatnonzero(even).tolist(), seconds


def _block_side(grid: Grid, radius: int, window: int | None) -> int:
    cells = grid.rows * grid.columns
    least = max(int(np.ceil((cells / _BLOCK_VALUES) ** 0.5 * (2 * radius + 1) ** 2)), 2)
    if window is None:
        return max(least, round(0.75 * radius), 5, round(cells**0.5 / 40))
    smallest = least * drift.BLOCKS_ACROSS
    window = whole_number("For this grid, window", window, smallest)
    if window > drift.BLOCKS_ACROSS * max(grid.shape) and window > smallest:
        raise RasterSARError(
            f"A window of {window:,} cells is far larger than the grid of {grid.rows:,} x "
            f"{grid.columns:,}. It is counted in cells: use a smaller --window, or leave it out."
        )
    return round(window / drift.BLOCKS_ACROSS)


def _fitted(
    steps: Steps, name: str, radius: int, side: int, bootstrap: int, seed: int
) -> drift.Drift:
    if not steps.changes.any():
        raise RasterSARError(f"{name} is the same on all dates. Check the files.")
    moments = step_moments(steps, radius, side)
    rows, change = (moments.products[:, :, k, k].sum() for k in (0, 1))
    if rows < drift.rows_needed(radius):
        raise RasterSARError(
            f"{name} is too small, or has too many gaps, for radius {radius}: {rows:.0f} cells "
            "have data around them one step earlier. Use a larger area or a smaller --radius."
        )
    size = np.nanmean(np.square(steps.values(steps.starts[0])))
    if change / rows * steps.unit**2 <= 1e-24 * size:
        raise RasterSARError(f"The pattern of {name} is the same on all dates. Check the files.")
    group = max(round(np.count_nonzero(~np.isnan(steps.cells)) ** 0.5 / 6 / side), 1)
    return drift.fit_drift(moments, steps, group, bootstrap, seed)


def on_the_ground(grid: Grid, seen: Mask, drifts: Floats) -> tuple[Floats, Floats]:
    """The bearing and metres of drifts in cells, on average over the cells that are `seen`.

    The bearing is NaN where it turns too much across the area to have a mean, as round a pole.
    """
    rows, columns = np.argwhere(seen)[:: seen.sum() // 400 + 1].T
    bearing, metres = grid.moved(grid.x[columns], grid.y[rows], *drifts.T[:, :, None])
    mean = np.exp(1j * np.radians(bearing)).mean(axis=1)
    bearing = np.where(np.abs(mean) >= _ALIGNED, np.degrees(np.angle(mean)) % 360, np.nan)
    return bearing, metres.mean(axis=1)


def _figures(fit: drift.Drift, grid: Grid, seen: Mask, seconds: float) -> dict[str, Any]:
    rows = np.vstack([[*drift.drift_of(fit.kernel), fit.kernel.sum()], fit.draws])
    bearing, metres = on_the_ground(grid, seen, rows[:, :2])
    claimed = 1.0 if fit.established else np.nan
    columns = {
        "mean_drift_east": rows[:, 0],
        "mean_drift_north": rows[:, 1],
        "retained": rows[:, 2],
        "bearing": claimed * (bearing[0] + (bearing - bearing[0] + 180) % 360 - 180),
        "speed": claimed * metres / seconds,
    }
    figures: dict[str, Any] = {}
    for key, values in columns.items():
        figures[key] = float(values[0])
        if len(fit.draws):
            ends = percentile_interval(values[1:])
            ends = ends % 360 if key == "bearing" else ends
            figures[f"{key}_low"], figures[f"{key}_high"] = ends.tolist()
    return figures | {
        "established": int(fit.established),
        "explained": fit.explained,
        "step_seconds": seconds,
        "windows": fit.tested,
        "windows_established": int(np.isfinite(fit.windows[0]).sum()),
    }


def _warnings(fit: drift.Drift, figures: dict[str, Any], grid: Grid, far: int) -> Iterator[str]:
    radius, ring = figures["radius"], drift.outer_share(fit.kernel)
    coarser = grid.dx * max(round(far / 5), 2)
    cure = f"Use a coarser grid, such as --resolution {coarser:.6g}, or shorter steps."
    if max(radius, far) < min(limits.MAX_RADIUS, min(grid.shape) // 4):
        cure = "Use a larger --radius, or leave it out."
    if far > radius:
        yield (
            f"Patterns move about {far} cells a step, beyond the radius of {radius}, so no drift "
            f"is given. {cure}"
        )
    elif ring > drift.HEAVY_RING and fit.kernel.sum() > 0.2:
        yield (
            f"{ring:.0%} of the weight lies on the outer ring at radius {radius}, so the drift "
            f"may come out too short. {cure}"
        )
    if far <= radius and not fit.established:
        yield (
            "No drift is established for the area as a whole: the steps do not agree on a "
            "direction. Patterns may stand still, move in changing ways, or fade within a step. "
            "Try shorter steps, more of them, or a period with a steady flow."
        )
    if figures["established"] and np.isnan(figures["bearing"]):
        yield (
            "The drift has no single bearing: north turns across this grid, as it does round a "
            "pole. Read the drift along the grid's axes, or the arrows."
        )
    if figures["forecast_ratio"] >= 1:
        yield (
            "On steps that the fit has not seen, the forecast is no better than assuming no "
            f"change: its error is {figures['forecast_ratio']:.2f} times as large. Do not use it."
        )


def _between_windows(windows: Floats, side: int) -> Floats:
    """Bilinear between their centres, at the cells whose own window has a drift."""
    zoom = partial(ndimage.zoom, zoom=(1, side, side), mode="nearest", grid_mode=True)
    known = np.isfinite(windows).astype(float)
    weight = np.where(zoom(known, order=0) > 0, zoom(known, order=1), np.nan)
    return np.asarray(zoom(np.nan_to_num(windows), order=1) / weight)


def _dataset(stack: Stack, name: str, kernel: Floats, drifts: Floats, ahead: Floats) -> xr.Dataset:
    def attrs(key: str, text: str, units: str | None) -> dict[str, str]:
        return {metadata.RESULT: key, "long_name": text} | ({"units": units} if units else {})

    assert stack.dates
    maps = {
        f"drift_{side}": (values, attrs("drift", f"Drift to the {side}, in cells a step", "1"))
        for side, values in zip(("east", "north"), drifts, strict=True)
    }
    title = f"{name}, forecast for one step after {stack.dates.labels[-1]}"
    maps["forecast"] = ahead, attrs("forecast", title, stack.attrs[name].get("units"))
    span = np.arange(len(kernel)) - len(kernel) // 2
    places = {
        side: (side, steps, {"long_name": f"Offset to the {side}, in cells", "units": "1"})
        for side, steps in (("north", span[::-1]), ("east", span))
    }
    described = attrs("weights", "Weight of each cell one step earlier", "1")
    weights = xr.DataArray(kernel, places, ("north", "east"), attrs=described)
    return stack.labelled(maps).assign(weights=weights)
