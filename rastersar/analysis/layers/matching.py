"""Bring layers into the form that a saved model was fitted on."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from rastersar.analysis.layers.class_terms import as_terms, given_layers, recoded
from rastersar.analysis.layers.wind import require_cover, set_apart, wind_of
from rastersar.core import metadata
from rastersar.core.arrays import Floats, Raster
from rastersar.core.classes import NO_NAMES, Legend
from rastersar.core.grid import unit_of
from rastersar.core.stack import Stack
from rastersar.core.units import INVERSES, conversion, kind_of_ratio, plain_units
from rastersar.errors import RasterSARError, warn
from rastersar.model.fitted import require_model
from rastersar.model.result import Model
from rastersar.readers.alignment.view import transformed, transformed_attrs
from rastersar.readers.dataset import as_stack
from rastersar.readers.layer import Layer
from rastersar.readers.load import AnyLayer, Layers, load_opened, open_layers
from rastersar.readers.spec import parse_crs
from rastersar.readers.vectors.layer import VectorLayer

_SAME = 1.0, 0.0


def matched(model: Model, dataset: xr.Dataset) -> Stack:
    """The model's layers, in its order, checked against it. The response may be absent."""
    require_model(model)
    return matched_stack(model, as_stack(dataset, uniform=model.settings.wind_layers))


def matched_stack(model: Model, stack: Stack) -> Stack:
    stack, given = stack.given(), given_layers(model)
    stack.require(list(given)[1:] or [model.response])
    stack = set_apart(stack, model.settings.wind_layers)
    if not model.grid.same_cell_size(stack.grid):
        raise RasterSARError(
            f"The model was fitted on cells of {model.grid.cell_text()}, and these are of "
            f"{stack.grid.cell_text()}: its stencil would mean other distances. Load the layers "
            f"with resolution {model.grid.dx:.10g}, in a CRS whose unit is the "
            f"{unit_of(model.grid.crs)}."
        )
    pairs, classes = {}, {}
    for name in (name for name in given if name in stack.rasters):
        raster, attrs = stack.rasters[name], stack.attrs[name]
        if then := Legend.of(given[name]):
            raster, legend = recoded(name, raster, Legend.of(attrs) or NO_NAMES, then)
            classes[name] = raster, attrs | legend.attrs()
            for term, values in as_terms(model, name, *classes[name]).items():
                pairs[term] = values, dict(model.layers[term].attrs)
        else:
            attrs = {key: text for key, text in attrs.items() if key != metadata.CLASSES}
            pairs[name] = _as_fitted(model, name, raster, attrs)
    dated = any(raster.ndim == 3 for raster, _ in (*pairs.values(), *stack.wind.values()))
    dates = stack.dates if dated else None
    stack = replace(stack.holding(pairs), dates=dates, classes=classes, wind=stack.wind)
    if model.settings.wind:
        wanted = stack.rasters.get(model.response, stack.rasters[model.covariates[0]])
        require_cover(wind_of(stack, model.settings.wind), wanted, range(len(dates or ()) or 1))
    return stack


def _as_fitted(
    model: Model, name: str, raster: Raster, attrs: dict[str, str]
) -> tuple[Raster, dict[str, str]]:
    then = model.layers[name].attrs
    wanted, done = then.get(metadata.TRANSFORM), attrs.get(metadata.TRANSFORM)
    if done and done != wanted:
        raise RasterSARError(
            f"{name} has been through {done}, but the model was fitted "
            f"{f'with {wanted}' if wanted else 'without a transform'}. Leave out transform=."
        )
    now, fitted = plain_units(attrs.get("units"), done), plain_units(then.get("units"), wanted)
    change = _change(name, now, fitted, attrs, then) if now and fitted and now != fitted else _SAME
    if change is None:
        warn(
            f"{name} is in {now}, but the model was fitted on {fitted}, and no conversion between "
            f"them is known. It is used as it is. If the file's units are wrong, state the right "
            f"ones, as in units={fitted}."
        )
    elif change != _SAME:
        warn(f"{name} is in {now}, and the model was fitted on {fitted}, so it was converted.")
    if wanted and not done:
        warn(f"{name} was put through {wanted}, as when the model was fitted.")
        attrs = transformed_attrs(attrs, wanted, name)
    if change not in (None, _SAME):
        attrs = attrs | {"units": then["units"]}
    elif wanted == done:
        return raster, attrs
    work = partial(_converted, name, done, change or _SAME, wanted)
    moved = work(raster) if isinstance(raster, np.ndarray) else raster.map_blocks(work, dtype=float)
    return moved, attrs


def _change(
    name: str, now: str, fitted: str, attrs: Mapping[str, str], then: Mapping[str, str]
) -> tuple[float, float] | None:
    """The factor and the addend from the layer's units to the model's, if there are any."""
    if {kind_of_ratio(now), kind_of_ratio(fitted)} == {"by mass", "by volume"}:
        raise RasterSARError(
            f"{name} is in {now}, a ratio {kind_of_ratio(now)}, and the model was fitted on "
            f"{fitted}, one {kind_of_ratio(fitted)}. They differ by the molar mass of the gas over "
            f"that of air, 28.97 g/mol. Convert the layer with scale=, and add units={fitted}."
        )
    change = conversion(now, fitted)
    if change is None or not change[1]:
        return change
    # Only temperatures have an addend, and a difference of them must not get it.
    stated = " ".join(own.get(metadata.UNITS_METADATA, "") for own in (attrs, then))
    if "difference" in stated:
        return change[0], 0.0
    if "on_scale" not in stated:
        warn(
            f"{name} was taken as a temperature, to which {change[1]:g} is added from {now} to "
            f"{fitted}. If it is an anomaly or another difference, give it the attribute "
            f"units_metadata = 'temperature: difference'"
            + f", or the key units={fitted}" * (change[0] == 1)
            + "."
        )
    return change


def _converted(
    name: str, done: str | None, change: tuple[float, float], wanted: str | None, values: Floats
) -> Floats:
    values = np.asarray(values, dtype=float)
    values = (INVERSES[done](values) if done else values) * change[0] + change[1]
    return transformed(values, wanted, name) if wanted else values


def load_for(model: Model, layers: Layers, **grid: Any) -> xr.Dataset:
    """As `load`, with the model's transforms, resampling and cell size unless told otherwise."""
    opened = {
        layer.name: layer
        for layer in open_layers(layers, grid.get("bounds") or grid.get("lonlat_bounds"))
    }
    given = [*given_layers(model), *model.settings.wind_layers]
    if missing := [name for name in given[1:] or given if name not in opened]:
        raise RasterSARError(
            f"The model needs a layer named {', '.join(missing)}, and these are named "
            f"{', '.join(opened)}. Name a layer as in {missing[0]}=FILE."
        )
    if unused := [name for name in opened if name not in given]:
        warn(
            f"The model has no layer named {', '.join(unused)}, so it is left out. If it is the "
            f"response, name it: {model.response}=FILE."
        )
    ordered = [as_in(model, name, opened[name]) for name in given if name in opened]
    if grid.get("like") is None:
        grid = {key: value for key, value in grid.items() if value is not None}
        grid.setdefault("resolution", (model.grid.dx, model.grid.dy))
        grid["crs"] = _crs(model, ordered, grid.get("crs"))
    return load_opened(ordered, anchor=model.grid, **grid)


def as_in(model: Model, name: str, layer: AnyLayer) -> AnyLayer:
    """`layer` with the keys that the model's layer `name` had, where it has none of its own."""
    then, own = given_layers(model).get(name, {}), layer.spec.keys
    keys = {"transform": metadata.TRANSFORM}
    if isinstance(layer, VectorLayer):
        chosen = {"measure", "field"} & set(own)
        keys |= {} if chosen else {"measure": metadata.MEASURE, "field": metadata.FIELD}
    elif metadata.TRANSFORM in layer.sources[0].attrs:
        return layer
    else:
        keys["resampling"] = metadata.METHOD
    defaults = {key: then[attr] for key, attr in keys.items() if attr in then}
    defaults["kind"] = "classes" if metadata.CLASSES in then else "values"
    return replace(layer, spec=replace(layer.spec, keys=defaults | own))


def _crs(model: Model, given: Sequence[AnyLayer], asked: Any) -> Any:
    """The model's, unless the layers share a projection of their own with the same unit."""
    layers = [layer for layer in given if isinstance(layer, Layer)]
    own = layers[0].grid.crs if layers else model.grid.crs
    if asked is None:
        shared = all(layer.grid.crs == own for layer in layers) or layers[0].name == model.response
        if shared and unit_of(own) == unit_of(model.grid.crs):
            return own
        return model.grid.crs
    if unit_of(parse_crs(asked, "--crs")) != unit_of(model.grid.crs):
        raise RasterSARError(
            f"The model was fitted on cells of {model.grid.cell_text()}, which {asked} cannot "
            "hold. Leave out --crs."
        )
    return asked
