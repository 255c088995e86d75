"""A covariate's footprint as a model holds it, and the term K * g(x) that it makes."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np

from rastersar.core.arrays import Floats, Ints, Raster, as_saved
from rastersar.core.blocks import Block, blocks_of
from rastersar.core.intervals import FEWEST_DRAWS
from rastersar.core.patches import Box
from rastersar.core.series import Series
from rastersar.core.tiles import Tiles
from rastersar.terms.convolution import KEPT_VALUES, KernelOperator, convolved
from rastersar.terms.curve import Curve
from rastersar.terms.curved_operator import CurvedOperator
from rastersar.terms.ground import NEAR, Ground, Window
from rastersar.terms.kernels import Kernels
from rastersar.terms.sources import Source
from rastersar.terms.strengths import Strengths, WeighedOperator
from rastersar.terms.term import Operator
from rastersar.terms.wind.advection import Advection

_Convolving: TypeAlias = KernelOperator | CurvedOperator | WeighedOperator

VERDICTS = LOCAL, SPREADS, UNDECIDED = "local", "spreads", "undecided"
_AGREEING_SHARE = 0.9  # Of the draws, for a bearing.
_LEAST_HEADING = 0.1  # Of the total: the length of the sum of its headings, for a bearing.
_CURVE_PARAMETERS = 9  # As many as a spline has by default in a GAM. A penalty leaves fewer.
_KERNELS_AT_ONCE = 40
_CONVOLVED_VALUES = 1e9  # Draws times the cells that each is applied to.


@dataclass(frozen=True, eq=False)
class Footprint:
    """In the layers' own units. The first of `kernels` is the estimate, and the rest are draws.

    `probability` is the posterior's that the covariate spreads. It is `noisy` if noise in the
    covariate could make a local effect look so wide. `persistence` tells how to carry it on where
    it has no value, and `beyond` holds what its file gave around the area of the fit, if anything.
    Draws that an earlier release saved have no `discrepancy`. If the effect bends, each kernel acts
    on the same row of the `curve`, and likewise with the `strengths` of a list of points. If the
    covariate blows with the wind, its `advection` makes its maps, and the kernels only describe it.
    """

    kernels: Kernels
    verdict: str
    probability: float
    noisy: bool
    persistence: Floats
    beyond: Floats | None = None
    discrepancy: bool = True
    curve: Curve | None = None
    strengths: Strengths | None = None
    advection: Advection | None = None

    def only(self, rows: slice | Ints) -> "Footprint":
        """Of the estimate and its draws."""
        return replace(
            self,
            kernels=self.kernels[rows],
            curve=self.curve and self.curve[rows],
            strengths=self.strengths and self.strengths[rows],
            advection=self.advection and self.advection[rows],
        )

    @property
    def estimate(self) -> Kernels:
        return self.kernels[:1]

    @property
    def reaches_other_cells(self) -> bool:
        return bool(self.kernels.amplitudes[0].any() or self.kernels.near[0, 1:].any())

    @property
    def parameters(self) -> int:
        """About how many the estimate has: an average over models has no exact number.

        It is the free cells of the near field, and the plumes of a typical draw.
        """
        own = self.kernels
        near = (len(NEAR) if own.near[0, 1:].any() else 1) + _CURVE_PARAMETERS * bool(self.curve)
        if not own.amplitudes[0].any():
            return near
        # A plume has a shape and an amplitude. What is in every draw is the discrepancy.
        used = own.amplitudes[1:] != 0
        by_draw = (used & ~used.all(axis=0)) @ (1 + np.count_nonzero(own.shapes, axis=1))
        return near + max(round(float(by_draw.mean())), 3)

    def times(self, units: float | Floats) -> "Footprint":
        """In other units, or each kernel times its own number. It is rounded as in model.json."""
        own = self.kernels
        units = np.reshape(units, (-1, 1))
        parts = units * own.near, units * own.amplitudes, own.shapes
        near, amplitudes, shapes = map(as_saved, parts)
        return replace(self, kernels=Kernels(near, amplitudes, shapes, own.reach))

    def with_estimate(self, factor: float = 1.0, shift: float = 0.0) -> "Footprint":
        """With the estimate alone times `factor`, and `shift` added to its centre."""
        near, amplitudes = self.kernels.near.copy(), self.kernels.amplitudes.copy()
        near[0], amplitudes[0] = factor * near[0], factor * amplitudes[0]
        near[0, 0] += shift
        kernels = replace(self.kernels, near=near, amplitudes=amplitudes)
        return replace(self, kernels=kernels).times(1)

    def effects(self, ground: Ground) -> Floats:
        """(kernels, 3): direct, indirect and total. If it is local, the near field is direct."""
        near, totals = self.kernels.in_near_field(ground), self.kernels.totals
        direct = near.sum(axis=1) if self.verdict == LOCAL else near[:, 0]
        return np.column_stack([direct, totals - direct, totals])

    def direction(self, ground: Ground) -> Floats | None:
        """(kernels, 2): where the effect is carried, east and north, if the draws agree on that."""
        own, totals = self.kernels, self.kernels.totals
        headings = own.net_headings(ground) / np.where(totals, totals, np.inf)[:, None]
        lengths = np.hypot(*headings.T)
        alike = headings @ headings[0] > lengths * lengths[0] / 2**0.5  # Within 45 degrees.
        if np.mean((alike & (lengths > _LEAST_HEADING))[1:]) < _AGREEING_SHARE:
            return None
        if not self.discrepancy:  # Earlier releases took the mean heading, and keep it.
            return headings
        batches = np.array_split(np.arange(len(own)), -(-len(own) // _KERNELS_AT_ONCE))
        return np.vstack([own[some].axes(ground) for some in batches])

    @property
    def total(self) -> float:
        return float(self.kernels.totals[0])


def contribution(source: Source, footprint: Footprint, ground: Ground, mean: float) -> Raster:
    """K * (x - mean), or K * g(x), on a grid of any size. It is NaN where the area lacks x."""
    if footprint.curve:
        return _spread(footprint.curve.of(source), footprint, ground, 0.0)
    return _spread(source, footprint, ground, mean)


def _spread(source: Source, footprint: Footprint, ground: Ground, mean: float) -> Raster:
    source = footprint.strengths.of(source) if footprint.strengths else source
    tiles = Tiles([source.raster])
    if not footprint.reaches_other_cells:
        return tiles.raster(partial(_scaled, footprint.total, mean), 0, "Applying a footprint")
    kernel = footprint.estimate.values(footprint.estimate.window(ground))[0]
    work = partial(convolved, kernel=kernel, persistence=footprint.persistence, mean=mean)
    if not tiles.dates:
        return work(source)
    return Series(lambda date: work(source.on(date)), source.raster.shape)


def _scaled(slope: float, mean: float, tile: Floats, rows: range) -> Floats:
    return np.asarray(slope * (tile[0] - mean))


@dataclass(frozen=True, eq=False)
class FootprintTerm:
    """A `Term` of one covariate, on this `ground`."""

    covariates: tuple[str]
    footprint: Footprint
    ground: Ground
    cost: float = 4.0

    @property
    def draws(self) -> int:
        return len(self.footprint.kernels) - 1

    def limited(self, draws: int, cells: float) -> "FootprintTerm":
        return replace(self, footprint=self.footprint.only(slice(1 + draws)))

    def apply(self, sources: Mapping[str, Source]) -> Raster:
        steps, curve = sources[self.covariates[0]], self.footprint.curve
        return _spread(curve.of_steps(steps) if curve else steps, self.footprint, self.ground, 0.0)

    def contribution(self, source: Source, mean: float) -> Raster:
        """What the covariate itself adds to the predicted map, on any dates."""
        return contribution(source, self.footprint, self.ground, mean)

    def blocks(self, tiles: Tiles) -> list[Block]:
        return blocks_of(tiles.shape, (0,) * 4)

    def around(self, sources: Mapping[str, Source], block: Block) -> Any:
        return self._drawn.around(sources[self.covariates[0]], Box.of_slices(block.own))

    def drawn(self, around: Any, block: Block, estimate: Floats) -> Iterator[Floats]:
        return self._drawn.drawn(around, Box.of_slices(block.own))

    def work(self, tiles: Tiles, box: Box) -> int:
        reach = self.window.radius
        return (box.grown(reach) & Box.of(tiles.shape).grown(reach // 2)).size

    def operators(self, tiles: Tiles, cells: float, draws: int) -> list[Operator]:
        own = self.footprint.estimate
        estimate = self._operator(own.values(own.window(self.ground)), slice(1))
        count = min(_CONVOLVED_VALUES // max(cells, 1), KEPT_VALUES // self.window.cells.size)
        limited = self.limited(max(min(int(count), draws), FEWEST_DRAWS), cells)
        return [estimate, limited._drawn] if draws else [estimate]

    @cached_property
    def window(self) -> Window:
        return self.footprint.kernels.window(self.ground)

    def kernel(self) -> Floats:
        return np.asarray(self.footprint.estimate.values(self.window)[0])

    def within(self) -> Floats:
        kernels, window = self.footprint.kernels, self.window
        sums = kernels.near @ window.summed(window.with_near(np.eye(len(NEAR))))
        for _, some, plumes in kernels.plumes(self.ground):
            sums += kernels.amplitudes[:, some] @ window.summed(plumes)
        return np.asarray(sums)

    def headings(self) -> Floats | None:
        return self.footprint.direction(self.ground)

    @cached_property
    def _drawn(self) -> _Convolving:
        window = (draws := self.footprint.kernels[1:]).window(self.ground)
        evaluate = Kernels.values if self.footprint.discrepancy else Kernels.values_that_end
        values: Any = np.empty((len(draws), *window.cells.shape), np.float32)
        for start in range(0, len(draws), _KERNELS_AT_ONCE):
            some = slice(start, start + _KERNELS_AT_ONCE)
            values[some] = evaluate(draws[some], window)
        return self._operator(values, slice(1, None))

    def _operator(self, values: Floats, rows: slice) -> _Convolving:
        kernels, curve = KernelOperator(values, self.footprint.persistence), self.footprint.curve
        if strengths := self.footprint.strengths:
            return WeighedOperator(kernels, strengths[rows])
        return CurvedOperator(kernels, curve[rows], curve[:1]) if curve else kernels
