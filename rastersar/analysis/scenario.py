"""What if a covariate were different?"""

import math
import os
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from rastersar.algebra.solvers import Spread
from rastersar.analysis.doubts import at_cap
from rastersar.analysis.effects import percentile_interval
from rastersar.analysis.equations import equation_of
from rastersar.analysis.extrapolation import outside, outside_doubts
from rastersar.analysis.matching import as_in, matched, matched_stack
from rastersar.analysis.predict import result_attrs
from rastersar.analysis.terms import given_layers, terms_of
from rastersar.core import metadata
from rastersar.core.arrays import Floats, present
from rastersar.core.series import as_array
from rastersar.core.stack import Stack
from rastersar.core.units import INVERSES
from rastersar.errors import RasterSARError, recording, warn
from rastersar.model.result import Model
from rastersar.model.rise import is_logged, response_name
from rastersar.readers.alignment.region import read_region
from rastersar.readers.alignment.view import transformed
from rastersar.readers.dataset import as_stack
from rastersar.readers.load import PathLike, load_opened, open_layers
from rastersar.runtime.parallel import ordered_map, serial_blas
from rastersar.runtime.progress import shown_by, track

CAVEAT = "This is an association in the fitted model, not a proven cause."
_MAX_DRAWN_VALUES = 400_000_000  # Cells times replicates, held as float32.


def scenario(
    model: Model,
    stack: xr.Dataset,
    covariate: str,
    *,
    raster: xr.DataArray | PathLike | None = None,
    factor: float | None = None,
    add: float | None = None,
    inside: Any = None,
) -> xr.Dataset:
    """The change in the response, spillover included, if one covariate changed.

    It is (g + (I - W)^-1 b)(new x - x): an association in the fitted model, not a proven cause.

    Parameters
    ----------
    raster
        The covariate's new values or classes: a LAYER, or a DataArray on the stack's grid. The
        model's transform is applied, unless they have been through it. Cells without a new value
        keep the old one.
    factor, add
        Instead of `raster`: what to multiply the covariate by, or to add to it, in the model's
        units before any transform.
    inside
        Polygons, as for `load`'s `region`. The covariate changes only there.

    Returns
    -------
    xarray.Dataset
        `change`, `covariate_change`, and `extrapolation`: how many covariates then lie outside
        what the fit saw. If the model has a bootstrap, also `change_low` and `change_high`: the
        95% percentile interval at each cell. For a logged response, each of the three changes also
        comes in per cent, as `change_percent` and so on.

    Examples
    --------
    >>> import rastersar
    >>> stack = rastersar.simulate({(1, 0): 0.5}, shape=(60, 60), coefficients=[2])
    >>> model = rastersar.fit(stack, "response", radius=1, bootstrap=20)
    >>> change = rastersar.scenario(model, stack, "x1", add=1)["change"]
    >>> round(float(change.median()))  # The total effect, 2 / (1 - 0.5).
    4
    """
    with recording() as said:
        layers = matched(model, stack)
        what, steps = _steps(model, layers, covariate, raster, factor, add, inside)
        results = _changes_by_date(model, steps)
        results["covariate_change"] = (
            steps[covariate] if covariate in steps else np.abs(list(steps.values())).max(axis=0)
        )
        results["extrapolation"] = _extrapolation(model, layers, steps)
    if is_logged(model):
        for key in [key for key in results if key.startswith("change")]:
            results[f"{key}_percent"] = 100 * np.expm1(results[key].clip(max=700))
    dataset = layers.labelled(
        {key: (values, _attrs(model, covariate, key)) for key, values in results.items()}
    )
    return dataset.assign_attrs(scenario=what, comment=CAVEAT, warnings="\n".join(said))


def _steps(
    model: Model,
    layers: Stack,
    covariate: str,
    raster: xr.DataArray | PathLike | None,
    factor: float | None,
    add: float | None,
    inside: Any,
) -> tuple[str, dict[str, Floats]]:
    """The scenario in words, and the change in the covariate or in each of its terms."""
    if covariate not in (given := list(given_layers(model))[1:]):
        raise RasterSARError(
            f"The model has no covariate {covariate}. Change one of {', '.join(given)}."
        )
    names = list(terms_of(model, covariate)) or [covariate]
    if names != [covariate] and raster is None:
        raise RasterSARError(f"{covariate} holds classes. Give a new map of them as the raster.")
    if sum(option is not None for option in (raster, factor, add)) != 1:
        raise RasterSARError(
            "Give either a raster of new values, a factor or an amount to add, and only one."
        )
    layers.tiles(model.covariates).require_memory("A scenario")
    values = layers.tiles(model.covariates).whole("A scenario")
    cells, old = present(values), values[[model.covariates.index(name) for name in names]]
    changed, where = cells.copy(), ""
    if inside is not None:
        changed &= read_region(inside, layers.grid.crs).mask(layers.grid)
        where = f" inside {inside if isinstance(inside, str | os.PathLike) else 'the region'}"
    if raster is None:
        new, what = _shifted(model, covariate, np.where(changed, old, np.nan), factor, add)
    else:
        new = _replacement(model, layers, covariate, raster, names)
        what = f"other {'values' if names == [covariate] else 'classes'} of {covariate}"
        new = new[:, None] if new.ndim < old.ndim else new
    changed = changed & present(new)
    what += where
    if not changed.any():
        raise RasterSARError(
            f"The scenario ({what}) covers no cell that has all covariates. Check that it lies in "
            "the study area."
        )
    if model.diagnostics.get("lag_rejected"):
        warn(model.warnings[0])
    if at_cap(model) and any(model.estimates.effects[n]["indirect"].estimate for n in names):
        warn(
            "c is at its cap, so the spillover has no meaningful size. Refit the model as its own "
            "warning says."
        )
    steps = np.where(changed, new - old, np.where(cells, 0.0, np.nan))
    return what, dict(zip(names, steps, strict=True))


def _extrapolation(model: Model, layers: Stack, steps: dict[str, Floats]) -> Floats:
    moved = {name: layers.rasters[name] + step for name, step in steps.items()}
    after = replace(layers, rasters=layers.rasters | moved)
    only = {name: np.where(step != 0, moved[name], np.nan) for name, step in steps.items()}
    for doubt in outside_doubts(model, replace(after, rasters=after.rasters | only), True):
        warn(doubt)
    return np.asarray(as_array(outside(model, after)))


def _shifted(
    model: Model, covariate: str, old: Floats, factor: object, add: object
) -> tuple[Floats, str]:
    key, amount = ("factor", factor) if add is None else ("add", add)
    if not (isinstance(amount, Real) and math.isfinite(amount)):
        raise RasterSARError(f"{key} must be a finite number, such as 1.5, not {amount!r}.")
    what = f"{covariate} {'times' if add is None else 'plus'} {float(amount):g}"
    name = model.layers[covariate].attrs.get(metadata.TRANSFORM)
    plain = INVERSES[name](old) if name else old
    new = plain * float(amount) if add is None else plain + float(amount)
    return transformed(new, name, what) if name else new, what


def _replacement(
    model: Model, stack: Stack, covariate: str, raster: xr.DataArray | PathLike, names: list[str]
) -> Floats:
    stack = stack.given()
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
    if new.dates and new.dates != stack.dates:
        raise RasterSARError(
            f"The new {covariate} has {new.dates}, and the stack {stack.dates or 'none'}. Give it "
            "the same dates, or one map for all."
        )
    others = replace(stack, rasters=stack.rasters | new.rasters, attrs=stack.attrs | new.attrs)
    return np.asarray(matched_stack(model, others).tiles(names).whole("A scenario"))


def _changes_by_date(model: Model, steps: dict[str, Floats]) -> dict[str, Floats]:
    if not len(model.estimates.draws):
        warn("The model has no bootstrap, so the change has no interval. Refit with one.")
    columns, step = [model.covariates.index(name) for name in steps], np.array(list(steps.values()))
    if step.ndim == 3:
        return _changes(model, columns, step, 1)
    step, parts = step.swapaxes(0, 1), list[dict[str, Floats]]()
    for date, planes in enumerate(track(step, "Dates", len(step))):
        with shown_by(None):
            same = date and np.allclose(planes, step[date - 1], 1e-9, 0, equal_nan=True)
            parts.append(parts[-1] if same else _changes(model, columns, planes, len(step)))
    return {key: np.array([part[key] for part in parts]) for key in parts[0]}


def _changes(model: Model, columns: list[int], steps: Floats, dates: int) -> dict[str, Floats]:
    cells = present(steps)
    spread = Spread(equation_of(model).kernel, cells)
    draws = model.estimates.draws[: _MAX_DRAWN_VALUES // max(spread.size * dates, 1)]

    def change(draw: Floats | None, tolerance: float = 1e-11) -> Floats:
        equation = equation_of(model, draw)
        result = np.tensordot(equation.local[columns], steps, 1)
        if (slopes := equation.spreading[columns]).any():
            result += spread.solve(np.tensordot(slopes, steps, 1), equation.kernel, tolerance)
        return np.where(cells, result, np.nan)

    def replicate(draw: Floats) -> Floats:
        return np.asarray(change(draw, 1e-8)[cells])

    with serial_blas():
        results = {"change": change(None)}
        if not len(draws):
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
    if key == "extrapolation":
        return result_attrs(model, key)
    if key == "covariate_change" and covariate not in model.layers:
        return {metadata.RESULT: key, "long_name": f"1 where {covariate} changes", "units": "1"}
    name = covariate if key == "covariate_change" else model.response
    units = model.layers[name].attrs.get("units")
    if key.endswith("_percent"):
        name, units = response_name(model), "percent"
    elif metadata.TRANSFORM in model.layers[name].attrs:
        name = f"the logarithm of {name}"
    ending = ", lower 95% limit" * ("_low" in key) + ", upper 95% limit" * ("_high" in key)
    attrs = {metadata.RESULT: key, "long_name": f"Change in {name}{ending}"}
    return attrs | {"units": units} if units else attrs
