"""A model's fixed effects on a stack, whose area and dates may differ from the fit's."""

from dataclasses import dataclass

import numpy as np

from rastersar.algebra.inpainting import inpainted
from rastersar.algebra.mean import predicted
from rastersar.core.arrays import Floats, Mask
from rastersar.core.dates import in_full, some
from rastersar.core.grid import Grid
from rastersar.core.stack import Stack
from rastersar.errors import RasterSARError, warn
from rastersar.fitters.panels.fixed_effects import effects_of
from rastersar.model.equations import equation_of
from rastersar.model.result import Model


@dataclass(frozen=True, eq=False)
class Levels:
    """The fixed effects on a stack. `known` marks the cells that have one."""

    cells: Floats
    known: Mask
    dates: list[float]  # NaN for one that the fit has not seen.

    def at(self, date: int, errors: Floats | None) -> Floats:
        """`errors` are the response less the map without effects, if it is observed."""
        level = self.dates[date]
        if np.isnan(level):
            rest = np.empty(0) if errors is None else (errors - self.cells)[~np.isnan(errors)]
            level = rest.mean() if len(rest) else 0.0
        return np.asarray(self.cells + level)


def levels_of(model: Model, stack: Stack) -> Levels:
    panel, labels = model.panel, stack.dates.labels if stack.dates else ("this stack",)
    cells, dates = np.zeros(stack.grid.shape), [0.0] * len(labels)
    if panel and panel.cells is not None:
        cells = _on_grid(panel.cells, model.grid, stack.grid)
        if _can_refit(model, stack):
            cells = _refitted(model, stack)
        elif np.isnan(cells).all():
            raise RasterSARError(
                "The model has an effect for each cell of its own area, and none for these cells. "
                f"Give {model.response} here on two or more dates, or fit with --fixed dates."
            )
    if panel and panel.by_date is not None:
        seen = dict(zip(panel.dates.keys(None), panel.by_date.tolist(), strict=True))
        dates = [seen.get(in_full(label), np.nan) for label in labels]
        unknown = [label for label, level in zip(labels, dates, strict=True) if np.isnan(level)]
        if unknown and model.response not in stack.rasters:
            warn(
                f"The model has no date effect for {some(unknown)}, and there is no "
                f"{model.response} to take one from. The maps have the level of an average date, "
                f"from which the fitted ones differ by {np.nanstd(panel.by_date):.3g}."
            )
    return Levels(inpainted(cells), ~np.isnan(cells), dates)


def _on_grid(values: Floats, source: Grid, target: Grid) -> Floats:
    """The cells that the two grids share, and NaN elsewhere."""
    top = round((source.north - target.north) / source.dy)
    left = round((target.west - source.west) / source.dx)
    rows, columns = np.arange(target.rows) + top, np.arange(target.columns) + left
    window = source.window(range(top, top + target.rows), range(left, left + target.columns))
    if not window.same_cells(target):
        return np.full(target.shape, np.nan)
    padded = np.pad(values.astype(float), 1, constant_values=np.nan)
    rows, columns = rows.clip(-1, source.rows), columns.clip(-1, source.columns)
    return np.asarray(padded[rows[:, None] + 1, columns + 1])


def _can_refit(model: Model, stack: Stack) -> bool:
    """For a part of the fit's own area there is no need."""
    inside = not np.isnan(_on_grid(np.zeros(model.grid.shape), model.grid, stack.grid)).any()
    observed = stack.rasters.get(model.response)
    return not inside and observed is not None and observed.ndim == 3


def _refitted(model: Model, stack: Stack) -> Floats:
    warn("The model has no cell effects for this area, so they were taken from its observations.")
    effects, equation = effects_of(stack.tiles(list(model.layers)), "both")[0], equation_of(model)
    level = effects.mean[:, None, None] + effects.cells
    return np.asarray(level[0] - predicted(equation, level[1:], 1e-9))
