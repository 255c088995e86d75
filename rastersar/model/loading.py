"""Reads a model.json of any format. Its layout is that of `model_json.py`."""

import json
import os
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from pyproj import CRS
from pyproj.exceptions import CRSError

from rastersar import limits
from rastersar.core.classes import ClassTerm, Legend
from rastersar.core.dates import Dates
from rastersar.core.grid import Grid
from rastersar.core.options import TRANSFORMS, FitOptions, one_of, whole_number
from rastersar.core.parameters import Parameters
from rastersar.core.stencil import Stencil, offsets
from rastersar.covariance.stations import Covariance
from rastersar.errors import RasterSARError, warn
from rastersar.model.estimates import EFFECTS, Estimates, LayerRecord, Panel, Value
from rastersar.model.footprint_json import curve_from, footprint_from
from rastersar.model.model_json import (
    ERROR_WEIGHTS,
    FORMAT_VERSION,
    GRID_NUMBERS,
    LAYER_KEYS,
    SETTINGS,
    model_file,
)
from rastersar.model.older_formats import upgraded
from rastersar.model.packing import unpacked
from rastersar.model.result import Model
from rastersar.runtime.disk import cut_short

_HUGE = 1e100  # No fit gives as much, and products of such numbers would overflow.


def _panel(record: dict[str, Any], grid: Grid) -> Panel:
    dates = Dates.of(list(map(_text, record["dates"])), _text(record["calendar"]))
    cells = by_date = None
    if record["cell_effects"] is not None:
        cells = unpacked(record["cell_effects"], grid.shape)
    if record["date_effects"] is not None:
        by_date = np.array(list(map(_optional, record["date_effects"])), float).reshape(len(dates))
    return Panel(dates, cells, by_date)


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
    ...     rastersar.load_model(model.save(folder)).stencil == model.stencil
    True
    """
    file = model_file(path)
    if (unfinished := cut_short(file)) and file.exists():
        warn(f"The files beside {file} may be of two runs. {unfinished}")
    try:
        record = json.loads(file.read_bytes())
        version = whole_number("format_version", record["format_version"], 1)
        if version <= FORMAT_VERSION:
            return _model(upgraded(record))
    except OSError as error:
        cure = unfinished or "Give a model.json from rastersar fit."
        raise RasterSARError(f"{file} cannot be read: {error.strerror}. {cure}") from None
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


def _damaged(file: Path, cause: str) -> RasterSARError:
    return RasterSARError(
        f"{file} is damaged, or is no rastersar model ({cause}). Restore it, or fit again."
    )


def _model(record: dict[str, Any]) -> Model:
    settings = {
        name: record["settings"][name] for name in (*SETTINGS, "curves", "wind", "strengths")
    }
    settings |= {"fixed": record["panel"]["fixed"]} if "panel" in record else {}
    settings |= {key: record[key] for key in ("family", "exposure")}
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
    across, down = (_number(record["error_weights"][key]) for key in ERROR_WEIGHTS)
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
    grid, own = _grid(record["grid"]), record["footprints"]
    if not set(own) <= set(names if options.form == "auto" else ()):
        raise ValueError("a footprint belongs to no covariate of the auto form")
    if any("advection" in entry for entry in own.values()) != bool(options.wind):
        raise ValueError("its wind and its footprints do not go together")
    exposure = [options.exposure] if options.exposure else []
    about_mean = options.family != "normal" or record["covariance"]
    if about_mean and (set(own) != set(names) or set(exposure) & {response, *names}):
        raise ValueError("its layers do not suit its family")
    if options.family != "normal" and _number(record["diagnostics"]["overdispersion"]) < 0:
        raise ValueError("the overdispersion is negative")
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
        {name: _layer(record["layers"][name]) for name in (response, *exposure, *names)},
        record["format_version"],
        _panel(record["panel"], grid) if "panel" in record else None,
        {name: footprint_from(entry, grid) for name, entry in own.items()},
        _covariance(record["covariance"]) if record["covariance"] else None,
        {name: curve_from(record["curves"][name]) for name in names if name in record["curves"]},
    )


def _covariance(record: dict[str, Any]) -> Covariance:
    own = Covariance(**{key: _number(value) for key, value in record.items()})
    if (
        min(own.nugget, own.rough, own.smooth, own.rough_range, own.smooth_range) <= 0
        or own.growth < 0
    ):
        raise ValueError("the covariance has a part that is not above 0")
    return own


def _grid(record: dict[str, Any]) -> Grid:
    rows, columns = (whole_number(key, record[key], 1) for key in ("rows", "columns"))
    west, north, dx, dy = (_number(record[key]) for key in GRID_NUMBERS)
    if max(rows, columns) > limits.MAX_GRID_SIDE:
        raise ValueError("the grid is larger than any that can be fitted")
    if min(dx, dy) <= 0:
        raise ValueError("the cell size is not above 0")
    return Grid(rows, columns, west, north, dx, dy, CRS.from_wkt(_text(record["crs"])))


def _layer(record: dict[str, Any]) -> LayerRecord:
    if "transform" in record:
        one_of("transform", record["transform"], TRANSFORMS)
    if _number(record["sd"]) <= 0:
        raise ValueError("a standard deviation is not above 0")
    attrs = {attr: _text(record[key]) for key, attr in LAYER_KEYS.items() if key in record}
    Legend.of(attrs), ClassTerm.of(attrs)  # To fail now, if they are damaged.
    return LayerRecord(
        _number(record["mean"]),
        record["sd"],
        attrs,
        *(_optional(record.get(key)) for key in ("min", "max", "median")),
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
