"""What if a covariate were different?"""

import math
import os
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from rastersar.analysis.diagnostics.extrapolation import extrapolation_warnings, outside
from rastersar.analysis.layers.class_terms import given_covariates, terms_of
from rastersar.analysis.layers.matching import as_in, matched, matched_stack
from rastersar.analysis.prediction.about_mean import expected_map
from rastersar.analysis.prediction.predict import result_attrs
from rastersar.analysis.prediction.sources import is_known_beyond, source_of, wind_for
from rastersar.core import metadata
from rastersar.core.arrays import Floats, Mask, Raster, present
from rastersar.core.families import COUNT, FAMILY_NAMED
from rastersar.core.grid import Grid
from rastersar.core.series import as_array
from rastersar.core.stack import Stack
from rastersar.core.tables import listed
from rastersar.core.tiles import Tiles
from rastersar.core.units import INVERSES
from rastersar.core.urls import without_secrets
from rastersar.errors import RasterSARError, recording, warn
from rastersar.model.effect_sizes import expected_name, is_logged, response_name
from rastersar.model.fitted import bends
from rastersar.model.misfit import full_rejection, misfit
from rastersar.model.profiles import profile_of
from rastersar.model.result import Model
from rastersar.model.terms import mean_terms, warn_of_changes
from rastersar.readers.alignment.region import Region, read_region
from rastersar.readers.alignment.view import transformed
from rastersar.readers.dataset import as_stack
from rastersar.readers.load import PathLike, load_opened, open_layers
from rastersar.terms.changes import changes
from rastersar.terms.footprint import UNDECIDED
from rastersar.terms.sources import Beyond, Source

CAVEAT = "This is an association in the fitted model, not a proven cause."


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

    It is the covariate's footprint on (new x - x), or on the rise of its curve between the two: an
    association in the fitted model, not a proven cause.

    Parameters
    ----------
    model
        From `rastersar.fit` or `rastersar.load_model`.
    stack
        The model's layers, from `rastersar.load`: those of the fit, or of another area or date.
    covariate
        The name of the layer that changes.
    raster
        The covariate's new values or classes: a LAYER, or a DataArray on the stack's grid. The
        model's transform is applied, unless they have been through it. Cells without a new value
        keep the old one.
    factor, add
        Instead of `raster`: what to multiply the covariate by, or to add to it, in the model's
        units before any transform. Without `inside`, the sources beyond the area change too.
    inside
        Polygons, as for `load`'s `region`. The covariate changes only there.

    Returns
    -------
    xarray.Dataset
        `change`, `covariate_change`, and `extrapolation`: how many covariates then lie outside
        what the fit saw. With a bootstrap or a footprint, also `change_low` and `change_high`:
        the 95% percentile interval at each cell. For a logged response, each of the three changes
        also comes in per cent, as `change_percent` and so on. For counts the change is that of the
        expected count, and comes in per cent too. For yes or no it is that of the probability.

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
        amount = _amount(covariate, factor, add)[0] if raster is None and inside is None else None
        sources = {
            name: Source(
                step, _beyond(model, layers, name, amount, what), _start(model, layers, name)
            ).in_wind(wind_for(model, layers, name))
            for name, step in steps.items()
        }
        terms = mean_terms(model, list(steps), layers.grid)
        warn_of_changes(terms)
        results = changes(terms, sources)
        if model.family != "normal":
            results = _through_link(model, layers, results)
        moved = Tiles(list(steps.values())).raster(_largest, 0, "The change")
        results["covariate_change"] = steps.get(covariate, moved)
        results["extrapolation"] = _extrapolation(model, layers, steps)
    if is_logged(model):
        for key in [key for key in results if key.startswith("change")]:
            results[f"{key}_percent"] = 100 * np.expm1(results[key].clip(max=700))
    dataset = layers.labelled({k: (v, _attrs(model, covariate, k)) for k, v in results.items()})
    texts = {"doubts": _doubt(model, list(steps)), "warnings": "\n".join(said)}
    return dataset.assign_attrs(scenario=what, comment=CAVEAT, **texts)


def _doubt(model: Model, names: list[str]) -> str:
    """Short enough to stand beside the change. `names` are the covariates that change."""
    void = next(filter(None, (misfit(model, name) for name in names)), "")
    undecided = [name for name in names if profile_of(model, name).verdict == UNDECIDED]
    return void or f"whether {listed(undecided)} spreads is undecided" * bool(undecided)


def _through_link(model: Model, layers: Stack, changed: dict[str, Raster]) -> dict[str, Raster]:
    """From changes of the linear predictor to those of the expected count or the probability."""
    family, before = FAMILY_NAMED[model.family], expected_map(model, layers)
    results: dict[str, Raster] = {}
    for key, change in changed.items():
        results[key] = -family.taken(-np.asarray(change), before)
        if family is COUNT:
            results[f"{key}_percent"] = -100 * family.taken(-np.asarray(change), np.ones(1))
    return results


def _steps(
    model: Model,
    layers: Stack,
    covariate: str,
    raster: xr.DataArray | PathLike | None,
    factor: float | None,
    add: float | None,
    inside: Any,
) -> tuple[str, dict[str, Raster]]:
    """The scenario in words, and the change in the covariate or in each of its terms."""
    if covariate not in (given := given_covariates(model)):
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
    tiles = layers.tiles(model.covariates)
    if tiles.fits_in_memory or tiles.dates:
        tiles = Tiles(list(tiles.whole("A scenario")))
    region, amount = None if inside is None else read_region(inside, layers.grid.crs), None
    if raster is None:
        amount, what = _amount(covariate, factor, add)
    else:
        tiles = Tiles([*tiles.rasters, *_replacement(model, layers, covariate, raster, names)])
        what = f"other {'values' if names == [covariate] else 'classes'} of {covariate}"
    change = _Change(model, names, layers.grid, region, amount, what)
    if inside is not None:
        named = isinstance(inside, str | os.PathLike)
        what += f" inside {without_secrets(os.fspath(inside)) if named else 'the region'}"
    if not sum(tiles.map(change.count, 0, "The change")):
        raise RasterSARError(
            f"The scenario ({what}) covers no cell that has all covariates. Check that it lies in "
            "the study area."
        )
    if doubt := _doubt(model, names):
        cure = (
            "Refit the model as its own warning says." if misfit(model) else "Go by its interval."
        )
        warn(full_rejection(model) or f"The change is in doubt: {doubt}. {cure}")
    steps = (tiles.raster(partial(change.step, i), 0, "The change") for i in range(len(names)))
    return what, dict(zip(names, map(as_array, steps), strict=True))


def _start(model: Model, layers: Stack, name: str) -> Source | None:
    return source_of(model, layers, name) if bends(model, name) else None


def _beyond(
    model: Model, layers: Stack, name: str, amount: tuple[float, float] | None, what: str
) -> Beyond | None:
    """The change outside the area. Only an `amount` that applies everywhere makes any."""
    if amount is None:
        return lambda rows, columns, own: np.nan_to_num(own)
    if not is_known_beyond(model, layers, name):
        return None
    window = source_of(model, layers, name).on(0).window
    return lambda rows, columns, _: _step(model, name, window(rows, columns)[1], amount, what)


def _step(model: Model, name: str, old: Floats, amount: tuple[float, float], what: str) -> Floats:
    """The amount applies before the layer's transform."""
    transform = model.layers[name].attrs.get(metadata.TRANSFORM)
    new = (INVERSES[transform](old) if transform else old) * amount[0] + amount[1]
    return np.asarray((transformed(new, transform, what) if transform else new) - old)


@dataclass(frozen=True, eq=False)
class _Change:
    """Its tiles have the covariates, and then any new values.

    `amount` is a factor and an addend.
    """

    model: Model
    names: list[str]
    grid: Grid
    region: Region | None
    amount: tuple[float, float] | None
    what: str

    def moves(self, tile: Floats, rows: range) -> tuple[Floats, Mask]:
        """NaN where the covariate stays, and the cells with all covariates."""
        covariates = self.model.covariates
        cells, old = present(tile[: len(covariates)]), tile[list(map(covariates.index, self.names))]
        band = self.grid.window(rows, range(self.grid.columns))
        inside = self.region is None or self.region.mask(band)
        old[:, ~(cells & inside)] = np.nan
        if self.amount is None:
            return tile[len(covariates) :] - old, cells
        return _step(self.model, self.names[0], old, self.amount, self.what), cells

    def count(self, tile: Floats, rows: range) -> int:
        return int(present(self.moves(tile, rows)[0]).sum())

    def step(self, index: int, tile: Floats, rows: range) -> Floats:
        moves, cells = self.moves(tile, rows)
        return np.where(cells, np.nan_to_num(moves[index]), np.nan)


def _largest(tile: Floats, rows: range) -> Floats:
    return np.asarray(np.abs(tile).max(axis=0))


def _extrapolation(model: Model, layers: Stack, steps: dict[str, Raster]) -> Raster:
    moved = {name: layers.rasters[name] + step for name, step in steps.items()}
    after = replace(layers, rasters=layers.rasters | moved)
    only = {name: np.where(step != 0, moved[name], np.nan) for name, step in steps.items()}
    changed = replace(after, rasters=after.rasters | only)
    for warning in extrapolation_warnings(model, changed, True):
        warn(warning)
    counts = outside(model, after)
    return np.asarray(as_array(counts)) if layers.tiles(model.covariates).fits_in_memory else counts


def _amount(covariate: str, factor: object, add: object) -> tuple[tuple[float, float], str]:
    key, amount = ("factor", factor) if add is None else ("add", add)
    if not (isinstance(amount, Real) and math.isfinite(amount)):
        raise RasterSARError(f"{key} must be a finite number, such as 1.5, not {amount!r}.")
    what = f"{covariate} {'times' if add is None else 'plus'} {float(amount):g}"
    return (float(amount), 0.0) if add is None else (1.0, float(amount)), what


def _replacement(
    model: Model, stack: Stack, covariate: str, raster: xr.DataArray | PathLike, names: list[str]
) -> list[Raster]:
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
    tiles = matched_stack(model, others).tiles(names)
    return list(tiles.whole("A scenario") if tiles.fits_in_memory else tiles.rasters)


def _attrs(model: Model, covariate: str, key: str) -> dict[str, str]:
    if key == "extrapolation":
        return result_attrs(model, key)
    if key == "covariate_change" and covariate not in model.layers:
        return {metadata.RESULT: key, "long_name": f"1 where {covariate} changes", "units": "1"}
    name = covariate if key == "covariate_change" else model.response
    units = model.layers[name].attrs.get("units")
    if key.endswith("_percent"):
        name, units = response_name(model) if is_logged(model) else expected_name(model), "percent"
    elif metadata.TRANSFORM in model.layers[name].attrs:
        name = f"the logarithm of {name}"
    elif key != "covariate_change":
        name = expected_name(model)
    ending = ", lower 95% limit" * ("_low" in key) + ", upper 95% limit" * ("_high" in key)
    attrs = {metadata.RESULT: key, "long_name": f"Change in {name}{ending}"}
    return attrs | {"units": units} if units else attrs
