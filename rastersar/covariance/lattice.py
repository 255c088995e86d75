"""The neighbours of cells on a grid with any gaps, for an `ErrorModel`. Places are flat indices.

Cells are ranked from a coarse lattice to the finest (Guinness 2018), so that the first carry the
broad pattern. Neighbours are sought in eight sectors, so an edge or a coast needs no rule.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from rastersar.core.arrays import Floats, Ints, Mask
from rastersar.covariance.vecchia import ErrorModel
from rastersar.runtime.jit import inner, kernel

Ranks: TypeAlias = NDArray[np.int8]

ABSENT = 127  # The rank of a cell that is never known. Those of rank 0 always are.
_SECTORS = 8
_LEVELS = 6  # The coarsest lattice has a spacing of 2**6 cells.
_SEARCHED = 12  # Spacings of a cell's own lattice.
_CHUNK = 8192
# Dense and sparse neighbours for whitening, from the finest lattice up. Under much noise, a few
# would leave a good part of a broad pattern in the innovations.
_WHITENING = (2, 0), (2, 1)
_UNDER_NOISE = (3, 2), (4, 3), (5, 5)


class Neighbourhood(NamedTuple):
    """In each sector, the `dense` nearest known cells, then `sparse` more at doubling distances.

    They lie within `far` cells. On an island, which has too few there, they lie within `farthest`.
    """

    dense: int
    sparse: int
    far: int
    farthest: int


class _SearchOrder(NamedTuple):
    """Offsets by sector, nearest first. `first[sector, d]` is the first that is d or more away."""

    down: Ints
    across: Ints
    distance: Floats
    first: Ints


@dataclass(frozen=True, eq=False)
class Ordering:
    """All `known` cells, each with earlier neighbours. Vectors list those cells row by row."""

    known: Mask
    spacings: Ints  # Of the coarsest lattice that each lies on.
    order: Ints
    neighbours: Ints  # In that order.

    @classmethod
    def of(cls, known: Mask, noisy: bool = False) -> "Ordering":
        rank, counts = np.full(known.shape, ABSENT, np.int8), _UNDER_NOISE if noisy else _WHITENING
        chunks = list(coarse_to_fine(rank, known, counts, farthest_in(known.shape)))
        places, order = np.flatnonzero(known), np.concatenate([members for members, _ in chunks])
        neighbours, start = np.repeat(places[order, None], 1 + _SECTORS * sum(counts[-1]), 1), 0
        for members, search in chunks:
            found = neighbours_of(rank, places[members], search)
            neighbours[start : (start := start + len(found)), : found.shape[1]] = found
        return cls(known, _spacings(np.argwhere(known)), order, neighbours)

    def __len__(self) -> int:
        return len(self.order)

    def plane(self, values: Floats, fill: float = np.nan) -> Floats:
        """A vector laid out on the grid."""
        plane = np.full(self.known.shape, fill, dtype=float)
        plane[self.known] = values
        return plane

    def errors(self, table: Floats, noise: Floats) -> ErrorModel:
        """For vectors. `table` and the vector `noise` are as for `ErrorModel.on_grid`."""
        weights = ErrorModel.on_grid(self.neighbours, table, self.plane(noise, 0)).weights
        index, back = np.cumsum(self.known) - 1, np.argsort(self.order)
        return ErrorModel(index[self.neighbours[back]], weights[back])


def farthest_in(shape: Sequence[int]) -> int:
    """How far an `Ordering` of such a grid seeks neighbours: a power of two."""
    return min(1 << max(shape).bit_length(), 2 << _LEVELS)


def coarse_to_fine(
    rank: Ranks, cells: Mask, counts: Sequence[tuple[int, int]], farthest: int
) -> Iterator[tuple[Ints, Neighbourhood]]:
    """Enter the `cells` in `rank`, and yield them in order, in chunks that share a neighbourhood.

    They are numbered row by row. `counts` are the dense and sparse neighbours, from the finest
    lattice up: the few coarse cells should get more.
    """
    where = np.argwhere(cells)
    spacings = _spacings(where)
    # Within a spacing, the centres of the coarser squares precede their sides.
    centres = where[:, 0] & where[:, 1] & spacings > 0
    rank[cells] = ranks = (2 * (_LEVELS - np.log2(spacings)) + 2 - centres).astype(np.int8)
    order = np.argsort(ranks, kind="stable")
    for members in np.split(order, np.flatnonzero(np.diff(ranks[order])) + 1):
        level = int(spacings[members[0]]).bit_length() - 1
        far = min(_SEARCHED << level, farthest)
        search = Neighbourhood(*counts[min(level, len(counts) - 1)], far, farthest)
        for start in range(0, len(members), _CHUNK):
            yield members[start : start + _CHUNK], search


def neighbours_of(
    rank: Ranks, places: Ints, search: Neighbourhood, holes: Ints | None = None
) -> Ints:
    """A row for each place, as an `ErrorModel` has it. None is nearer than the place's hole.

    A cell is known if it has a lower rank, or the same and an earlier place.
    """
    holes = np.zeros(len(places), np.int64) if holes is None else holes
    return _neighbours(rank, places, holes, _search_order(search.farthest), search)


def _spacings(cells: Ints) -> Ints:
    both = cells[:, 0] | cells[:, 1] | 1 << _LEVELS
    return np.asarray(both & -both)


@cache
def _search_order(far: int) -> _SearchOrder:
    down, across = np.mgrid[-far : far + 1, -far : far + 1].reshape(2, -1)
    distance = np.hypot(down, across)
    sector = np.round(np.arctan2(down, across) * _SECTORS / (2 * np.pi)) % _SECTORS
    key = np.where((distance > 0) & (distance < far), sector * (far + 1) + distance, np.inf)
    order = np.argsort(key, kind="stable")[: np.isfinite(key).sum()]
    first = np.searchsorted(key[order], np.arange(_SECTORS * (far + 1))).reshape(_SECTORS, -1)
    return _SearchOrder(down[order], across[order], distance[order], first)


@kernel
def _neighbours(
    rank: Ranks, places: Ints, holes: Ints, around: _SearchOrder, search: Neighbourhood
) -> Ints:
    found = np.empty((len(places), 1 + _SECTORS * (search.dense + search.sparse)), np.int64)
    for row in range(len(places)):
        found[row] = places[row]
        if _seek(rank, holes[row], search.far, around, search, found[row]) < _SECTORS:
            found[row] = places[row]
            _seek(rank, holes[row], search.farthest, around, search, found[row])
    return found


@inner
def _seek(
    rank: Ranks, hole: int, far: int, around: _SearchOrder, search: Neighbourhood, found: Ints
) -> int:
    """Put the neighbours of the place `found[0]` after it, and return how many."""
    (rows, columns), count = rank.shape, 0
    i, j = divmod(found[0], columns)
    for sector in range(_SECTORS):
        at, end = around.first[sector, hole], around.first[sector, far]
        taken, step = 0, 0.0
        while at < end and taken < search.dense + search.sparse:
            row, column, distance = i + around.down[at], j + around.across[at], around.distance[at]
            at += 1
            if not (0 <= row < rows and 0 <= column < columns):
                continue
            other, place = rank[row, column], row * columns + column
            if other < rank[i, j] or other == 0 or (other == rank[i, j] and place < found[0]):
                count += 1
                taken += 1
                found[count] = place
                if taken >= search.dense:
                    step = max(2 * step, 1.5, distance / 6)
                    at = max(at, around.first[sector, min(int(distance + step), far)])
    return count
