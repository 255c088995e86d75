"""What if a covariate were different?"""

import math
import os
from dataclasses import replace
from numbers import Real

import numpy as np
import xarray as xr

from rastersar.algebra.solvers import Spread
from rastersar.analysis.doubts import at_cap
from rastersar.analysis.effects import percentile_interval
from rastersar.analysis.equations import equation_of
from rastersar.analysis.matching import as_in, matched
from rastersar.core import metadata
from rastersar.core.arrays import Floats, Mask, present
from rastersar.core.stack import Stack
from rastersar.errors import RasterSARError, warn
from rastersar.model.result import Model
from rastersar.readers.alignment.align import transformed
from rastersar.readers.alignment.region import read_region
from rastersar.readers.dataset import as_stack
from rastersar.readers.load import PathLike, load_opened, open_layers
from rastersar.runtime.parallel import ordered_map, serial_blas
from rastersar.runtime.progress import track

CAVEAT = "This is an association in the fitted model, not a proven cause."
_MAX_DRAWN_VALUES = 400_000_000  # Cells times replicates, held as float32.
_INVERSES = {"log": np.exp, "log1p": np.expm1}


def scenario(
    model: Model,
    stack: xr.Dataset,
    covariate: str,
    *,
    raster: xr.DataArray | PathLike | None = None,
    factor: float | None = None,
    inside: PathLike | None = None,
) -> xr.Dataset:
    """The change in the response, spillover included, if one covariate changed.

    It is (g + (I - W)^-1 b)(new x - x): an association in the fitted model, not a proven cause.

    Parameters
    ----------
    raster
        The covariate's new values: a LAYER, or a DataArray on the stack's grid. The model's
        transform is applied, unless they have been through it. Cells without a new value keep the
        old one.
    factor
        Instead of `raster`: what to multiply the covariate by, before any transform.
    inside
        A vector file of polygons. The covariate changes only there.

    Returns
    -------
    xarray.Dataset
        `change`, and `covariate_change`. If the model has a bootstrap, also `change_low` and
        `change_high`: the 95% percentile interval at each cell.
    """
    layers = matched(model, stack)
    if covariate not in model.covariates:
        raise RasterSARError(
            f"The model has no covariate {covariate}. Change one of {', '.join(model.covariates)}."
        )
    if (raster is None) == (factor is None):
        raise RasterSARError("Give either a raster of new values or a factor, and not both.")
    layers.tiles(model.covariates).require_memory("A scenario")
    bands = layers.tiles(model.covariates).map(lambda tile, _: present(tile), 0, "Reading")
    cells = np.concatenate(list(bands))
    old = layers.tiles([covariate]).whole("A scenario")[0]
    if raster is None:
        new, what = _scaled(model, covariate, old, factor), f"{covariate} times {factor:g}"
    else:
        new, what = _replacement(model, layers, covariate, raster), f"other values of {covariate}"
    changed = cells & ~np.isnan(new)
    if inside is not None:
        changed &= read_region(inside, layers.grid.crs).mask(layers.grid)
        what += f" inside {os.fspath(inside)}"
    if not changed.any():
        raise RasterSARError(
            f"The scenario ({what}) covers no cell that has all covariates. Check that it lies in "
            "the study area."
        )
    if model.diagnostics.get("lag_rejected"):
        warn(model.warnings[0])
    if at_cap(model) and model.estimates.effects[covariate]["indirect"].estimate:
        warn(
            "c is at its cap, so the spillover has no meaningful size. Refit the model as its own "
            "warning says."
        )
    step = np.where(changed, new - old, np.where(cells, 0.0, np.nan))
    results = _changes(model, covariate, step, cells) | {"covariate_change": step}
    dataset = layers.labelled(
        {key: (values, _attrs(model, covariate, key)) for key, values in results.items()}
    )
    return dataset.assign_attrs(scenario=what, comment=CAVEAT)


def _scaled(model: Model, covariate: str, old: Floats, factor: object) -> Floats:
    if not (isinstance(factor, Real) and math.isfinite(factor)):
        raise RasterSARError(f"factor must be a finite number, such as 1.5, not {factor!r}.")
    if name := model.layers[covariate].attrs.get(metadata.TRANSFORM):
        return transformed(
            _INVERSES[name](old) * float(factor), name, f"{covariate} times {factor}"
        )
    return old * float(factor)


def _replacement(
    model: Model, stack: Stack, covariate: str, raster: xr.DataArray | PathLike
) -> Floats:
    if isinstance(raster, xr.DataArray):
        new = as_stack(raster.to_dataset(name=covariate), with_results=True)
        if not new.grid.same_cells(stack.grid):
            raise RasterSARError(
                f"The new {covariate} is on another grid ({new.grid}) than the stack "
                f"({stack.grid}). Give it as a file, which is then aligned."
            )
    else:
        layer = as_in(model, covariate, open_layers({covariate: raster})[0])
        new = as_stack(load_opened([layer], like=stack.grid))
    others = replace(stack, rasters=stack.rasters | new.rasters, attrs=stack.attrs | new.attrs)
    return np.asarray(matched(model, others.dataset()).tiles([covariate]).whole("A scenario")[0])


def _changes(model: Model, covariate: str, step: Floats, cells: Mask) -> dict[str, Floats]:
    column, spread = model.covariates.index(covariate), Spread(equation_of(model).kernel, cells)
    draws = model.estimates.draws[: _MAX_DRAWN_VALUES // spread.size]

    def change(draw: Floats | None, tolerance: float = 1e-11) -> Floats:
        equation = equation_of(model, draw)
        result = equation.local[column] * step
        if slope := equation.spreading[column]:
            result += slope * spread.solve(step, equation.kernel, tolerance)
        return np.asarray(result)

    def replicate(draw: Floats) -> Floats:
        return np.asarray(change(draw, 1e-8)[cells])

    with serial_blas():
        results = {"change": change(None)}
        if not len(draws):
            warn("The model has no bootstrap, so the change has no interval. Refit with one.")
            return results
        drawn = np.empty((len(draws), spread.size), np.float32)
        done = track(ordered_map(replicate, list(draws), None), "Bootstrap", len(draws))
        for index, values in enumerate(done):
            drawn[index] = values
    pieces = np.array_split(drawn, drawn.size // 10_000_000 + 1, axis=1)
    ends = np.hstack([percentile_interval(piece.astype(float)) for piece in pieces])
    for key, values in zip(("change_low", "change_high"), ends, strict=True):
        results[key] = np.full(cells.shape, np.nan)
        results[key][cells] = values
    return results


def _attrs(model: Model, covariate: str, key: str) -> dict[str, str]:
    name = covariate if key == "covariate_change" else model.response
    ending = {"change_low": ", lower 95% limit", "change_high": ", upper 95% limit"}.get(key, "")
    attrs = {metadata.RESULT: key, "long_name": f"Change in {name}{ending}"}
    units = model.layers[name].attrs.get("units")
    return attrs | {"units": units} if units else attrs
