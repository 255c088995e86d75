"""A panel's fixed effects, once the covariates have had their part of them."""

from dataclasses import replace

import numpy as np

from rastersar.algebra.equation import Equation
from rastersar.algebra.mean import predicted
from rastersar.core.arrays import Floats, as_saved
from rastersar.core.dates import Dates
from rastersar.fitters.footprints.decomposition import Decomposition
from rastersar.fitters.panels.fixed_effects import Effects
from rastersar.model.estimates import Panel
from rastersar.terms.footprint import contribution
from rastersar.terms.ground import Ground
from rastersar.terms.sources import Source


def panel_of(equation: Equation, effects: Effects, dates: Dates, fixed: str) -> Panel:
    """What the effects of the covariates leave of the response's."""
    cells = by_date = None
    if fixed in ("both", "cells"):
        cells = as_saved(_cell_effects(equation, effects))
    if fixed in ("both", "dates"):
        totals = equation.local + equation.spreading / (1 - equation.kernel.sum())
        by_date = effects.dates[0] - totals @ effects.dates[1:]
    return Panel(dates, cells, by_date)


def effects_through(parts: Decomposition, ground: Ground, effects: Effects) -> Effects:
    """Those of its contribution, for each covariate that has a footprint."""
    cells, dates = effects.cells.copy(), effects.dates.copy()
    for k, footprint in parts.footprints.items():
        if own := parts.effects.get(k):
            cells[1 + k], dates[1 + k] = own.cells[1], own.dates[1]
        else:
            cells[1 + k] = contribution(Source(cells[1 + k]), footprint, ground, 0.0)
            dates[1 + k] *= footprint.total
    return replace(effects, cells=cells, dates=dates)


def _cell_effects(equation: Equation, effects: Effects) -> Floats:
    bare = replace(equation, centre=0.0, level=0.0, mean=0 * equation.mean)
    return np.asarray(effects.cells[0] - predicted(bare, effects.cells[1:], 1e-9))
