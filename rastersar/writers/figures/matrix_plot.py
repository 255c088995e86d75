"""A source-receptor matrix: as bars for one receptor, and as a heat map for several."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from rastersar.analysis.attribution.findings import (
    in_doubt,
    matrix_frame,
    part_text,
    rounded,
)
from rastersar.analysis.attribution.labels import ENDINGS, is_by_sector
from rastersar.core.tables import listed
from rastersar.writers.colours import DIVERGING, INK
from rastersar.writers.figures.labels import literal
from rastersar.writers.figures.pages import saved_figure
from rastersar.writers.sheets import shown_units

_MOST = {"source": 14, "receptor": 8}
_NAME_WIDTH = 22  # Letters in a line.


def write_matrix_figure(result: xr.Dataset, path: Path) -> None:
    shown = _largest(result)
    rows, columns = shown["matrix"].shape
    size = (8.0, 1.7 + 0.5 * rows) if columns == 1 else (4 + 1.35 * columns, 2.1 + 0.5 * rows)
    cut = [
        f"the {shown.sizes[role]} largest of {result.sizes[role]:,} {noun}"
        for role, noun in (("source", "rows"), ("receptor", "receptors"))
        if result.sizes[role] > _MOST[role]
    ]
    title = shown["matrix"].attrs["long_name"]
    if columns == 1:
        place = shown["receptor"].item() if shown["receptor_outline"].item() else "the area"
        title = title.replace("each receptor", place)
    lines = [title, f"Shown: {' and '.join(cut)}." * bool(cut), in_doubt(result)]
    if is_by_sector(result) and lines[-1]:
        doubted = result["source"].values[result["source_doubts"].values != ""]
        lines[-1] = f"In doubt, as the table explains: {listed(doubted.tolist())}."
    with saved_figure(path, *size, tidy=True) as figure:
        ax = figure.add_subplot()
        units = shown_units(result["matrix"].attrs) or result.attrs["response"]
        (_draw_bars if columns == 1 else _draw_cells)(ax, shown, units)
        _name_ticks(ax.yaxis, shown["source"], _NAME_WIDTH)
        ax.set_ylim(rows - 0.5, -0.5)
        figure.suptitle("").set(**literal("\n".join(filter(None, lines)), int(size[0] * 12)))


def _largest(result: xr.Dataset) -> xr.Dataset:
    """The largest first, and without our own rows if they hold nothing."""
    sizes = np.abs([result[f"matrix{end}"].values for end in ENDINGS])
    some = (result["source_outline"].values != "") | (sizes > 0).any(axis=(0, 2))
    some[0] = True
    result = result.isel(source=some)
    for role, other in (("receptor", "source"), ("source", "receptor")):
        ranked = np.argsort(-abs(result["matrix"]).sum(other).values, kind="stable")
        result = result.isel({role: ranked[: _MOST[role]]})
    return result


def _name_ticks(axis: Any, names: xr.DataArray, width: int) -> None:
    labels = [literal(name, width) for name in names.values.tolist()]
    family = literal(" ".join(names.values.tolist()))["fontfamily"]
    texts = [label["text"] for label in labels]
    axis.set_ticks(range(len(texts)), texts, parse_math=False, fontfamily=family)
    axis.set_tick_params(length=0)


def _draw_bars(ax: Axes, shown: xr.Dataset, units: str) -> None:
    table = matrix_frame(shown)
    ends = table[["contribution_low", "contribution_high"]].to_numpy().T
    values = table.contribution.to_numpy()
    ax.barh(range(len(table)), values, 0.6, xerr=np.abs(ends - values), color=INK, capsize=3)
    ax.axvline(0, color="#555", linewidth=0.6)
    texts = [part_text(row) for row in table.itertuples()]
    beside = ax.secondary_yaxis("right")
    beside.set_ticks(range(len(table)), texts)
    beside.tick_params(length=0)
    if table.share.notna().any():
        beside.set_ylabel("").set(**literal(f"share of {shown.attrs['response']}", 30))
    whiskers = ", with 95% intervals" * bool(np.isfinite(ends).any())
    ax.set_xlabel("").set(**literal(units + whiskers))


def _draw_cells(ax: Axes, shown: xr.Dataset, units: str) -> None:
    values, low, high = (shown[f"matrix{end}"].values for end in ENDINGS)
    top = float(np.abs(values).max()) or 1.0
    signed = values.min() < -0.02 * top
    colours, least = (DIVERGING, -top) if signed else ("Reds", 0)
    image = ax.imshow(values, colours, aspect="auto", vmin=least, vmax=top)
    text = partial(rounded, size=top)
    for row, column in np.ndindex(values.shape):
        value = float(values[row, column])
        ends = text(float(low[row, column])), text(float(high[row, column]))
        label = text(value) + f"\n{' to '.join(ends)}" * (ends[0] != ends[1])
        ink = "white" if abs(value) > 0.6 * top else "black"
        ax.text(column, row, label, ha="center", va="center", color=ink, fontsize="small")
    _name_ticks(ax.xaxis, shown["receptor"], 16)
    ax.set_xlabel(
        "Receptor" + ". Under each number is its 95% interval" * (high > low).any().item()
    )
    ax.set_ylabel("Source")
    ax.figure.colorbar(image, ax=ax, pad=0.02, aspect=30).ax.yaxis.label.set(**literal(units, 40))
