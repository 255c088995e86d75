"""A stack's covariates as sources: with what is known beyond the area, and through a footprint."""

from dataclasses import replace
from functools import partial

import numpy as np

from rastersar.core.arrays import Floats
from rastersar.core.stack import Stack
from rastersar.model.result import Model
from rastersar.terms.footprint import contribution
from rastersar.terms.ground import Ground
from rastersar.terms.sources import Beyond, Source
from rastersar.terms.surroundings import beyond_of


def source_of(model: Model, stack: Stack, name: str) -> Source:
    """On the model's own grid, its memory of the surroundings stands in where the file ends."""
    if name not in model.footprints:  # A stencil knows no sources beyond the area.
        return Source(stack.rasters[name])
    beyond, stored = beyond_of(stack, name), model.footprints[name].beyond
    if stored is not None and stack.grid.same_cells(model.grid):
        beyond = partial(_recalled, beyond, Source(stored), (len(stored) - model.grid.rows) // 2)
    return Source(stack.rasters[name], beyond)


def _recalled(
    first: Beyond | None, stored: Source, margin: int, rows: range, columns: range, own: Floats
) -> Floats:
    known = first(rows, columns, own) if first else own
    there = (range(span.start + margin, span.stop + margin) for span in (rows, columns))
    return np.where(np.isnan(known), stored.window(*there)[0], known)


def ground_of(model: Model, stack: Stack) -> Ground:
    """A footprint keeps its shape on the ground, also where the cells have another."""
    (west, south, east, north), (x, y) = model.grid.bounds, stack.grid.centre
    at_home = west <= x <= east and south <= y <= north and stack.grid.crs == model.grid.crs
    home = Ground.of(model.grid)
    return home if at_home else replace(Ground.of(stack.grid), unit=home.unit)


def through_footprints(model: Model, stack: Stack) -> Stack:
    """With its contribution in place of each covariate that has a footprint."""
    if not model.footprints:
        return stack
    ground = ground_of(model, stack)
    parts = {
        name: contribution(source_of(model, stack, name), own, ground, model.layers[name].mean)
        for name, own in model.footprints.items()
    }
    return replace(stack, rasters=stack.rasters | parts)
