"""Effects and stencils that vary over the map."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from rastersar.analysis.fitting.check import checked
from rastersar.analysis.fitting.estimate import estimate_footprints
from rastersar.analysis.fitting.prepare import Prepared, prepare
from rastersar.analysis.local.effects import effects_at
from rastersar.analysis.local.findings import verdict as verdict  # Released under this name.
from rastersar.analysis.local.homogeneity import one_stencil_test
from rastersar.analysis.local.moving_windows import BLOCKS_ACROSS, moving_stencils
from rastersar.core import metadata
from rastersar.core.arrays import Ints
from rastersar.core.intervals import LIMITS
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
    curves: str | bool | Sequence[str] = "auto",
) -> xr.Dataset:
    """Map how the effects and the stencil differ by region, and test whether one of each suffices.

    The stencil is fitted in moving windows. Each covariate's effect is a smooth surface, fitted to
    the whole area together with its footprint and with spatial errors.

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
    curves
        As in `rastersar.fit`, for the footprints that "auto" takes out before the stencils. The
        effects by place are slopes, so a curve shows in them as a difference between regions.

    Returns
    -------
    xarray.Dataset
        On a grid with a cell for each step of the window: `c`; `east` and `north`, the sum of
        weight times offset, which points to the side that a cell follows; `established`; `cells`;
        and `weights`, along `offset`. Where a window's data do not tell east from west,
        `established`, `east` and `north` are 0, and each weight is shared with its mirror image.
        The attribute `p_value` is small if one stencil does not suffice.

        `effect` (covariate, y, x) is the total effect of one more unit of the covariate there, and
        `effect_low` and `effect_high` are its 95% interval. `effect_p_value` (covariate) is small
        if one effect does not suffice. A class has the same effect everywhere, and no test.

    Examples
    --------
    >>> import rastersar
    >>> stack = rastersar.simulate({(1, 0): 0.5}, shape=(60, 60), coefficients=[2])
    >>> found = rastersar.local(stack, "response", radius=1, bootstrap=0)
    >>> round(float(found["c"].median()), 1)
    0.5
    """
    options = FitOptions(
        form=form,
        radius=radius,
        criterion=criterion,
        bootstrap=bootstrap,
        seed=seed,
        jobs=jobs,
        curves=curves,
    )
    layers = as_stack(stack)
    names, options = checked(layers, response, covariates, options)
    return local_stack(layers, names, window, options)


@busy("Fitting by region")
def local_stack(
    layers: Stack, names: Sequence[str], window: int | None, options: FitOptions
) -> xr.Dataset:
    prepared = prepare(layers, names, options)
    problem = estimate_footprints(prepared, options).rest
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
    dataset = dataset.assign_coords(places).assign_attrs(attrs)
    return _with_effects(dataset, prepared, with_data, side, options.seed)


def _with_effects(
    dataset: xr.Dataset, prepared: Prepared, blocks: Ints, side: int, seed: int
) -> xr.Dataset:
    """At the centres of those `blocks`, which have data."""
    with serial_blas():
        found = effects_at(prepared, side * (blocks + 0.5), seed)
    response, *covariates = prepared.names
    maps = np.full((3, len(covariates), *dataset["c"].shape), np.nan)
    maps[:, :, *blocks.T] = found.effects
    for (ending, limit), values in zip(LIMITS.items(), maps, strict=True):
        name, title = "effect" + ending, f"Total effect on {response}{limit}"
        attrs = {metadata.RESULT: name, "long_name": title}
        dataset[name] = xr.Variable(("covariate", "y", "x"), values, attrs, dataset["c"].encoding)
    about = {"long_name": "p-value of one effect for the whole area"}
    dataset["effect_p_value"] = "covariate", found.p_values, about
    return dataset.assign_coords(covariate=np.array(covariates, str))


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
