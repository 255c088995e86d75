"""One self-contained page that explains a result."""

import io
import json
import platform
from base64 import b64encode
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path

import numpy as np
import rasterio
from PIL import Image

from rastersar.analysis.layers.class_terms import given_covariates
from rastersar.analysis.prediction.results import Results
from rastersar.core.grid import WGS84, Grid
from rastersar.core.tables import Table, number
from rastersar.model import summary
from rastersar.model.fitted import heading
from rastersar.model.misfit import full_rejection
from rastersar.model.result import Model
from rastersar.model.roles import role_sentences
from rastersar.readers.alignment import boxes
from rastersar.runtime.progress import track
from rastersar.version import __version__
from rastersar.writers.figures.formats import remove_unchosen
from rastersar.writers.figures.orders import Order
from rastersar.writers.opening import Opening
from rastersar.writers.report.sections import Section
from rastersar.writers.text import render

_LIBRARIES = ("numpy", "scipy", "numba", "xarray", "rasterio", "cartopy")
_TALLEST_JPEG = 65_000
_SCORES = {
    "deviance": "Mean deviance",
    "calibration": "Expected over observed",
    "calibration_slope": "Calibration slope",
    "auc": "AUC",
}


def write_report(
    opening: Opening,
    warnings: Iterable[str],
    sections: Sequence[Section],
    command: str,
    folder: Path,
    orders: Mapping[str, Order] | None = None,
) -> None:
    """`orders` are of the figures that are still being drawn. `warnings` is read after them."""
    libraries, images = ", ".join(f"{name} {version(name)}" for name in _LIBRARIES), {}
    for name, collect in track((orders or {}).items(), "Drawing", len(orders or {})):
        collect()
        images[name] = _images(folder / name)
    others = {figure for section in sections for figure in section.figures} - set(images)
    page = render(
        "report.html",
        **asdict(opening),
        warnings=opening.others(warnings),
        sections=sections,
        images=images | {name: _images(folder / name) for name in others},
        command=command,
        versions=f"rastersar {__version__}, Python {platform.python_version()}, {libraries}, "
        f"GDAL {rasterio.__gdal_version__}.",
    )
    (folder / "report.html").write_text(page, "utf-8")
    remove_unchosen(folder)


def _images(path: Path) -> tuple[str, str]:
    """The figure as text, and any second form for a narrow screen, with its panels stacked."""
    content = io.BytesIO()
    with Image.open(path) as image:
        if len(boxes := json.loads(image.info.get("Panels", "[]"))) > 1:
            panels = [image.crop(np.minimum(box, image.size * 2).tolist()) for box in boxes]
            tops = np.cumsum([0, *(panel.height for panel in panels)]).tolist()
            tall = Image.new("RGB", (max(panel.width for panel in panels), tops[-1]), "white")
            for panel, top in zip(panels, tops, strict=False):
                tall.paste(panel, (0, top))
            if tall.height <= _TALLEST_JPEG:
                tall.save(content, "JPEG", quality=85, subsampling=0)
    return b64encode(path.read_bytes()).decode(), b64encode(content.getvalue()).decode()


def opening_of(results: Results, instead: str) -> Opening:
    """`instead` is the command to run if the data reject the form."""
    model = results.model
    texts = heading(model), f"Fitted on {summary.extent(model)}", summary.finding(model)
    if results.applied:
        texts = f"Applied model: {texts[0]}", f"Applied to {results.stack}", application(results)
    return Opening(*texts, role_sentences(model), full_rejection(model), instead)


def application(results: Results) -> str:
    """Where the model comes from, and how well it does here."""
    model, skill = results.model, results.skill
    here = (
        "the same area" if results.stack.grid.same_cells(model.grid) else place(results.stack.grid)
    )
    text = f"The model was fitted on {place(model.grid)}, and is applied here to {here}."
    if not skill:
        return f"{text} Without observations of {model.response}, its error here is unknown."
    if model.family != "normal":
        return (
            f"{text} Here its predicted map explains {skill['predicted_r2']:.0%} of the deviance."
        )
    plain = f" and least squares, fitted here, {skill['ols_r2']:.2f}" if "ols_r2" in skill else ""
    return (
        f"{text} Here its predicted map has an R2 of {skill['predicted_r2']:.2f}, where the flat "
        f"mean has 0{plain}."
    )


def skill_table(results: Results) -> Table:
    skill = results.skill
    units = results.model.layers[results.model.response].attrs.get("units", "")
    rows = [
        ["Cells with an observation", f"{skill['cells']:,}", ""],
        ["RMSE", number(skill["rmse"], ".3g"), "" if units == "1" else units],
        ["Mean error", number(skill["bias"], ".3g"), "predicted minus observed"],
        ["R2", f"{skill['predicted_r2']:.3f}", "0 is the flat mean of this area"],
    ]
    if results.model.family != "normal":
        rows[-1][0] = "Deviance explained"
        rows += [[name, f"{skill[key]:.3f}", ""] for key, name in _SCORES.items() if key in skill]
    if "ols_r2" in skill:
        rows.append(["R2 of least squares", f"{skill['ols_r2']:.3f}", "fitted on this area"])
    return Table("Skill of the predicted map here", [], rows, first_number=3)


def place(grid: Grid) -> str:
    """As in 105°W to 99°W, 21°N to 27°N."""
    box = grid.bounds if grid.crs.is_geographic else boxes.footprint(grid.bounds, grid.crs, WGS84)
    if box is None:
        return str(grid)
    digits = 2 if box[3] - box[1] > 0.5 else 4

    def degrees(value: float, sides: str) -> str:
        value = (value + 180) % 360 - 180 if abs(value) > 180.01 else value
        return f"{round(abs(value), digits):g}°{sides[int(value >= 0)]}"

    west, south, east, north = map(degrees, box, ("WE", "SN") * 2)
    return f"{west} to {east}, {south} to {north}"


def python_call(model: Model, **changed: str) -> str:
    """The call that fits it, with any `changed` arguments."""
    unused = [
        "jobs",
        *["fixed"] * (not model.panel),
        *["curves"] * (model.settings.curves == "auto"),
        *["wind"] * (not model.settings.wind),
        *["strengths"] * model.settings.strengths,
        *["family", "exposure"] * (model.family == "normal"),
    ]
    settings = (
        f"{key}={value!r}"
        for key, value in (asdict(model.settings) | changed).items()
        if key not in unused
    )
    names = f"{model.response!r}, {given_covariates(model)!r}"
    return f"rastersar.fit(stack, {names}, {', '.join(settings)})"
