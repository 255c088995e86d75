"""The change in the response that steps in some covariates bring, with its interval."""

import math
from collections.abc import Mapping
from functools import partial, reduce
from operator import add

import numpy as np

from rastersar.algebra.equation import Equation
from rastersar.algebra.mean import predicted_map
from rastersar.algebra.tiled import solve_block
from rastersar.analysis.scenarios.stencil_response import StencilResponse
from rastersar.core.arrays import Floats, Raster
from rastersar.core.blocks import Block, DiskPlane, blocks_of
from rastersar.core.intervals import FEWEST_DRAWS, streamed_interval
from rastersar.core.tiles import Tiles, as_raster
from rastersar.errors import warn
from rastersar.fitters.footprints.changes import change_through
from rastersar.fitters.footprints.convolution import Source
from rastersar.fitters.footprints.plumes import Ground
from rastersar.model.result import Model
from rastersar.runtime.cluster import far_map
from rastersar.runtime.parallel import serial_blas
from rastersar.runtime.progress import busy, shown_by, track

_DRAWN_VALUES = 160_000_000  # Cells times replicates.
_ENDS = "change_low", "change_high"


@busy("Solving the scenario")
def changes(model: Model, steps: Mapping[str, Source], ground: Ground) -> dict[str, Raster]:
    """Classes may spread in both ways. The ends of the two intervals are then added."""
    own = [(step, model.footprints[n]) for n, step in steps.items() if n in model.footprints]
    shared = {name: step.raster for name, step in steps.items() if name not in model.footprints}
    parts = [_through_stencil(model, shared)] if shared else []
    if own:
        with serial_blas():
            parts.append(dict(zip(("change", *_ENDS), change_through(own, ground), strict=True)))
    return {key: reduce(add, (part[key] for part in parts)) for key in parts[0]}


def _through_stencil(model: Model, steps: dict[str, Raster]) -> dict[str, Raster]:
    response, tiles = StencilResponse.of(model, list(steps)), Tiles(list(steps.values()))
    if not response.replicates:
        warn("The model has no bootstrap, so the change has no interval. Refit with one.")
    if len(response.estimates) > 1:
        warn(
            "The data do not establish which way the effect spreads, so the change is the mean "
            "of the stencil's and of its mirror image's. Its interval holds both."
        )
    cells = math.prod(tiles.shape) * max(tiles.dates, 1)
    response = response.limited(max(_DRAWN_VALUES // cells, FEWEST_DRAWS), cells)
    with serial_blas():
        if not tiles.fits_in_memory:
            return _by_blocks(response.limited(FEWEST_DRAWS), tiles)
        if not tiles.dates:
            return _at_once(response, tiles.whole("A scenario"))
        dated, parts = tiles.whole("A scenario").swapaxes(0, 1), list[dict[str, Floats]]()
        for date, planes in enumerate(track(dated, "Dates", len(dated))):
            with shown_by(None):
                same = date and np.allclose(planes, dated[date - 1], 1e-9, 0, equal_nan=True)
                parts.append(parts[-1] if same else _at_once(response, planes))
    return {key: np.array([part[key] for part in parts]) for key in parts[0]}


def _at_once(response: StencilResponse, steps: Floats) -> dict[str, Floats]:
    fields, count = response.fields(steps), len(response.replicates)
    results = {"change": next(fields)}
    if not count:
        return results
    ends = streamed_interval(results["change"], track(fields, "Bootstrap", count), count)
    return results | dict(zip(_ENDS, ends, strict=True))


def _by_blocks(response: StencilResponse, tiles: Tiles) -> dict[str, Raster]:
    """A replicate's distance from the estimate is taken within each block and its halo."""
    size = max(tiles.map(partial(_size, response.estimates[0]), 0, "The change"))
    maps = [predicted_map(own, tiles, len(tiles.rasters), size) for own in response.estimates]
    results = {"change": Tiles(maps).raster(_mean, 0, "The change") if maps[1:] else maps[0]}
    if not response.replicates:
        return results
    blocks, change = blocks_of(tiles.shape, (response.halo,) * 4), Tiles([results["change"]])
    ends = DiskPlane(tiles.shape), DiskPlane(tiles.shape)

    def read(block: Block) -> tuple[Floats, Floats, Block]:
        return tiles.window(*block.window), change.window(*block.own)[0], block

    done = far_map(partial(_block_interval, response), read, blocks)
    for block, interval in zip(blocks, track(done, "Bootstrap", len(blocks)), strict=True):
        ends[0][block.own], ends[1][block.own] = interval
    return results | dict(zip(_ENDS, map(as_raster, ends), strict=True))


def _mean(tile: Floats, rows: range) -> Floats:
    return np.asarray(tile.mean(axis=0))


def _size(equation: Equation, tile: Floats, rows: range) -> float:
    return float(np.fmax.reduce(np.abs(equation.source(tile)), None, initial=0))


def _block_interval(
    response: StencilResponse, steps: Floats, change: Floats, block: Block
) -> Floats:
    if not np.any(np.nan_to_num(steps)):
        return np.array([change, change])

    def field(equation: Equation) -> Floats:
        spread = solve_block(equation.kernel, equation.source(steps), block, 1e-8)
        return np.asarray(equation.own(steps)[block.inner] + spread)

    estimate = np.mean([field(equation) for equation in response.estimates], axis=0)
    ends = streamed_interval(estimate, map(field, response.replicates), len(response.replicates))
    return np.asarray(change + ends - estimate)
