"""Stencils that vary over the map."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from rastersar.analysis.fitting.check import checked
from rastersar.analysis.fitting.estimate import estimate_footprints
from rastersar.analysis.fitting.prepare import prepare
from rastersar.analysis.local.homogeneity import one_stencil_test
from rastersar.analysis.local.moving_windows import BLOCKS_ACROSS, moving_stencils
from rastersar.core import metadata
from rastersar.core.options import FitOptions, whole_number
from rastersar.core.stack import Stack
from rastersar.core.stencil import offsets
from rastersar.errors import RasterSARError
from rastersar.fitters.likelihood.estimator import cells_needed, require_windows, search
from rastersar.fitters.likelihood.moments import Layout, block_moments
from rastersar.fitters.problem import Problem
from rastersar.readers.dataset import as_stack
from rastersar.runtime.parallel import serial_blas
from rastersar.runtime.progress import busy

_MAX_BLOCK_VALUES = {False: 5e7, True: 2e8}  # By whether the layout is wide.
_MAX_DEFAULT_BLOCKS = 1500
_LONG_NAMES = {
    "c": "Local c: the sum of the weights",
    "east": "Net pull of the neighbours, cells to the east",
    "north": "Net pull of the neighbours, cells to the north",
    "established": "1 where the direction is established",
    "cells": "Cells in the window",
}


def local(
    stack: xr.Dataset,
    response: str,
    covariates: Sequence[str] | None = None,
    *,
    form: str = "lag",
    window: int | None = None,
    radius: int = 3,
    criterion: str = "bic",
    bootstrap: int = 500,
    seed: int = 0,
    jobs: int | None = None,
) -> xr.Dataset:
    """Fit the likelihood in moving windows, and test whether one stencil suffices.

    Parameters
    ----------
    stack
        From `rastersar.load`, or any Dataset on a regular grid.
    response, covariates
        Names of layers. By default all other layers are covariates.
    form
        As in `rastersar.fit`. "auto" estimates its footprints once, on the whole area, and the
        windows fit what those leave.
    window
        The side of a window in cells, rounded to a multiple of 5. It moves by a fifth of that.
        By default about a quarter of the area's side, and at least 30.
    radius
        How many cells each stencil reaches.
    criterion
        Select offsets by "bic", or by "aic", which keeps more.
    bootstrap, seed
        Replicates of the test (0 for no test), and the seed of all random draws.
    jobs
        Threads; by default one for each core. The result does not depend on it.

    Returns
    -------
    xarray.Dataset
        On a grid with a cell for each step of the window: `c`; `east` and `north`, the sum of
        weight times offset, which points to the side that a cell follows; `established`; `cells`;
        and `weights`, along `offset`. Where a window's data do not tell east from west,
        `established`, `east` and `north` are 0, and each weight is shared with its mirror image.
        The attribute `p_value` is small if one stencil does not suffice.

    Examples
    --------
    >>> import rastersar
    >>> stack = rastersar.simulate({(1, 0): 0.5}, shape=(60, 60), coefficients=[2])
    >>> found = rastersar.local(stack, "response", radius=1, bootstrap=0)
    >>> round(float(found["c"].median()), 1)
    0.5
    """
    options = FitOptions(
        form=form, radius=radius, criterion=criterion, bootstrap=bootstrap, seed=seed, jobs=jobs
    )
    layers = as_stack(stack)
    names, options = checked(layers, response, covariates, options)
    return local_stack(layers, names, window, options)


@busy("Fitting local stencils")
def local_stack(
    layers: Stack, names: Sequence[str], window: int | None, options: FitOptions
) -> xr.Dataset:
    problem = estimate_footprints(prepare(layers, names, options), options).rest
    layout = Layout.of(options.form, options.radius, problem.covariates)
    side = _block_side(problem, window, layout)
    with serial_blas():
        moments = block_moments(problem, layout, side)
        require_windows(problem, moments)
        shape = -(-layers.grid.rows // side), -(-layers.grid.columns // side)
        with_data = block_moments(problem, Layout(0, problem.covariates), side).places
        whole = search(moments, options)
        stencils = moving_stencils(moments, with_data, shape, whole.spatial.terms, options)
        directed = stencils.established[..., None] == 1
        axes = (stencils.weights + stencils.weights[..., ::-1]) / 2
        weights = np.where(directed, stencils.weights, axes)
        if np.isnan(weights).all():
            raise RasterSARError(
                f"No window of {side * BLOCKS_ACROSS} cells across has enough complete "
                "neighbourhoods. Use a larger --window or a smaller --radius."
            )
        attrs: dict[str, float] = {"window": side * BLOCKS_ACROSS}
        if options.bootstrap:
            attrs["p_value"] = one_stencil_test(moments, whole, options)
            attrs["replicates"] = options.bootstrap

    grid = layers.grid
    grid = replace(grid, rows=shape[0], columns=shape[1], dx=grid.dx * side, dy=grid.dy * side)
    east, north = np.array(offsets(options.radius)).T
    net = (weights - weights[..., ::-1]) / 2
    rasters = {"c": weights.sum(axis=-1), "east": net @ east, "north": net @ north}
    described = {
        key: {metadata.RESULT: key, "long_name": text} for key, text in _LONG_NAMES.items()
    }
    rasters |= {"established": stencils.established, "cells": stencils.cells}
    dataset = Stack(grid, rasters, described).dataset()
    dataset["weights"] = ("offset", "y", "x"), np.moveaxis(weights, -1, 0)
    places = {"offset_east": ("offset", east), "offset_north": ("offset", north)}
    return dataset.assign_coords(places).assign_attrs(attrs)


def verdict(result: xr.Dataset) -> str:
    """The outcome of the test, in words."""
    if "p_value" not in result.attrs:
        return "Whether one stencil suffices was not tested: that needs a bootstrap."
    p_value = result.attrs["p_value"]
    evidence = f"(p = {p_value:.3g}, from {result.attrs['replicates']} bootstrap replicates)"
    if p_value <= 0.05:
        return f"One stencil does not suffice: it differs between parts of the area {evidence}."
    return f"One stencil is not rejected: the parts of the area differ as by chance {evidence}."


def _block_side(problem: Problem, window: int | None, layout: Layout) -> int:
    rows, columns = problem.tiles.shape
    least = max((rows * columns * layout.columns**2 / _MAX_BLOCK_VALUES[layout.wide]) ** 0.5, 2)
    least = max(least, (2 * cells_needed(layout)) ** 0.5 / BLOCKS_ACROSS)
    if window is None:
        wanted = max(problem.area**0.5 / 4, 30) / BLOCKS_ACROSS
        side = int(np.ceil(max(wanted, least, (rows * columns / _MAX_DEFAULT_BLOCKS) ** 0.5)))
    else:
        smallest = int(np.ceil(least)) * BLOCKS_ACROSS
        side = round(whole_number("For this grid, window", window, smallest) / BLOCKS_ACROSS)
    if side * BLOCKS_ACROSS >= max(rows, columns):
        raise RasterSARError(
            f"A window of {side * BLOCKS_ACROSS} cells has no room to move on a grid of {rows} x "
            f"{columns}. Use a smaller --window or a larger area."
        )
    return side
