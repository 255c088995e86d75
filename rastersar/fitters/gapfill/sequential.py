"""Fill the gaps of a stationary (rows, columns) field, from coarse to fine.

Gap cells on a coarse lattice come first, then those halfway between, and so on. Each is kriged
from the observed cells and the earlier gap cells around it. That is the approximation of Vecchia
(1988), in an order like those of Guinness (2018). The work grows in step with the gaps, and neither
their size nor a coast makes it harder.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from rastersar.core.arrays import Floats, Ints, Mask
from rastersar.fitters.gapfill.kriging import (
    ABSENT,
    SECTORS,
    Neighbourhood,
    Ranks,
    SearchOrder,
    kriging_weights,
    nearest_known,
    search_order,
)
from rastersar.runtime.jit import kernel
from rastersar.runtime.parallel import ordered_map
from rastersar.runtime.progress import track

_LEVELS = 6  # The coarsest lattice has a spacing of 2**6 cells.
_NEIGHBOURS = (3, 1), (3, 2), (4, 3), (5, 5)  # Dense and sparse, from the finest lattice up.
_CHUNK = 8192
_DRAWS = 24, 96
_DRAWN_VALUES = 5e7


def fill_field(
    field: Floats, gaps: Mask, table: Floats, noise: Floats, rng: np.random.Generator | None
) -> tuple[Floats, Floats]:
    """The field with its `gaps` filled, and with `rng` the variance at each of them, row by row.

    A cell's variance given its neighbours is exact. What the earlier gaps add is simulated.
    """
    rank = np.where(np.isnan(field), ABSENT, 0).astype(np.int8)
    cells = np.argwhere(gaps)
    rank[gaps] = ranks = _ranks(cells)
    order = np.argsort(ranks, kind="stable")
    number = np.full(field.size, -1, np.int32)
    number[gaps.ravel()] = np.arange(len(cells))
    draws = 0 if rng is None else int(np.clip(_DRAWN_VALUES / len(cells), *_DRAWS))
    drawn, variance = np.empty((len(cells), draws), np.float32), np.empty(len(cells))
    values, far = field.ravel().copy(), len(table) // 4

    def weights_of(chunk: tuple[Ints, Neighbourhood]) -> Any:
        return chunk[0], _weights(
            rank, cells[chunk[0]], table, noise, search_order(far), chunk[1], far
        )

    chunks = list(_chunks(order, ranks[order], far))
    done = track(ordered_map(weights_of, chunks, None), "Filling the gaps", len(chunks))
    apply = partial(_apply, values, number, drawn, variance)
    for members, kriging in done:
        if rng is not None:
            drawn[members] = rng.standard_normal((len(members), draws), np.float32)
        apply(cells[members] @ [field.shape[1], 1], *kriging)
    return values.reshape(field.shape), variance


def _ranks(cells: Ints) -> Ranks:
    """From 1 up. Within a spacing, the centres of the coarser squares precede their sides."""
    both = cells[:, 0] | cells[:, 1] | 1 << _LEVELS
    spacing = both & -both
    centre = cells[:, 0] & cells[:, 1] & spacing > 0
    return np.asarray(2 * (_LEVELS - np.log2(spacing)) + 2 - centre, dtype=np.int8)


def _chunks(order: Ints, ranks: Ranks, far: int) -> Iterator[tuple[Ints, Neighbourhood]]:
    """The few coarse cells carry the broad pattern, and so get more neighbours."""
    for members in np.split(np.arange(len(order)), np.flatnonzero(np.diff(ranks)) + 1):
        level = _LEVELS - (int(ranks[members[0]]) - 1) // 2
        dense, sparse = _NEIGHBOURS[min(level, len(_NEIGHBOURS) - 1)]
        for start in range(0, len(members), _CHUNK):
            yield (
                order[members[start : start + _CHUNK]],
                Neighbourhood(dense, sparse, min(12 << level, far)),
            )


@kernel
def _weights(
    rank: Ranks,
    cells: Ints,
    table: Floats,
    noise: Floats,
    around: SearchOrder,
    search: Neighbourhood,
    far: int,
) -> tuple[Ints, Floats, Ints, Floats]:
    """For each cell: its neighbours as flat indices, their weights, how many, and the variance."""
    most = SECTORS * (search.dense + search.sparse)
    neighbours, work = np.empty((2, most), np.int64), np.empty((3, most, most))
    places, weights = np.empty((len(cells), most), np.int64), np.empty((len(cells), most))
    counts, variances = np.empty(len(cells), np.int64), np.empty(len(cells))
    hole: Any = np.int64(0)  # A literal would have numba compile the callee a second time.
    for index in range(len(cells)):
        i, j = cells[index, 0], cells[index, 1]
        count = nearest_known(rank, i, j, hole, around, search, neighbours)
        if count < SECTORS:  # An island.
            count = nearest_known(
                rank,
                i,
                j,
                hole,
                around,
                Neighbourhood(search.dense, search.sparse, far),
                neighbours,
            )
        counts[index] = count
        variances[index] = kriging_weights(table, noise, i, j, neighbours, count, work)
        for a in range(count):
            places[index, a] = neighbours[0, a] * rank.shape[1] + neighbours[1, a]
            weights[index, a] = work[2, 0, a]
    return places, weights, counts, variances


@kernel
def _apply(
    values: Floats,
    number: Any,
    drawn: Any,
    variance: Floats,
    cells: Ints,
    places: Ints,
    weights: Floats,
    counts: Ints,
    own: Floats,
) -> None:
    """The rows of `drawn` for `cells` hold white noise, and become draws of the fill's error."""
    draws = drawn.shape[1]
    passed = np.empty(draws)
    for index in range(len(cells)):
        value = 0.0
        passed[:] = 0.0
        for a in range(counts[index]):
            weight, place = weights[index, a], places[index, a]
            value += weight * values[place]
            if number[place] >= 0:
                earlier = drawn[number[place]]
                for d in range(draws):
                    passed[d] += weight * earlier[d]
        values[cells[index]], gap, spread = value, number[cells[index]], np.sqrt(own[index])
        variance[gap] = own[index]
        for d in range(draws):
            variance[gap] += passed[d] ** 2 / draws
            drawn[gap, d] = passed[d] + spread * drawn[gap, d]
