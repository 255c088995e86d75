"""A model as strict JSON. A change of layout needs a new version, and a migration here."""

import json
import math
import os
import zlib
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from pyproj import CRS
from pyproj.exceptions import CRSError

from rastersar.core import metadata
from rastersar.core.classes import Legend, Term
from rastersar.core.dates import Dates
from rastersar.core.grid import Grid
from rastersar.core.options import TRANSFORMS, FitOptions, one_of, whole_number
from rastersar.core.parameters import Parameters
from rastersar.core.stencil import Stencil, offsets, vector_of
from rastersar.errors import RasterSARError
from rastersar.model.estimates import EFFECTS, Estimates, LayerRecord, Panel, Value
from rastersar.model.fitted import MODEL_FORMAT, standardized
from rastersar.model.footprint_json import footprint_from, footprint_record, packed, unpacked
from rastersar.model.result import Model
from rastersar.version import __version__

FORMAT_VERSION = MODEL_FORMAT

_LAYER_KEYS = {
    "units": "units",
    "units_metadata": metadata.UNITS_METADATA,
    "long_name": "long_name",
    "source": metadata.SOURCE,
    "aligned_by": metadata.RESAMPLING,
    "resampling": metadata.METHOD,
    "refined_from": metadata.REFINED,
    "transform": metadata.TRANSFORM,
    "notes": metadata.NOTES,
    "classes": metadata.CLASSES,
    "term": metadata.TERM,
    "measure": metadata.MEASURE,
    "field": metadata.FIELD,
}
_SETTINGS = ("radius", "bootstrap", "seed", "sample", "gamma", "criterion", "gaps")
_HUGE = 1e100  # No fit gives as much, and products of such numbers would overflow.
_ERROR_WEIGHTS = ("east_west", "north_south")
_GRID_NUMBERS = ("west", "north", "dx", "dy")


def to_json(model: Model) -> str:
    """In the format that the model came in, since that decides how its gaps are filled."""
    estimates, grid, forms = model.estimates, model.grid, model.version > 1
    errors = dict(zip(_ERROR_WEIGHTS, estimates.error_weights, strict=True))
    stencil = zip(
        offsets(model.stencil.radius),
        vector_of(model.stencil).tolist(),
        estimates.weight_se,
        estimates.selected,
        strict=True,
    )
    footprints = {name: footprint_record(own, grid) for name, own in model.footprints.items()}
    record = {
        "format_version": model.version,
        "rastersar_version": __version__,
        "method": model.method,
        "weights": model.weights,
        **({"form": model.form, "error_weights": errors} if forms else {}),
        "response": model.response,
        **_flat("c", estimates.c),
        **_flat("intercept", estimates.intercept),
        "n_cells": model.n_cells,
        "rmse": model.rmse,
        "sigma": model.sigma,
        "warnings": list(model.warnings),
        "notes": list(model.notes),
        "diagnostics": dict(model.diagnostics),
        "coefficients": {
            name: asdict(value)
            | {"standardized": standardized(model, name).estimate}
            | (_parts(estimates, name) if forms else {})
            for name, value in estimates.slopes.items()
        },
        "effects": {
            name: {kind: asdict(value) for kind, value in kinds.items()}
            for name, kinds in estimates.effects.items()
        },
        "stencil": [
            {"east": east, "north": north, "weight": weight, "se": se, "selected": selected}
            for (east, north), weight, se, selected in stencil
        ],
        "grid": {key: getattr(grid, key) for key in ("rows", "columns", *_GRID_NUMBERS)}
        | {"crs": grid.crs.to_wkt()},
        "layers": {
            name: {"mean": layer.mean, "sd": layer.sd}
            | ({"min": layer.low, "max": layer.high} if forms else {})
            | {key: layer.attrs[attr] for key, attr in _LAYER_KEYS.items() if attr in layer.attrs}
            for name, layer in model.layers.items()
        },
        "settings": {name: getattr(model.settings, name) for name in _SETTINGS},
        **({"panel": _panel_record(model.panel, model.settings.fixed)} if model.panel else {}),
        **({"footprints": footprints} if model.version > 2 else {}),
        "draws": estimates.draws.tolist(),
    }
    return _lines(record, 0) + "\n"


def _parts(estimates: Estimates, name: str) -> dict[str, float]:
    local = estimates.local[name]
    return {"local": local, "spreading": estimates.slopes[name].estimate - local}


def _panel_record(panel: Panel, fixed: str) -> dict[str, Any]:
    cells = by_date = None
    if panel.cells is not None:
        cells = packed(panel.cells)
    if panel.by_date is not None:
        by_date = [None if math.isnan(level) else level for level in panel.by_date.tolist()]
    dates = {"dates": list(panel.dates.labels), "calendar": panel.dates.calendar}
    return {"fixed": fixed, **dates, "date_effects": by_date, "cell_effects": cells}


def _panel(record: dict[str, Any], grid: Grid) -> Panel:
    dates = Dates.of(list(map(_text, record["dates"])), _text(record["calendar"]))
    cells = by_date = None
    if record["cell_effects"] is not None:
        cells = unpacked(record["cell_effects"], grid.shape)
    if record["date_effects"] is not None:
        by_date = np.array(list(map(_optional, record["date_effects"])), float).reshape(len(dates))
    return Panel(dates, cells, by_date)


def _flat(name: str, value: Value) -> dict[str, float | None]:
    return {name: value.estimate} | {
        f"{name}_{key}": getattr(value, key) for key in ("se", "low", "high")
    }


def _lines(value: Any, depth: int) -> str:
    """JSON with a line for each entry of the first two levels, such as an offset."""
    if depth == 2 or not value or not isinstance(value, dict | list):
        return json.dumps(value, ensure_ascii=False, allow_nan=False)
    if isinstance(value, list):
        ends, items = "[]", [_lines(item, depth + 1) for item in value]
    else:
        ends, items = "{}", [f"{_lines(k, 2)}: {_lines(v, depth + 1)}" for k, v in value.items()]
    inside = ",\n".join("  " * (depth + 1) + item for item in items)
    return f"{ends[0]}\n{inside}\n{'  ' * depth}{ends[1]}"


def load_model(path: str | os.PathLike[str]) -> Model:
    """Read a model that this or any earlier release has saved.

    Parameters
    ----------
    path
        A `model.json`, or the folder that holds it.

    Examples
    --------
    >>> import rastersar
    >>> import tempfile
    >>> stack = rastersar.simulate({(1, 0): 0.5}, shape=(60, 60), coefficients=[2])
    >>> model = rastersar.fit(stack, "response", radius=1, bootstrap=20)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     rastersar.load_model(rastersar.export(model, stack, folder)).stencil == model.stencil
    True
    """
    file = model_file(path)
    try:
        record = json.loads(file.read_bytes())
        version = whole_number("format_version", record["format_version"], 1)
        if version <= FORMAT_VERSION:
            return _model(_from_format_1(record) if version == 1 else record)
    except OSError as error:
        raise RasterSARError(
            f"{file} cannot be read: {error.strerror}. Give a model.json from rastersar fit."
        ) from None
    except KeyError as error:
        raise _damaged(file, f"{error} is missing") from None
    except (
        ValueError,
        TypeError,
        AttributeError,
        OverflowError,
        RecursionError,
        zlib.error,
    ) as error:
        raise _damaged(file, str(error)) from None
    except (CRSError, RasterSARError) as error:
        raise _damaged(file, str(error).split(". ")[0].rstrip(".")) from None
    raise RasterSARError(
        f"{file} was written by a newer rastersar (format {version}; this one reads up to "
        f"{FORMAT_VERSION}). Upgrade rastersar."
    )


def model_file(path: str | os.PathLike[str]) -> Path:
    return Path(path) / "model.json" if Path(path).is_dir() else Path(path)


def _damaged(file: Path, cause: str) -> RasterSARError:
    return RasterSARError(
        f"{file} is damaged, or is no rastersar model ({cause}). Restore it, or fit again."
    )


def _from_format_1(record: dict[str, Any]) -> dict[str, Any]:
    """It had only the lag form."""
    slopes = {name: entry | {"local": 0.0} for name, entry in record["coefficients"].items()}
    return record | {
        "form": "lag",
        "error_weights": dict.fromkeys(_ERROR_WEIGHTS, 0.0),
        "coefficients": slopes,
    }


def _model(record: dict[str, Any]) -> Model:
    settings = {name: record["settings"][name] for name in _SETTINGS}
    settings |= {"fixed": record["panel"]["fixed"]} if "panel" in record else {}
    options = FitOptions(record["method"], record["weights"], form=record["form"], **settings)
    entries = {(entry["east"], entry["north"]): entry for entry in record["stencil"]}
    if len(record["stencil"]) != len(entries) or set(entries) != set(offsets(options.radius)):
        raise ValueError("the stencil does not list each offset once")
    ordered = [entries[offset] for offset in offsets(options.radius)]
    stencil = Stencil({at: _number(entry["weight"]) for at, entry in entries.items()})
    if abs(stencil.c - _number(record["c"])) > 1e-9:
        raise ValueError("c is not the sum of the weights")
    response, names = _text(record["response"]), list(record["coefficients"])
    if response in names or (not names and options.form == "lag" and "panel" not in record):
        raise ValueError("it has no covariate apart from the response")
    local = {name: _number(record["coefficients"][name]["local"]) for name in names}
    across, down = (_number(record["error_weights"][key]) for key in _ERROR_WEIGHTS)
    if abs(across) + abs(down) >= 1:
        raise ValueError("the error weights sum to 1 or more")
    if options.form == "lag" and any([across, down, *local.values()]):
        raise ValueError("the lag form has no local effects or error weights")
    width = len(ordered) + 1 + len(names) + (len(names) + 2) * (options.form != "lag")
    draws = np.array(record["draws"], dtype=float).reshape(options.bootstrap, width)
    if not np.all(np.abs(draws) < _HUGE):
        raise ValueError("a draw is not a number")
    estimates = Estimates(
        _value(record, "c"),
        _value(record, "intercept"),
        {name: _value(record["coefficients"][name]) for name in names},
        {name: {kind: _value(record["effects"][name][kind]) for kind in EFFECTS} for name in names},
        tuple(_optional(entry["se"]) for entry in ordered),
        tuple(_number(entry["selected"]) for entry in ordered),
        Parameters.from_flat(draws, len(ordered), len(names)),
        local,
        (across, down),
    )
    grid, own = _grid(record["grid"]), record["footprints"] if record["format_version"] > 2 else {}
    if not set(own) <= set(names if options.form == "auto" else ()):
        raise ValueError("a footprint belongs to no covariate of the auto form")
    return Model(
        response,
        stencil,
        whole_number("n_cells", record["n_cells"], 1),
        _number(record["rmse"]),
        _number(record["sigma"]),
        {name: _number(figure) for name, figure in record["diagnostics"].items()},
        tuple(map(_text, record["warnings"])),
        tuple(map(_text, record["notes"])),
        estimates,
        options,
        grid,
        {name: _layer(record["layers"][name]) for name in (response, *names)},
        record["format_version"],
        _panel(record["panel"], grid) if "panel" in record else None,
        {name: footprint_from(entry, grid) for name, entry in own.items()},
    )


def _grid(record: dict[str, Any]) -> Grid:
    rows, columns = (whole_number(key, record[key], 1) for key in ("rows", "columns"))
    west, north, dx, dy = (_number(record[key]) for key in _GRID_NUMBERS)
    if min(dx, dy) <= 0:
        raise ValueError("the cell size is not above 0")
    return Grid(rows, columns, west, north, dx, dy, CRS.from_wkt(_text(record["crs"])))


def _layer(record: dict[str, Any]) -> LayerRecord:
    if "transform" in record:
        one_of("transform", record["transform"], TRANSFORMS)
    if _number(record["sd"]) <= 0:
        raise ValueError("a standard deviation is not above 0")
    attrs = {attr: _text(record[key]) for key, attr in _LAYER_KEYS.items() if key in record}
    Legend.of(attrs), Term.of(attrs)  # To fail now, if they are damaged.
    return LayerRecord(
        _number(record["mean"]),
        record["sd"],
        attrs,
        *(_optional(record.get(key)) for key in ("min", "max")),
    )


def _value(record: dict[str, Any], name: str = "") -> Value:
    rest = (record[f"{name}_{key}" if name else key] for key in ("se", "low", "high"))
    return Value(_number(record[name or "estimate"]), *map(_optional, rest))


def _number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < _HUGE:
        raise ValueError(f"{value!r:.40} is not a number")
    return value


def _optional(value: Any) -> float | None:
    return None if value is None else _number(value)


def _text(value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError(f"{value!r:.40} is not text")
    return value
