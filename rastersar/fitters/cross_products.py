"""Cross-products of the values around each usable cell of a tile, block by block."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeAlias

import numpy as np

from rastersar.core.arrays import Floats, Ints, Mask
from rastersar.runtime.jit import kernel

_VALUES_AT_ONCE = 2**17  # Of the table of windows: it then stays in the processor's cache.
_ROWS_AT_ONCE = 6

Parts: TypeAlias = dict[tuple[int, int], Floats]


def _blocks(rows: range, columns: int, side: int) -> Iterator[tuple[tuple[int, int], range, range]]:
    """The place of each, and its rows and columns in the tile."""
    for block_row in range(rows.start // side, (rows.stop - 1) // side + 1):
        first = max(block_row * side - rows.start, 0)
        last = min((block_row + 1) * side - rows.start, len(rows))
        for left in range(0, columns, side):
            yield (
                (block_row, left // side),
                range(first, last),
                range(left, min(left + side, columns)),
            )


class _Tables:
    """Rows of 1 and the values at `places`, some cells at a time."""

    def __init__(self, tile: Floats, places: Ints, side: int, least: int) -> None:
        steps = np.ravel_multi_index(tuple(places.T), tile.shape)
        self.gather: Callable[..., int] = partial(_gather, tile.ravel(), tile.shape[2], steps)
        self.cells = max(_VALUES_AT_ONCE // len(steps), least, side)
        self.table = np.empty((self.cells, len(steps) + 1))

    def __call__(self, mask: Mask, down: range, across: range) -> Iterator[Floats]:
        inside = mask[down.start : down.stop, across.start : across.stop]
        few = np.count_nonzero(inside) <= self.cells
        height = len(down) if few else self.cells // len(across)
        for top in down[::height]:
            bottom = min(top + height, down.stop)
            if count := self.gather(mask, top, bottom, across.start, across.stop, self.table):
                yield self.table[:count]


def block_products(
    tile: Floats, usable: Mask, places: Ints, side: int, rows: range, parts: Parts | None = None
) -> Parts:
    """Over the `usable` cells of a tile, of 1 and the values at `places`, as in a `Layout`.

    They are added to `parts`, if given.
    """
    tables, parts = _Tables(tile, places, side, 2048), {} if parts is None else parts
    for place, down, across in _blocks(rows, usable.shape[1], side):
        for table in tables(usable, down, across):
            if parts.setdefault(place, products := table.T @ table) is not products:
                parts[place] += products
    return parts


def products_by_shifts(tile: Floats, usable: Mask, width: int, side: int, rows: range) -> Parts:
    """The same for a window of `width` on every layer, at a fraction of the cost.

    Moving both offsets of a product one step moves the cells that it sums over. So it changes only
    by the cells at the two ends of each run, and few products need a sum over all cells.
    """
    layers, parts = len(tile), {}
    places = np.array(list(np.ndindex(layers, width, width)))
    number = 1 + np.arange(len(places)).reshape(layers, width, width)
    edge, mask = _Tables(tile, places, side, 0), np.zeros(usable.shape, bool)
    for place, down, across in _blocks(rows, usable.shape[1], side):
        box = slice(down.start, down.stop), slice(across.start, across.stop)
        if not (cells := usable[box]).any():
            continue
        around = tile[:, down.start : down.stop + width - 1, across.start : across.stop + width - 1]
        inner = _over_all_cells(np.where(np.isnan(around), 0, around), cells)
        ends = []
        for axis, shift in ((0, -1), (0, 1), (1, -1), (1, 1)):  # South, north, east and west.
            mask[box] = cells & ~np.roll(np.pad(cells, 1), shift, axis)[1:-1, 1:-1]
            products = [
                (t if axis else t[:, number[:, :, 0].ravel()]).T @ t
                for t in edge(mask, down, across)
            ]
            ends.append(sum(products[1:], products[0]))
        parts[place] = _unfolded(*inner, ends, number.shape)
    return parts


def _over_all_cells(values: Floats, cells: Mask) -> tuple[Floats, Floats, Floats]:
    """The sums, the products with each window's corner, and those of its west and north edges.

    Each pairs a shift along the rows with one along the columns, so neither needs whole windows.
    """
    (layers, _, span), columns = values.shape, cells.shape[1]
    width, total = span - columns + 1, np.zeros(())
    for top in range(0, len(cells), _ROWS_AT_ONCE):
        mask = cells[top : top + _ROWS_AT_ONCE]
        own = values[:, top : top + len(mask)]
        corners = np.concatenate([mask[None], own[:, :, :columns] * mask])
        across = np.zeros((2 * layers + 1, width, len(mask), span))
        down = np.empty((layers, width, len(mask), span))
        for step in range(width):
            down[:, step] = values[:, top + step : top + step + len(mask)]
            across[: layers + 1, step, :, step : step + columns] = corners
            np.multiply(
                own[:, :, step : step + columns], mask, across[layers + 1 :, step, :, :columns]
            )
        total = total + across.reshape(-1, down[0, 0].size) @ down.reshape(layers * width, -1).T
    first, north = np.split(total, [(layers + 1) * width])
    windows = first.reshape(layers + 1, width, -1).swapaxes(1, 2).reshape(layers + 1, -1)
    return np.r_[cells.sum(), windows[0]], windows[1:], north.T


def _unfolded(
    sums: Floats, of_corners: Floats, of_edges: Floats, ends: list[Floats], shape: tuple[int, ...]
) -> Floats:
    layers, width, _ = shape
    south, north = (end[:, 1:].reshape(layers, width, *shape) for end in ends[:2])
    east, west = (end[1:, 1:].reshape(*shape, *shape) for end in ends[2:])
    # First the products with the windows' west edge, row after row. Then column after column.
    edge = np.empty((layers, width, *shape))
    edge[:, 0] = of_corners.reshape(layers, *shape)
    edge[:, :, :, 0] = of_edges.reshape(layers, width, layers, width)
    for row in range(1, width):
        edge[:, row, :, 1:] = (
            edge[:, row - 1, :, :-1] - north[:, row - 1, :, :-1] + south[:, row, :, 1:]
        )
    products = np.empty((len(sums), len(sums)))
    products[0] = products[:, 0] = sums
    full = products[1:, 1:].reshape(*shape, *shape)
    full[:, :, 0], full[..., 0] = edge, edge.transpose(2, 3, 4, 0, 1)
    for column in range(1, width):
        step = east[:, :, column, :, :, 1:] - west[:, :, column - 1, :, :, :-1]
        np.add(full[:, :, column - 1, :, :, :-1], step, out=full[:, :, column, :, :, 1:])
    return products


@kernel
def _gather(
    values: Floats,
    width: int,
    steps: Ints,
    usable: Mask,
    top: int,
    bottom: int,
    left: int,
    right: int,
    table: Floats,
) -> int:
    """Fill `table` with a row for each usable cell of a rectangle, and return how many."""
    count = 0
    for i in range(top, bottom):
        for j in range(left, right):
            if usable[i, j]:
                row, corner = table[count], values[i * width + j :]
                row[0] = 1.0
                for slot in range(len(steps)):
                    row[slot + 1] = corner[np.uint64(steps[slot])]
                count += 1
    return count


def partial_out(total: Floats, lead: int) -> tuple[Floats, Floats]:
    """The covariance of the other columns given the first `lead`, and their slopes on those."""
    # A covariate may be constant in a resample or a small window: the ridge holds it at 0.
    ridge = 1e-12 * total[0, 0] * np.eye(lead)
    slopes = np.linalg.solve(total[:lead, :lead] + ridge, total[:lead, lead:])
    covariance = np.dot(total[lead:, :lead], -slopes)
    covariance += total[lead:, lead:]
    covariance *= 1 / total[0, 0]
    # Keeps the logarithm finite where the neighbours give the response exactly.
    covariance.flat[:: len(covariance) + 1] += 1e-13
    return covariance, slopes
