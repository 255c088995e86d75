"""A model as strict JSON. A change of layout needs a new version, and `loading.py` a migration."""

import glob
import json
import math
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

from rastersar.core import metadata
from rastersar.core.stencil import offsets, vector_of
from rastersar.errors import RasterSARError
from rastersar.model.estimates import Estimates, Panel, Value
from rastersar.model.fitted import LINK_FORMAT, SOURCE_FORMAT, FittedModel, standardized
from rastersar.model.footprint_json import curve_record, footprint_record
from rastersar.model.packing import packed
from rastersar.runtime.disk import fault_of, flush, staging
from rastersar.version import __version__

FORMAT_VERSION = SOURCE_FORMAT

LAYER_KEYS = {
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
    "points": metadata.POINTS,
}
SETTINGS = ("radius", "bootstrap", "seed", "sample", "gamma", "criterion", "gaps")
ERROR_WEIGHTS = ("east_west", "north_south")
GRID_NUMBERS = ("west", "north", "dx", "dy")


def to_json(model: FittedModel) -> str:
    """In the format that the model came in, since that decides how its gaps are filled."""
    estimates, grid, forms = model.estimates, model.grid, model.version > 1
    errors = dict(zip(ERROR_WEIGHTS, estimates.error_weights, strict=True))
    stencil = zip(
        offsets(model.stencil.radius),
        vector_of(model.stencil).tolist(),
        estimates.weight_se,
        estimates.selected,
        strict=True,
    )
    footprints = {name: footprint_record(own, grid) for name, own in model.footprints.items()}
    curves = {name: curve_record(own) for name, own in model.curves.items()}
    record = {
        "format_version": model.version,
        "rastersar_version": __version__,
        "method": model.method,
        "weights": model.weights,
        **({"form": model.form, "error_weights": errors} if forms else {}),
        "response": model.response,
        **(_of_response(model) if model.version >= LINK_FORMAT else {}),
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
        "grid": {key: getattr(grid, key) for key in ("rows", "columns", *GRID_NUMBERS)}
        | {"crs": grid.crs.to_wkt()},
        "layers": {
            name: {"mean": layer.mean, "sd": layer.sd}
            | ({"min": layer.low, "max": layer.high} if forms else {})
            | ({} if layer.median is None else {"median": layer.median})
            | {key: layer.attrs[attr] for key, attr in LAYER_KEYS.items() if attr in layer.attrs}
            for name, layer in model.layers.items()
        },
        "settings": {name: getattr(model.settings, name) for name in SETTINGS}
        | ({"curves": model.settings.curves} if model.curves else {})
        | ({"wind": model.settings.wind} if model.settings.wind else {})
        | ({} if model.settings.strengths else {"strengths": False}),
        **({"panel": _panel_record(model.panel, model.settings.fixed)} if model.panel else {}),
        **({"footprints": footprints} if model.version > 2 else {}),
        **({"curves": curves} if curves else {}),
        "draws": estimates.draws.tolist(),
    }
    return _lines(record, 0) + "\n"


def _of_response(model: FittedModel) -> dict[str, Any]:
    covariance = asdict(model.covariance) if model.covariance else None
    return {"family": model.family, "exposure": model.settings.exposure, "covariance": covariance}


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


def model_file(path: str | os.PathLike[str]) -> Path:
    return Path(path) / "model.json" if Path(path).is_dir() else Path(path)


def write_model(model: FittedModel, path: str | os.PathLike[str]) -> Path:
    """Whole or not at all. It replaces an earlier model, and no other file."""
    file = model_file(path)
    try:
        if file.exists() and file.stat().st_size and not _is_model(file):
            raise RasterSARError(f"{file} exists, and is no rastersar model. Use another name.")
        file.parent.mkdir(parents=True, exist_ok=True)
        # What a save by an earlier release left, if it was killed.
        for left in file.parent.glob(f".{glob.escape(file.name)}.{'[0-9a-f]' * 8}"):
            left.unlink()
        with staging(file.parent) as stage:
            (stage / "model").write_text(to_json(model), "utf-8", "backslashreplace")
            flush(stage / "model")
            return (stage / "model").replace(file)
    except OSError as error:
        raise RasterSARError(
            f"{file} could not be written: {fault_of(error)}. Choose another place."
        ) from None


def _is_model(file: Path) -> bool:
    with file.open("rb") as content:
        return b'"rastersar_version"' in content.read(200)
