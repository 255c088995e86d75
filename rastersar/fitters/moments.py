"""The one pass over the data that the likelihood needs: cross-products, block by block.

The columns are 1, the covariates, the response, and the response at each offset. Rows are the
cells with all covariates and a complete window of the response. Cross-products add up, over
tiles as well as over the blocks that a bootstrap draws.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from rastersar.core.arrays import Floats, Ints, Mask, complete_windows, present, trim
from rastersar.fitters.problem import Problem, Scaling
from rastersar.runtime.jit import kernel

_MAX_BLOCKS = 512
_MAX_BLOCK_VALUES = 2e7
_ROWS_AT_ONCE = 2048  # Of the table of windows: it then stays in the processor's cache.


@dataclass(frozen=True)
class Moments:
    """The cross-products of each square block that has any, and its (row, column) of blocks."""

    blocks: Floats
    places: Ints
    reachable: int  # The rows that there would be without gaps in the response.

    @property
    def cells(self) -> int:
        return int(self.blocks[:, 0, 0].sum())

    def resample(self, rng: np.random.Generator, count: int) -> Floats:
        """`count` totals of blocks drawn with replacement."""
        size = len(self.blocks)
        times = rng.multinomial(size, np.full(size, 1 / size), count).astype(float)
        return np.tensordot(times, self.blocks, 1)


@dataclass(frozen=True)
class Partialled:
    """The response and its lags after regression on the intercept and the covariates."""

    cells: float
    covariance: Floats
    slopes: Floats

    @classmethod
    def of(cls, total: Floats, covariates: int) -> "Partialled":
        lead = covariates + 1
        # A covariate may be constant in a resample or a small window: the ridge holds it at 0.
        slopes = np.linalg.solve(
            total[:lead, :lead] + 1e-12 * total[0, 0] * np.eye(lead), total[:lead, lead:]
        )
        covariance = (total[lead:, lead:] - total[lead:, :lead] @ slopes) / total[0, 0]
        # Keeps the logarithm finite where the neighbours give the response exactly.
        covariance.flat[:: len(covariance) + 1] += 1e-13
        return cls(total[0, 0], covariance, slopes)

    def beta(self, weights: Floats) -> Floats:
        return self.slopes[:, 0] - self.slopes[:, 1:] @ weights

    def variance(self, weights: Floats) -> float:
        """Of the errors."""
        v = np.concatenate([[1.0], -weights])
        return float(v @ self.covariance @ v)


def block_side(problem: Problem, radius: int) -> int:
    """The side of the bootstrap's blocks, in cells: both they and their number grow with n."""
    columns = (2 * radius + 1) ** 2 + problem.covariates + 1
    most = min(_MAX_BLOCKS, _MAX_BLOCK_VALUES / columns**2)
    return int(np.ceil(max(problem.cells**0.25, (problem.cells / most) ** 0.5)))


def block_moments(problem: Problem, radius: int, side: int) -> Moments:
    blocks: dict[tuple[int, int], Floats] = {}
    reachable = 0
    work = partial(_tile_moments, problem.scaling, radius, side)
    for parts, count in problem.tiles.map(work, radius, "Summing windows"):
        reachable += count
        for place, products in parts.items():
            blocks[place] = blocks[place] + products if place in blocks else products
    size = (2 * radius + 1) ** 2 + problem.covariates + 1
    places = sorted(blocks)  # The bootstrap draws by position, which must not depend on tiles.
    return Moments(
        np.array([blocks[place] for place in places]).reshape(-1, size, size),
        np.array(places, dtype=np.int64).reshape(-1, 2),
        reachable,
    )


def _tile_moments(
    scaling: Scaling, radius: int, side: int, tile: Floats, rows: range
) -> tuple[dict[tuple[int, int], Floats], int]:
    observed, covered = ~np.isnan(tile[0]), present(tile[1:])
    valid = trim(observed & covered, radius)
    usable = valid & complete_windows(observed, radius)
    reachable = int((valid & complete_windows(observed | covered, radius)).sum())
    scaling.apply(tile)
    height = max(_ROWS_AT_ONCE // side, 1)
    table = np.empty((height * side, (2 * radius + 1) ** 2 + len(tile)))
    parts: dict[tuple[int, int], Floats] = {}
    for block_row in range(rows.start // side, (rows.stop - 1) // side + 1):
        first = max(block_row * side - rows.start, 0)
        last = min((block_row + 1) * side - rows.start, len(rows))
        for left in range(0, usable.shape[1], side):
            right = min(left + side, usable.shape[1])
            place = block_row, left // side
            for top in range(first, last, height):
                bottom = min(top + height, last)
                if count := _gather(tile, usable, radius, top, bottom, left, right, table):
                    products = table[:count].T @ table[:count]
                    parts[place] = parts[place] + products if place in parts else products
    return parts, reachable


@kernel
def _gather(
    tile: Floats,
    usable: Mask,
    radius: int,
    top: int,
    bottom: int,
    left: int,
    right: int,
    table: Floats,
) -> int:
    """Fill `table` with a row for each usable cell of a rectangle, and return how many."""
    layers, side = len(tile), 2 * radius + 1
    count = 0
    for i in range(top, bottom):
        for j in range(left, right):
            if not usable[i, j]:
                continue
            row = table[count]
            row[0] = 1.0
            for layer in range(1, layers):
                row[layer] = tile[layer, i + radius, j + radius]
            row[layers] = tile[0, i + radius, j + radius]
            slot = layers + 1
            for down in range(side):
                line = tile[0, i + down]
                for across in range(side):
                    if down != radius or across != radius:
                        row[slot] = line[j + across]
                        slot += 1
            count += 1
    return count
