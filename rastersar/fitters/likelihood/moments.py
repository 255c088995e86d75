"""The sufficient statistics of the likelihood: cross-products of windows, block by block.

Each cell with a complete window is a row of a table, whose columns `Layout` names. `Moments` holds
that table's (columns, columns) cross-products for each square block. They add up, over tiles as
well as over the blocks that a bootstrap draws (Lahiri 2003).
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rastersar import limits
from rastersar.core.arrays import Floats, Ints, Mask, complete_windows, present, trim
from rastersar.errors import RasterSARError
from rastersar.fitters.cross_products import Parts, block_products, partial_out, products_by_shifts
from rastersar.fitters.panels.within import sweep_out_effects
from rastersar.fitters.problem import Problem, Scaling

_BLOCKS = 64, 512  # Within these, their number is held down by memory.
_BLOCK_VALUES = 2e7
_FEW_COLUMNS = 90


@dataclass(frozen=True)
class Layout:
    """The columns: the `lead` ones, then a window, row by row, for each of `layers`.

    For the lag form, 1 and the covariates lead, and only the response has a window. A local effect
    needs a `wide` layout, where 1 leads and the covariates have windows too. M needs windows with
    a `margin` of one more cell.
    """

    radius: int
    covariates: int
    wide: bool = False
    margin: int = 0

    @classmethod
    def of(cls, form: str, radius: int, covariates: int) -> "Layout":
        layout = cls(radius, covariates, form != "lag", int(form in ("general", "auto")))
        if layout.wide and layout.columns > limits.MAX_FORM_COLUMNS:
            raise RasterSARError(
                f"{covariates} covariates at radius {radius} make {layout.columns:,} columns for "
                f"--form {form}, over the limit of {limits.MAX_FORM_COLUMNS:,}. Use a smaller "
                "--radius, or fewer covariates."
            )
        return layout

    @property
    def reach(self) -> int:
        return self.radius + self.margin

    @property
    def side(self) -> int:
        return 2 * self.reach + 1

    @property
    def offsets(self) -> int:
        return (2 * self.radius + 1) ** 2 - 1

    @property
    def lead(self) -> int:
        return 1 if self.wide else 1 + self.covariates

    @property
    def layers(self) -> int:
        return 1 + self.covariates if self.wide else 1

    @property
    def columns(self) -> int:
        return self.lead + self.layers * self.side**2

    def places(self) -> Ints:
        """For each column but the first: its layer, and its row and column in the window."""
        centres = [(layer, self.reach, self.reach) for layer in range(1, self.lead)]
        return np.array([*centres, *np.ndindex(self.layers, self.side, self.side)], dtype=np.int64)


@dataclass(frozen=True)
class Moments:
    """The cross-products of each square block that has any, and its (row, column) of blocks.

    Rows are the cells with a value in every column.
    """

    layout: Layout
    blocks: Floats  # (blocks, columns, columns)
    places: Ints  # (blocks, 2)
    reachable: int  # The rows that there would be without gaps in the response.
    share: float = 1.0  # See `Problem`.

    @property
    def cells(self) -> int:
        return round(float(self.blocks[:, 0, 0].sum()))

    @property
    def free_cells(self) -> int:
        """Less those that cell effects use up."""
        return round(self.cells * self.share)

    def resample(self, rng: np.random.Generator, count: int) -> Floats:
        """`count` totals of blocks drawn with replacement."""
        size = len(self.blocks)
        times = rng.multinomial(size, np.full(size, 1 / size), count).astype(float)
        return np.tensordot(times, self.blocks, 1)

    def partial_covariance(self, total: Floats | None = None) -> "PartialCovariance":
        """Of all blocks, or of another `total` of them."""
        total = self.blocks.sum(axis=0) if total is None else total
        return PartialCovariance.of(total, self.layout, self.share)


@dataclass(frozen=True)
class PartialCovariance:
    """The windows after regression on the leading columns."""

    layout: Layout
    cells: float
    covariance: Floats  # (window columns, window columns)
    slopes: Floats  # (leading columns, window columns)

    @classmethod
    def of(cls, total: Floats, layout: Layout, share: float = 1.0) -> "PartialCovariance":
        covariance, slopes = partial_out(total, layout.lead)
        if share < 1:
            covariance /= share
        return cls(layout, total[0, 0] * share, covariance, slopes)


def block_side(problem: Problem, layout: Layout) -> int:
    """The side of the bootstrap's blocks, in cells: both they and their number grow with n."""
    most = np.clip(_BLOCK_VALUES / layout.columns**2, *_BLOCKS)
    return int(np.ceil(max(problem.area**0.25, (problem.area / most) ** 0.5)))


def block_moments(problem: Problem, layout: Layout, side: int | None = None) -> Moments:
    side = side or block_side(problem, layout)
    # With many columns, each piece of a block that a tile cuts off costs much.
    rows = side if layout.columns > _FEW_COLUMNS else None
    work = partial(tile_moments, problem.scaling, layout, side)
    parts = problem.tiles.map(work, layout.reach, "Summing windows", rows)
    blocks, reachable = summed(parts)
    rows_of = partial(_rows, problem.scaling, layout)
    share = sweep_out_effects(blocks, problem, rows_of, layout.places(), layout.reach, side)
    return replace(stacked(layout, blocks, reachable), share=share)


def summed(tiles: Iterable[tuple[Parts, int]]) -> tuple[Parts, int]:
    blocks: Parts = {}
    reachable = 0
    for parts, count in tiles:
        reachable += count
        for place, products in parts.items():
            if blocks.setdefault(place, products) is not products:
                blocks[place] += products
    return blocks, reachable


def stacked(layout: Layout, blocks: Parts, reachable: int) -> Moments:
    places = sorted(blocks)  # The bootstrap draws by position, which must not depend on tiles.
    stack = np.empty((len(places), layout.columns, layout.columns))
    for block, place in zip(stack, places, strict=True):
        block[:] = blocks.pop(place)
    return Moments(layout, stack, np.array(places, dtype=np.int64).reshape(-1, 2), reachable)


def tile_moments(
    scaling: Scaling, layout: Layout, side: int, tile: Floats, rows: range
) -> tuple[Parts, int]:
    usable, reachable = usable_cells(layout, tile)
    scaling.apply(tile)
    if layout.wide and layout.columns > _FEW_COLUMNS and _mostly_inner(usable, side):
        parts = products_by_shifts(tile, usable, layout.side, side, rows)
    else:
        parts = block_products(tile, usable, layout.places(), side, rows)
    return parts, int(reachable.sum())


def usable_cells(layout: Layout, tile: Floats) -> tuple[Mask, Mask]:
    """The cells with a complete window, and those that would have one without the gaps."""
    observed, covered = ~np.isnan(tile[0]), present(tile[1:])
    whole = partial(complete_windows, radius=layout.reach)
    valid = trim(observed & covered, layout.reach)
    usable = valid & whole(observed & covered if layout.wide else observed)
    return usable, valid & whole(covered if layout.wide else observed | covered)


def _rows(scaling: Scaling, layout: Layout, tile: Floats) -> tuple[Floats, Mask]:
    return scaling.apply(tile), usable_cells(layout, tile)[0]


def _mostly_inner(usable: Mask, side: int) -> bool:
    """Are few cells at an edge of their block, or of a hole?"""
    edges = sum(np.count_nonzero(np.diff(usable, axis=axis)) for axis in (0, 1))
    return bool(edges / max(usable.sum(), 1) + 2 / side + 2 / min(side, len(usable)) < 0.14)
