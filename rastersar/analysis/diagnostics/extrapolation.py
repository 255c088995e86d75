"""Where covariates lie outside what a fit saw."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from rastersar.core.arrays import Floats, Raster, present
from rastersar.core.stack import Stack
from rastersar.core.tables import number
from rastersar.errors import warn
from rastersar.model.fitted import SEEN_DEVIATIONS, bends, seen_range
from rastersar.model.result import Model

_SLACK = 1e-6  # Of the range: a layer that was saved as float32 stays inside it.
_NOTABLE = 0.01  # Of the cells. Fresh data from the same source overstep a range now and then.
_KELVIN = 273.15


def outside(model: Model, stack: Stack) -> Raster:
    """For each cell that has all covariates: how many of them lie outside."""
    work = partial(_count, _limits(model), len(stack.rasters) - len(model.covariates))
    return stack.tiles(list(stack.rasters)).raster(work, 0, "Extrapolation")


def warn_of_extrapolation(model: Model, stack: Stack) -> None:
    for warning in extrapolation_warnings(model, stack):
        warn(warning)


def extrapolation_warnings(model: Model, stack: Stack, changed: bool = False) -> Iterator[str]:
    """For each covariate that oversteps far or often, or at all in a scenario's `changed` cells."""
    if not model.covariates:
        return
    tiles = stack.tiles(model.covariates)
    parts = np.array(list(tiles.map(partial(_tally, _limits(model)), 0, "Extrapolation")))
    cells, beyond, total = parts[:, :3].sum(axis=0)
    low, high = parts[:, 3].min(axis=0), parts[:, 4].max(axis=0)
    for j, name in enumerate(model.covariates):
        least, most = seen_range(model, name)
        far = max(least - low[j], high[j] - most) > (most - least) / 2
        if beyond[j] <= _NOTABLE * cells[j] * (not changed and not far):
            continue
        then, now = (
            " to ".join(map(number, ends)) for ends in (seen_range(model, name), (low[j], high[j]))
        )
        if model.layers[name].low is None:
            then += f", its mean and {SEEN_DEVIATIONS} standard deviations"
        cure = _cure(model, name, beyond[j] / cells[j], total[j] / cells[j])
        share = _percent(beyond[j] / cells[j])
        unknown = ", in which its curve is only carried on straight" * bends(model, name)
        yield (
            f"{name} lies outside what the fit saw ({then}) in {share} of the "
            f"{'changed ' * changed}cells: here it runs from {now}. The "
            f"results there are an extrapolation{unknown}. {cure}"
        )


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.01 else f"{100 * share:.1g}%"


def _cure(model: Model, name: str, share: float, mean: float) -> str:
    layer = model.layers[name]
    if share > 0.99 and abs(abs(mean - layer.mean) - _KELVIN) < 50 and layer.sd < 30:
        now, then = ("K", "degC") if mean > layer.mean else ("degC", "K")
        also = "" if "units" in layer.attrs else f", and fit again with units={then}"
        return f"It looks like {now} given for {then}: if so, add units={now} to the layer{also}."
    if share > 0.5:
        return "Check that it is the same quantity in the same units, or fit on a wider area."
    return "Fit on an area that includes such values."


def _limits(model: Model) -> Floats:
    ends = np.array([seen_range(model, name) for name in model.covariates]).reshape(-1, 2)
    slack = _SLACK * (np.ptp(ends, axis=1) + np.abs(ends).max(axis=1))
    return np.array([ends[:, 0] - slack, ends[:, 1] + slack])


def _count(limits: Floats, skip: int, tile: Floats, rows: range) -> Floats:
    covariates, (low, high) = tile[skip:], limits[:, :, None, None]
    beyond = (covariates < low) | (covariates > high)
    return np.where(present(covariates), beyond.sum(axis=0), np.nan)


def _tally(limits: Floats, tile: Floats, rows: range) -> Floats:
    """For each covariate: the cells, those outside, the sum, the least and the most."""
    values = tile[:, present(tile)]
    beyond = (values < limits[0, :, None]) | (values > limits[1, :, None])
    ends = values.min(axis=1, initial=np.inf), values.max(axis=1, initial=-np.inf)
    cells = np.full(len(tile), values.shape[1])
    return np.array([cells, beyond.sum(axis=1), values.sum(axis=1), *ends])
