"""Which cells a fit took its equations from."""

from functools import partial

import numpy as np

from rastersar.core.arrays import Floats, Mask, Raster, present, trim
from rastersar.core.stack import Stack
from rastersar.fitters.likelihood.moments import Layout, usable_cells
from rastersar.fitters.likelihood.stochastic_em import started
from rastersar.fitters.two_step.sampling import eligible_cells
from rastersar.model.result import Model


def used_cells(model: Model, stack: Stack) -> Raster:
    """On the layers of the fit: 1 if used, 0 if it lacks a neighbour, and NaN without data."""
    tiles = stack.tiles(list(model.layers))
    if model.diagnostics.get("share_of_cells") == 1:
        return tiles.raster(_all, 0, "The cells used")
    radius = model.settings.radius
    if model.method == "two-step":
        return tiles.raster(partial(_sampled, 2 * radius), 2 * radius, "The cells used")
    radius = radius if model.weights == "estimated" else 1
    layout = Layout.of(model.form, radius, len(model.covariates))
    # Whether a gap is filled depends on the cells around it.
    margin = 2 * radius if "gaps_filled" in model.diagnostics else 0
    return tiles.raster(partial(_windows, layout, margin), layout.reach + margin, "The cells used")


def _all(tile: Floats, rows: range) -> Floats:
    return np.where(present(tile), 1, np.nan)


def _coded(used: Mask, with_data: Mask) -> Floats:
    return np.where(with_data, used, np.nan)


def _sampled(reach: int, tile: Floats, rows: range) -> Floats:
    return _coded(eligible_cells(tile, reach), trim(present(tile), reach))


def _windows(layout: Layout, margin: int, tile: Floats, rows: range) -> Floats:
    with_data = trim(present(tile), layout.reach + margin)
    if margin:
        started(tile, layout.radius)
    return _coded(trim(usable_cells(layout, tile)[0], margin), with_data)
