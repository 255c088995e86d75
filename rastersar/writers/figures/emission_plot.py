"""Each source's emissions with their interval, against what the list says."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from rastersar.analysis.emissions.findings import has_rates, largest
from rastersar.writers.colours import INK, UNLISTED
from rastersar.writers.figures.labels import literal
from rastersar.writers.figures.pages import saved_figure

_MOST = 25


def write_emission_figure(table: Any, path: Path) -> None:
    shown, attrs = largest(table, _MOST), table.attrs
    cut = f": the {_MOST} largest of {len(table):,}" * (len(table) > _MOST)
    doubt = "\nIn doubt: read the warnings." * bool(attrs["doubts"])
    with saved_figure(path, 7.5, 1.9 + 0.27 * len(shown), tidy=True) as figure:
        ax = figure.add_subplot()
        _draw(ax, shown, table)
        figure.suptitle("").set(**literal(f"Sources of {attrs['covariate']}{cut}{doubt}", 80))
        figure.legend(loc="outside lower center", ncols=3, frameon=False)


def _draw(ax: Axes, shown: Any, table: Any) -> None:
    """A list has units of its own, so it is scaled to the total that was found."""
    key, rows = "rate" if has_rates(table) else "factor", np.arange(len(shown))
    unlisted = shown["unlisted"].to_numpy()
    listed, label = np.ones(len(shown)), "as listed"
    if key == "rate":
        listed = shown["listed"].to_numpy() * table.attrs["total"] / table["listed"].sum()
        label = "as listed, scaled to the same total"
    ax.barh(rows[~unlisted], listed[~unlisted], 0.6, color="#d5d5d5", label=label)
    for own, colour, name in (
        (~unlisted, INK, "found, with 95% interval"),
        (unlisted, UNLISTED, "unlisted"),
    ):
        value, low, high = shown[[key, f"{key}_low", f"{key}_high"]].to_numpy()[own].T
        if own.any():
            ends = value - low, high - value
            ax.errorbar(value, rows[own], None, ends, "o", color=colour, markersize=4, label=name)
    names = [literal(name, 30)["text"] for name in shown["name"]]
    family = literal(" ".join(shown["name"]))["fontfamily"]
    ax.set_yticks(rows, names, parse_math=False, fontfamily=family)
    ax.set(ylim=(len(shown) - 0.5, -0.5), xlim=(0, None))
    ax.tick_params(axis="y", length=0)
    ax.set_xlabel(
        f"Rate, {table.attrs['units']}" if key == "rate" else "Factor on the listed amount"
    )
