"""A stack's covariates as sources: with what is known beyond the area, and through a footprint."""

from dataclasses import replace
from functools import partial

import numpy as np

from rastersar.analysis.layers.wind import wind_of
from rastersar.core.arrays import Floats
from rastersar.core.stack import Stack
from rastersar.model.fitted import blows
from rastersar.model.result import Model
from rastersar.model.terms import footprint_term
from rastersar.terms.sources import Beyond, Source
from rastersar.terms.surroundings import beyond_of
from rastersar.terms.wind.air import Wind


def source_of(model: Model, stack: Stack, name: str) -> Source:
    """On the model's own grid, its memory of the surroundings stands in where the file ends."""
    if name not in model.footprints:  # A stencil knows no sources beyond the area.
        return Source(stack.rasters[name])
    wind, stored = wind_for(model, stack, name), model.footprints[name].beyond
    beyond = beyond_of(stack, name, bool(wind))
    if stored is not None and stack.grid.same_cells(model.grid):
        beyond = partial(_recalled, beyond, Source(stored), (len(stored) - model.grid.rows) // 2)
    return Source(stack.rasters[name], beyond).in_wind(wind)


def wind_for(model: Model, stack: Stack, name: str) -> Wind | None:
    """If that covariate blows with it."""
    return wind_of(stack, model.settings.wind or ()) if blows(model, name) else None


def is_known_beyond(model: Model, stack: Stack, name: str) -> bool:
    """Beside dated layers, only a covariate without dates that blows with the wind may be."""
    return not stack.dates or (blows(model, name) and stack.rasters[name].ndim == 2)


def _recalled(
    first: Beyond | None, stored: Source, margin: int, rows: range, columns: range, own: Floats
) -> Floats:
    known = first(rows, columns, own) if first else own
    there = (range(span.start + margin, span.stop + margin) for span in (rows, columns))
    return np.where(np.isnan(known), stored.window(*there)[0], known)


def through_footprints(model: Model, stack: Stack) -> Stack:
    """With its contribution in place of each covariate that has a footprint."""
    if not model.footprints:
        return stack
    parts = {
        name: footprint_term(model, name, stack.grid).contribution(
            source_of(model, stack, name), model.layers[name].mean
        )
        for name in model.footprints
    }
    return replace(stack, rasters=stack.rasters | parts)
