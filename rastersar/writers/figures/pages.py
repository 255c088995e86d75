"""Finished figures as files. They never touch pyplot, so they need no screen."""

import io
import json
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from rastersar.core.grid import WGS84, Grid
from rastersar.errors import warn
from rastersar.model.fitted import heading
from rastersar.model.result import Model
from rastersar.writers.colours import SEQUENTIAL, Scale
from rastersar.writers.figures.curve_plot import plot_curve
from rastersar.writers.figures.footprint_plot import draw_footprint
from rastersar.writers.figures.formats import chosen_formats, drawn_formats
from rastersar.writers.figures.labels import literal
from rastersar.writers.figures.map_plot import draw_map, projection, set_title, stretch
from rastersar.writers.figures.panel import Panel
from rastersar.writers.figures.stencil_plot import plot_stencil
from rastersar.writers.figures.style import page_dpi, page_style, text_scale
from rastersar.writers.figures.zone_plot import draw_spots
from rastersar.writers.sheets import survey
from rastersar.writers.stamp import stamp

# Inches around each map, for its labels, title and colour bar.
_LEFT, _RIGHT, _ABOVE, _BELOW = 0.7, 1.05, 0.5, 0.4


@contextmanager
def saved_figure(
    path: Path | BinaryIO,
    width: float,
    height: float,
    tidy: bool = False,
    panels: Sequence[Sequence[float]] = (),
) -> Iterator[Figure]:
    """A figure in the style of matplotlib's rcParams. `tidy` lays it out.

    `panels` are boxes in inches from the top left, into which a report may cut it. A path gets
    a file for each format, and a stream gets the first that was chosen.
    """
    with page_style(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        scale, dpi = text_scale(), page_dpi()
        figure = Figure(
            (scale * width, scale * height), dpi, layout="constrained" if tidy else None
        )
        yield figure
        area = _with_footer(figure, *stamp().values()) if stamp() else None
        boxes = json.dumps([[round(edge * scale * dpi) for edge in box] for box in panels])
        of_png: dict[str, Any] = {
            "metadata": {"Panels": boxes},
            "pil_kwargs": {"compress_level": 3},
        }
        for kind in drawn_formats() if isinstance(path, Path) else chosen_formats()[:1]:
            target = path.with_suffix(f".{kind}") if isinstance(path, Path) else path
            more = of_png if kind == "png" else {}
            figure.savefig(target, format=kind, dpi=dpi, bbox_inches=area, **more)
    if any("missing from" in str(warning.message) for warning in caught):
        warn(
            "No installed font has all the letters of the layers' names, so figures show boxes "
            "for some. Install one for that script, such as Noto."
        )


def _with_footer(figure: Figure, text: str) -> Bbox:
    """The area to save, in inches, which has a line more below the figure."""
    (width, height), line = figure.get_size_inches(), 0.3 * text_scale()
    figure.text(0.5, -line / 2 / height, text, ha="center", va="center", size="small", color="#b00")
    return Bbox([[0, -line], [width, height]])


def write_stencil_figure(model: Model, path: Path | BinaryIO) -> None:
    side = min(3.2 + 0.45 * model.stencil.radius, 7.5)
    halves = [(i * (side + 1.65), 0.45, (i + 1) * (side + 1.65), side + 1.45) for i in (0, 1)]
    with saved_figure(path, 2 * side + 3.4, side + 1.45, panels=halves) as figure:
        width, height = figure.get_size_inches() / text_scale()
        for column, kind in enumerate(("weight", "selected")):
            left = 0.85 + column * (side + 1.65)
            ax = figure.add_axes((left / width, 0.7 / height, side / width, side / height))
            plot_stencil(model, ax, kind=kind)
        figure.suptitle("", y=1 - 0.1 / height).set(**literal(heading(model), 130))


def write_footprint_figure(model: Model, covariates: Sequence[str], path: Path | BinaryIO) -> None:
    """A row for each covariate: its kernel, and the effect within each distance."""
    width, step, side, count, top = 10.6, 4.4, 3.3, len(covariates), 0.3
    edges, height = ((0, 5.4), (5.4, width)), top + count * step
    rows = [(top + row * step, top + (row + 1) * step) for row in range(count)]
    boxes = [(left, above, right, below) for above, below in rows for left, right in edges]
    with saved_figure(path, width, height, panels=boxes) as figure:
        for name, (_, below) in zip(covariates, rows, strict=True):
            bottom = (height - below + 0.55) / height
            kernel = figure.add_axes((0.85 / width, bottom, side / width, side / height))
            curve = figure.add_axes((6.35 / width, bottom, 4 / width, side / height))
            draw_footprint(model, name, kernel, curve)
        figure.suptitle("", y=1 - 0.08 / height).set(**literal(heading(model), 130))


def write_curve_figure(model: Model, covariates: Sequence[str], path: Path | BinaryIO) -> None:
    """Two in a row."""
    across, down, top, columns = 5.3, 4.2, 0.3, min(len(covariates), 2)
    width, height = columns * across, top + -(-len(covariates) // columns) * down
    corners = [(k % columns * across, top + k // columns * down) for k in range(len(covariates))]
    boxes = [(left, above, left + across, above + down) for left, above in corners]
    with saved_figure(path, width, height, panels=boxes) as figure:
        for name, (left, _, _, below) in zip(covariates, boxes, strict=True):
            box = (left + 1.05) / width, (height - below + 0.55) / height, 4 / width, 3 / height
            plot_curve(model, name, figure.add_axes(box))
        figure.suptitle("", y=1 - 0.08 / height).set(**literal(heading(model), 65 * columns))


def write_maps(panels: Sequence[Panel], path: Path | BinaryIO, columns: int | None = None) -> None:
    """Maps in rows, at a size that suits the shape of the first."""
    first = _shape(panels[0].grid)
    if columns is None:
        most = 2 if first < 0.8 else 3 if first < 1.4 else 4
        columns = -(-len(panels) // -(-len(panels) // most))
    rows = -(-len(panels) // columns)
    across = 5.6 if first < 0.6 else 4.2 if first < 0.8 else 3.4 if first < 1.4 else 2.7
    across *= 0.7 if len(panels) > 12 else 1.6 if len(panels) == 1 else 1
    down = float(np.clip(across * first, 1.2, 6))
    # A column of wider maps gets the room to be as tall as the first.
    widths = [across * float(np.clip(first / _shape(p.grid), 1, 2.5)) for p in panels[:columns]]
    lefts = np.cumsum([0, *(_LEFT + wide + _RIGHT for wide in widths)])
    step = _ABOVE + down + _BELOW
    width, height = lefts[-1], rows * step
    places = (divmod(index, columns) for index in range(len(panels)))
    boxes = [(lefts[j], i * step, lefts[j + 1], (i + 1) * step) for i, j in places]
    with saved_figure(path, width, height, panels=boxes) as figure:
        for index, panel in enumerate(panels):
            row, column = divmod(index, columns)
            left, bottom = lefts[column] + _LEFT, (rows - 1 - row) * step + _BELOW
            box = left / width, bottom / height, widths[column] / width, down / height
            ax = figure.add_axes(box, projection=projection(panel.grid))
            draw_map(ax, panel.grid, panel.survey, panel.scale, panel.units)
            set_title(ax, panel.title, int((widths[column] + 0.8) * 13))
            if panel.spots:
                spots = np.array(panel.spots)
                draw_spots(panel.grid, spots[:, :2], spots[:, 2], ax)
            if panel.overlay:
                panel.overlay(ax)


def rehearse() -> None:
    """Loads the fonts, the boundaries and the rest that a first map would wait for."""
    grid = Grid(2, 2, 0, 0, 0.1, 0.1, WGS84)
    panel = Panel("", grid, survey([np.eye(2)])[0], Scale(SEQUENTIAL, 0, 1), "")
    write_maps([panel], io.BytesIO())


def _shape(grid: Grid) -> float:
    """Height over width."""
    return grid.rows * grid.dy * stretch(grid) / (grid.columns * grid.dx)
