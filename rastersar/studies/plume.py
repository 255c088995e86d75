"""The plume example: from one satellite image to a footprint, and to the plants' share."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from rastersar.analysis.attribution.findings import in_doubt, receptor_frame, share_text
from rastersar.analysis.prediction.predict import rasters
from rastersar.core.stack import Stack
from rastersar.model.profiles import profile_of
from rastersar.model.result import Model
from rastersar.writers.attribution import attribution_chapter
from rastersar.writers.chapters import Chapter
from rastersar.writers.colours import SEQUENTIAL, Scale
from rastersar.writers.figures.footprint_plot import draw_kernel
from rastersar.writers.figures.map_plot import draw_map, projection, set_title
from rastersar.writers.figures.pages import saved_figure
from rastersar.writers.figures.zone_plot import draw_zones
from rastersar.writers.report.sections import Section
from rastersar.writers.sheets import shown_units, survey

WIND = 248  # Degrees, towards which ERA5's wind blew at 500 m. See data/README.md.
# In inches: where each panel starts and the last ends, and the width of its axes.
_EDGES, _WIDTHS = (0, 5.0, 10.0, 13.9), (3.6, 3.6, 2.45)
_HEIGHT, _AXES_HEIGHT = 3.35, 2.45


def result_sentence(model: Model, attribution: xr.Dataset) -> str:
    [row] = receptor_frame(attribution).itertuples()
    bearing = profile_of(model, model.covariates[0]).bearing
    way = f"runs towards {bearing.estimate:.0f} degrees" if bearing else "shows no direction"
    return (
        f"The two plants account for {share_text(row)} of the NO2 in the image. Their footprint "
        f"{way}; the wind, which the fit was not told, blew towards {WIND}. {in_doubt(attribution)}"
    ).strip()


def plume_chapter(model: Model, stack: Stack, attribution: xr.Dataset, folder: Path) -> Chapter:
    write_picture(model, stack, attribution, folder / "plume.png")
    shares = attribution_chapter(model, attribution, folder)
    first = Section("The plume", [result_sentence(model, attribution)], figures=["plume.png"])
    return Chapter(shares.groups, [first, *shares.sections])


def write_picture(model: Model, stack: Stack, attribution: xr.Dataset, path: Path) -> None:
    """Observed, predicted, and the footprint with the real wind."""
    predicted = rasters(model, stack, ["predicted"])["predicted"]
    surveys = survey([stack.rasters[model.response], predicted])
    scale = Scale(SEQUENTIAL, 0, float(np.nanpercentile(surveys[0].preview, 99.7)))
    units = shown_units(stack.attrs[model.response])
    # The plants are 6 km apart, so one label serves both.
    plants = {"plants": attribution["source_outline"].values[0]}
    titles = "NO2 observed by TROPOMI, 2021-07-25", "Predicted from the two plants alone"
    width, height = _EDGES[-1], _HEIGHT
    boxes = [(left, 0, right, height) for left, right in pairwise(_EDGES)]
    with saved_figure(path, width, height, panels=boxes) as figure:

        def place(column: int) -> tuple[float, float, float, float]:
            left, bottom = (_EDGES[column] + 0.65) / width, 0.55 / height
            return left, bottom, _WIDTHS[column] / width, _AXES_HEIGHT / height

        for column, (own, title) in enumerate(zip(surveys, titles, strict=True)):
            ax = figure.add_axes(place(column), projection=projection(stack.grid))
            draw_map(ax, stack.grid, own, scale, units)
            set_title(ax, title, 48)
            draw_zones(stack.grid, "source", plants, ax)
        ax = figure.add_axes(place(2))
        draw_kernel(ax, model, model.covariates[0])
        _draw_wind(ax)


def _draw_wind(ax: Axes) -> None:
    step = 0.32 * np.array([np.sin(np.radians(WIND)), np.cos(np.radians(WIND))])
    tail = np.array([0.9, 0.32])
    arrow = {"color": "black", "arrowstyle": "-|>"}
    ax.annotate("", tuple(tail + step), tuple(tail), "axes fraction", arrowprops=arrow)
    text = f"the real wind: {WIND}\N{DEGREE SIGN}"
    ax.text(0.69, 0.09, text, ha="center", size="small", transform=ax.transAxes)
