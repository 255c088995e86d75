"""The stencil as a heat map."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes

from rastersar.core.arrays import Floats
from rastersar.core.grid import Grid
from rastersar.core.options import one_of
from rastersar.core.stencil import Stencil, to_kernel, vector_of
from rastersar.errors import RasterSARError
from rastersar.model.direction import as_shown, is_directed, se_as_shown, selected_as_shown
from rastersar.model.result import Model
from rastersar.writers.colours import INK, WEIGHT


def plot_stencil(model: Model | Stencil, ax: Axes | None = None, *, kind: str = "weight") -> Axes:
    """Draw a model's stencil, or a bare one, with north up. Returns the axes.

    Where the data establish no direction, each value is shared with the opposite neighbour.

    Parameters
    ----------
    model
        A `Model`, or a `Stencil`.
    ax
        The matplotlib axes to draw on. By default, those of a new figure.
    kind
        "weight", each with its standard error, or "selected" for the share of
        replicates that kept each offset.

    Examples
    --------
    >>> import rastersar
    >>> rastersar.plot_stencil(rastersar.Stencil.queen(0.8)).get_title()
    'Weight of each neighbour (c = 0.8)'
    """
    one_of("kind", kind, ("weight", "selected"))
    if not isinstance(model, Model) and (kind != "weight" or not isinstance(model, Stencil)):
        raise RasterSARError("plot_stencil draws a Model, or the weights of a Stencil.")
    if isinstance(model, Model) and model.covariance:
        raise RasterSARError("A model of stations has no stencil. Use plot_footprint.")
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(layout="compressed").add_subplot()
    grid = model.grid if isinstance(model, Model) else None
    if isinstance(model, Model) and kind == "selected":
        draw_shares(ax, selected_as_shown(model), grid)
        replicates = len(model.estimates.replicates)
        title = (
            f"Selected in {replicates} bootstrap replicates"
            if replicates
            else "Selected (no bootstrap)"
        )
        title += "" if is_directed(model) else ",\non either side"
    else:
        stencil = model.stencil if isinstance(model, Model) else model
        weights = as_shown(model) if isinstance(model, Model) else vector_of(stencil)
        errors = se_as_shown(model) if isinstance(model, Model) else np.full(len(weights), np.nan)
        known = not np.isnan(errors).all()
        meaning = "weight ± standard error" if known else "weight"
        below = to_kernel(errors) if known else None
        _draw(ax, to_kernel(weights), _weight, WEIGHT, weights.max() or 1.0, meaning, grid, below)
        title = f"Weight of each neighbour (c = {stencil.c:.4g})"
        if isinstance(model, Model) and model.c and not is_directed(model):
            title = f"Weights as axes, without direction (c = {stencil.c:.4g})"
    ax.set_title(title)
    return ax


def draw_shares(ax: Axes, shares: Floats, grid: Grid | None = None, bar: bool = True) -> None:
    def label(share: float) -> str:
        return f"{share:.0%}" if share >= 0.005 else ""

    _draw(ax, to_kernel(shares), label, "Blues", 1.0, "share of fits" if bar else None, grid)


def draw_step_kernel(ax: Axes, kernel: Floats, drift: Floats, grid: Grid) -> None:
    """The weights of `transport`, with an arrow from their centroid to the cell."""
    _draw(ax, kernel, _weight, WEIGHT, kernel.max() or 1.0, "weight", grid)
    ax.annotate("", (0, 0), (-drift[0], -drift[1]), arrowprops={"color": INK, "arrowstyle": "-|>"})
    ax.set_title(f"Weight of each cell one step earlier (sum {kernel.sum():.3f})")


def _weight(weight: float) -> str:
    return f"{weight:.3f}".removeprefix("0") if weight >= 0.0005 else ""


def _draw(
    ax: Axes,
    kernel: Floats,
    label: Callable[[float], str],
    colours: str,
    top: float,
    meaning: str | None,
    grid: Grid | None,
    errors: Floats | None = None,
) -> None:
    radius = len(kernel) // 2
    steps, edges = np.arange(-radius, radius + 1), np.arange(-radius - 0.5, radius + 1)
    shown = np.ma.masked_where(~(kernel > 0), kernel)[::-1]
    mesh = ax.pcolormesh(edges, edges, shown, cmap=colours, vmin=0, vmax=top)
    for line in (ax.hlines, ax.vlines):
        line(edges, edges[0], edges[-1], color="#ccc", linewidth=0.5)
    ax.set(aspect=1, xlim=edges[[0, -1]], ylim=edges[[0, -1]])
    if not kernel[radius, radius]:
        ax.plot(0, 0, "+", color="black", markersize=10)
    points = ax.get_position().transformed(ax.figure.transSubfigure).width * 72 / ax.figure.dpi
    size = min(points / len(kernel) / 3.4, rcParams["font.size"])
    for row, column in np.argwhere(kernel > 0):
        east, north, value = column - radius, radius - row, kernel[row, column]
        ink = "white" if value > 0.5 * top else "black"
        look: dict[str, Any] = {"ha": "center", "color": ink}
        if errors is not None and label(value):
            ax.text(east, north, label(value), va="bottom", fontsize=size, **look)
            error = f"±{errors[row, column]:.3f}".replace("±0.", "±.")
            ax.text(east, north - 0.08, error, va="top", fontsize=0.8 * size, **look)
        else:
            ax.text(east, north, label(value), va="center", fontsize=size, **look)

    ticks = steps[steps % (1 if radius <= 5 else 2) == 0]
    for axis, sides, step in ((ax.xaxis, "WE", (1, 0)), (ax.yaxis, "SN", (0, 1))):
        km = grid.reach(*step)[1] if grid else None
        axis.set_ticks(ticks, [_tick(int(tick), sides, km) for tick in ticks])
    ax.tick_params(length=0)
    ax.set_xlabel("west \N{LEFTWARDS ARROW} cells \N{RIGHTWARDS ARROW} east")
    ax.set_ylabel("south \N{LEFTWARDS ARROW} cells \N{RIGHTWARDS ARROW} north")
    if meaning:
        bar = ax.figure.colorbar(mesh, cax=ax.inset_axes((1 + 9 / points, 0, 10 / points, 1)))
        bar.set_label(meaning)


def _tick(step: int, sides: str, km: float | None) -> str:
    if not step:
        return "0"
    label = f"{abs(step)} {sides[step > 0]}"
    if km is None or not np.isfinite(km):
        return label
    far = abs(step) * km
    return f"{label}\n" + (f"{far * 1000:.0f} m" if km < 0.2 else f"{far:.{far < 10:d}f} km")
