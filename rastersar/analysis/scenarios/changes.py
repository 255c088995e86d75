"""The change in the response that steps in some covariates bring, with its interval."""

from collections.abc import Callable, Mapping
from functools import partial, reduce
from operator import add

import numpy as np

from rastersar.algebra.equation import Equation
from rastersar.algebra.mean import predicted_map
from rastersar.algebra.solvers import LagSolver
from rastersar.algebra.tiled import halo_for, solve_block
from rastersar.core.arrays import Floats, Raster, present
from rastersar.core.blocks import Block, DiskPlane, blocks_of
from rastersar.core.intervals import percentile_interval
from rastersar.core.tiles import Tiles, as_raster
from rastersar.errors import warn
from rastersar.fitters.footprints.changes import change_through
from rastersar.fitters.footprints.convolution import Source
from rastersar.fitters.footprints.plumes import Ground
from rastersar.model.equations import equation_of, parameters_of
from rastersar.model.result import Model
from rastersar.runtime.cluster import far_map
from rastersar.runtime.parallel import ordered_map, serial_blas
from rastersar.runtime.progress import busy, shown_by, track

_MAX_DRAWN_VALUES = 400_000_000  # Cells times replicates, held as float32.
_LARGE_DRAWS = 40  # On a grid that is too large for memory.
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
    if not len(model.estimates.replicates):
        warn("The model has no bootstrap, so the change has no interval. Refit with one.")
    columns, tiles = [model.covariates.index(name) for name in steps], Tiles(list(steps.values()))
    rows = parameters_of(model)
    equations = [_only(equation_of(model, rows[i]), columns) for i in range(len(rows))]
    with serial_blas():
        if not tiles.fits_in_memory:
            return _by_blocks(equations[: 1 + _LARGE_DRAWS], tiles)
        if not tiles.dates:
            return _at_once(equations, tiles.whole("A scenario"), 1)
        dated, parts = tiles.whole("A scenario").swapaxes(0, 1), list[dict[str, Floats]]()
        for date, planes in enumerate(track(dated, "Dates", len(dated))):
            with shown_by(None):
                same = date and np.allclose(planes, dated[date - 1], 1e-9, 0, equal_nan=True)
                parts.append(parts[-1] if same else _at_once(equations, planes, len(dated)))
    return {key: np.array([part[key] for part in parts]) for key in parts[0]}


def _only(equation: Equation, columns: list[int]) -> Equation:
    """The equation whose predicted map, from the steps, is the change."""
    b, g = equation.spreading[columns], equation.local[columns]
    return Equation(equation.kernel, (0, 0), 0.0, 0.0, b, g, np.zeros(len(columns)), False)


def _change(equation: Equation, steps: Floats, solve: Callable[[Floats], Floats]) -> Floats:
    source = equation.source(steps)
    return equation.own(steps) + (solve(source) if equation.spreading.any() else source)


def _at_once(equations: list[Equation], steps: Floats, dates: int) -> dict[str, Floats]:
    solver = LagSolver(equations[0].kernel, cells := present(steps))
    results = {"change": _change(equations[0], steps, solver.solve)}
    if not (draws := equations[1 : 1 + _MAX_DRAWN_VALUES // max(solver.size * dates, 1)]):
        return results

    def replicate(equation: Equation) -> Floats:
        solve = partial(solver.solve, kernel=equation.kernel, tolerance=1e-8)
        return np.asarray(_change(equation, steps, solve)[cells])

    drawn = np.empty((len(draws), solver.size), np.float32)
    for index, values in enumerate(
        track(ordered_map(replicate, draws, None), "Bootstrap", len(draws))
    ):
        drawn[index] = values
    for key, values in zip(_ENDS, _interval(drawn), strict=True):
        results[key] = np.full(cells.shape, np.nan)
        results[key][cells] = values
    return results


def _interval(drawn: np.ndarray) -> Floats:
    pieces = np.array_split(drawn, drawn.size // 10_000_000 + 1, axis=1)
    return np.hstack([percentile_interval(piece.astype(float)) for piece in pieces])


def _by_blocks(equations: list[Equation], tiles: Tiles) -> dict[str, Raster]:
    """A replicate's distance from the estimate is taken within each block and its halo."""
    first = equations[0]
    size = max(tiles.map(partial(_size, first), 0, "The change"))
    results = {"change": predicted_map(first, tiles, len(tiles.rasters), size)}
    if len(equations) == 1:
        return results
    # The same on all sides, since along a coast influence may also run against the flow.
    halo = max(max(halo_for(equation.kernel)) for equation in equations)
    blocks, change = blocks_of(tiles.shape, (halo,) * 4), Tiles([results["change"]])
    ends = DiskPlane(tiles.shape), DiskPlane(tiles.shape)

    def read(block: Block) -> tuple[Floats, Floats, Block]:
        return tiles.window(*block.window), change.window(*block.own)[0], block

    done = far_map(partial(_block_interval, equations), read, blocks)
    for block, interval in zip(blocks, track(done, "Bootstrap", len(blocks)), strict=True):
        ends[0][block.own], ends[1][block.own] = interval
    return results | dict(zip(_ENDS, map(as_raster, ends), strict=True))


def _size(equation: Equation, tile: Floats, rows: range) -> float:
    return float(np.fmax.reduce(np.abs(equation.source(tile)), None, initial=0))


def _block_interval(
    equations: list[Equation], steps: Floats, change: Floats, block: Block
) -> Floats:
    if not np.any(np.nan_to_num(steps)):
        return np.array([change, change])
    drawn = np.empty((len(equations), change.size), np.float32)
    for row, equation in zip(drawn, equations, strict=True):
        spread = solve_block(equation.kernel, equation.source(steps), block, 1e-8)
        row[:] = (equation.own(steps)[block.inner] + spread).ravel()
    return np.asarray(change + (_interval(drawn[1:]) - drawn[0]).reshape(2, *change.shape))
