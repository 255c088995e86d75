"""The term of covariates without a footprint: g x + (I - W)^-1 b x. With b = 0 it is a slope."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from rastersar.algebra.equation import Equation
from rastersar.algebra.mean import EXACT_CELLS, predicted_map, tolerance_for
from rastersar.algebra.solvers import ROUGH, LagSolver
from rastersar.algebra.tiled import halo_for, is_capped, on_a_torus, solve_block
from rastersar.core.arrays import Floats, Raster, present
from rastersar.core.blocks import Block, blocks_of
from rastersar.core.intervals import FEWEST_DRAWS
from rastersar.core.patches import Box, Patch
from rastersar.core.stencil import to_kernel
from rastersar.core.tiles import Tiles
from rastersar.runtime.memory import release_memory
from rastersar.runtime.parallel import ordered_map, workers
from rastersar.terms.ground import Window
from rastersar.terms.multiplier import Multiplier
from rastersar.terms.sources import Source
from rastersar.terms.term import Operator

_CELLS_AT_ONCE = 5_000_000  # In all threads. A solve holds some fifteen grids.
_EXACT_VALUES = 30_000_000  # Cells times draws.
_SOLVED_VALUES = 1e8  # The same, for operators.
_TOLERANCES = 1e-7, ROUGH  # Of a draw's distance from the estimate: up to those, and beyond.


@dataclass(frozen=True, eq=False)
class StencilTerm:
    """A `Term`. `local` (g) and `spreading` (b) are (estimate and draws, covariates).

    If the data cannot tell a lopsided stencil from its mirror image, both are estimates, and the
    term is their mean. The draws then take turns, so an interval holds both.
    """

    covariates: tuple[str, ...]
    multiplier: Multiplier
    local: Floats
    spreading: Floats
    tolerance: float = _TOLERANCES[0]
    cost: float = 1.0

    @property
    def draws(self) -> int:
        return len(self.local) - 1

    @property
    def is_mirrored(self) -> bool:
        return self.multiplier.either_way and bool(self.spreading[0].any())

    def limited(self, draws: int, cells: float) -> "StencilTerm":
        local, spreading = self.local[: 1 + draws], self.spreading[: 1 + draws]
        tolerance = _TOLERANCES[(len(local) - 1) * cells > _EXACT_VALUES]
        return replace(self, local=local, spreading=spreading, tolerance=tolerance)

    def apply(self, sources: Mapping[str, Source]) -> Raster:
        tiles = Tiles([sources[name].raster for name in self.covariates])
        if tiles.fits_in_memory:
            return next(self.fields(tiles.whole("A scenario")))
        size = max(tiles.map(partial(_size, self._estimates[0]), 0, "The change"))
        maps = [predicted_map(own, tiles, len(tiles.rasters), size) for own in self._estimates]
        return (maps[0] + maps[1]) / 2 if self.is_mirrored else maps[0]

    def blocks(self, tiles: Tiles) -> list[Block]:
        if tiles.fits_in_memory:
            return [Block.whole(tiles.shape)]
        return blocks_of(tiles.shape, (self._halo,) * 4)

    def around(self, sources: Mapping[str, Source], block: Block) -> Floats:
        return Tiles([sources[name].raster for name in self.covariates]).window(*block.window)

    def drawn(self, around: Floats, block: Block, estimate: Floats) -> Iterator[Floats]:
        """In a part of the grid, a draw's distance from the estimate is taken within the halo."""
        if block.own == block.window:
            known = None if self.is_mirrored else estimate - self._estimates[0].own(around)
            next(fields := self.fields(around, known=known))
            return fields

        def field(equation: Equation) -> Floats:
            spread = solve_block(equation.kernel, equation.source(around), block, 1e-8)
            return np.asarray(equation.own(around)[block.inner] + spread)

        from_afar = estimate - np.mean([field(own) for own in self._estimates], axis=0)
        return (field(own) + from_afar for own in self._replicates)

    def work(self, tiles: Tiles, box: Box) -> int:
        return (box.grown(self._reach(tiles)) & Box.of(tiles.shape)).size

    def operators(self, tiles: Tiles, cells: float, draws: int) -> list[Operator]:
        count = max(min(int(_SOLVED_VALUES / max(cells, 1)), draws), FEWEST_DRAWS) * (draws > 0)
        return [StencilOperator(self.limited(count, cells), self._reach(tiles))]

    @property
    def window(self) -> Window:
        return self.multiplier.window

    def kernel(self) -> Floats:
        spread = self.spreading[0, 0] * self.multiplier.kernel
        return np.asarray(spread + self.local[0, 0] * (self.window.cells == 0))

    def within(self) -> Floats:
        return np.asarray(self.local + self.spreading * self.multiplier.within)

    def headings(self) -> Floats | None:
        return self.multiplier.headings()

    def fields(
        self, steps: Floats, adjoint: bool = False, known: Floats | None = None
    ) -> Iterator[Floats]:
        """The estimate and then each draw, for (covariates, rows, columns) steps in memory.

        What the estimate spreads may be `known` already.
        """
        solvers = [LagSolver(e.kernel, present(steps), None, adjoint) for e in self._estimates]
        tolerance = tolerance_for(steps[0].size)
        solved = (own.solve(self._estimates[0].source(steps), None, tolerance) for own in solvers)
        spread = list(solved) if known is None else [known]
        yield self._estimates[0].own(steps) + sum(spread) / len(spread)

        def replicate(index: int) -> Floats:
            equation, side = self._replicates[index], index % len(solvers)
            if not equation.spreading.any():
                return equation.own(steps) + equation.source(steps)
            field = solvers[side].solve(
                equation.source(steps), equation.kernel, self.tolerance, spread[side]
            )
            return equation.own(steps) + field if equation.local.any() else field

        cells = _CELLS_AT_ONCE * (2 if self.tolerance == ROUGH else 1)
        jobs = workers(None, max(cells // steps[0].size, 1))
        if steps[0].size > _CELLS_AT_ONCE / 2:
            release_memory()  # Other threads could not use what this one has freed.
        yield from ordered_map(replicate, range(len(self._replicates)), jobs, 1)

    def inland_fields(self, steps: Floats, adjoint: bool) -> Iterator[Floats]:
        """The same, and quicker, for steps that reach no edge or hole."""

        def field(equation: Equation) -> Floats:
            kernel = equation.kernel[::-1, ::-1].copy() if adjoint else equation.kernel
            return equation.own(steps) + on_a_torus(kernel, equation.source(steps))

        yield np.mean([field(equation) for equation in self._estimates], axis=0)
        yield from map(field, self._replicates)

    @cached_property
    def _estimates(self) -> list[Equation]:
        return [self._equation(0, mirrored) for mirrored in (False, True)[: 1 + self.is_mirrored]]

    @cached_property
    def _replicates(self) -> list[Equation]:
        return [self._equation(1 + k, self.is_mirrored and k % 2 == 1) for k in range(self.draws)]

    def _equation(self, row: int, mirrored: bool) -> Equation:
        kernel = to_kernel(self.multiplier.weights[row, :: -1 if mirrored else 1])
        b = self.spreading[row]
        return Equation(kernel, (0, 0), 0.0, 0.0, b, self.local[row], 0 * b, False)

    @cached_property
    def _halo(self) -> int:
        """The same on all sides, since along a coast influence may also run against the flow."""
        some = self._estimates + self._replicates[:FEWEST_DRAWS]
        return max((max(halo_for(own.kernel)) for own in some if own.spreading.any()), default=0)

    def _reach(self, tiles: Tiles) -> int:
        if is_capped(self._halo) and tiles.fits_in_memory:
            return max(tiles.shape)
        return self._halo * (2 if math.prod(tiles.shape) <= EXACT_CELLS else 1)


def _size(equation: Equation, tile: Floats, rows: range) -> float:
    return float(np.fmax.reduce(np.abs(equation.source(tile)), None, initial=0))


@dataclass(frozen=True, eq=False)
class StencilOperator:
    """Solves within `reach` of a patch. Weights are rescaled at edges, so nothing comes in."""

    term: StencilTerm
    reach: int

    def __len__(self) -> int:
        return 1 + self.term.draws

    def within_reach(self, source: Source, box: Box) -> tuple[Patch, Patch]:
        wide = box.grown(self.reach) & Box.of(source.raster.shape)
        own = Tiles([source.raster]).window(*wide.slices)[0]
        return Patch(np.nan_to_num(own), wide), Patch(np.zeros(wide.shape), wide)

    def fields(self, source: Source, patch: Patch, box: Box, adjoint: bool) -> Iterator[Floats]:
        wide = patch.box.grown(self.reach) & Box.of(source.raster.shape)
        outside = np.isnan(Tiles([source.raster]).window(*wide.slices))
        inland = self.reach and wide == patch.box.grown(self.reach) and not outside.any()
        solve = self.term.inland_fields if inland else self.term.fields
        for field in solve(np.where(outside, np.nan, patch.on(wide)), adjoint):
            yield np.where(outside[0], 0, field)[box.within(wide)]
