"""Simple kriging of a stationary field in a moving neighbourhood (Cressie 1993).

Neighbours are sought in eight sectors. The field goes on beyond edges and coasts, so these need no
rule of their own. Covariances come from a (size, size) table over the lags of a torus, whose side
is a power of two.
"""

from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from rastersar.algebra.active_set import add_row, dot, solve_factored
from rastersar.algebra.spectral import transfer
from rastersar.core.arrays import Floats, Ints
from rastersar.runtime.jit import kernel

Ranks: TypeAlias = NDArray[np.int8]

SECTORS = 8
ABSENT = 127  # The rank of a cell that is never known.
_FLOOR = 1e-9  # Under a squared transfer function: the covariances then stay well conditioned.


class SearchOrder(NamedTuple):
    """Offsets by sector, nearest first. `first[sector, d]` is the first that is d or more away."""

    down: Ints
    across: Ints
    distance: Floats
    first: Ints


class Neighbourhood(NamedTuple):
    """In each sector, the `dense` nearest known cells, then `sparse` more at doubling distances."""

    dense: int
    sparse: int
    far: int


@cache
def search_order(far: int) -> SearchOrder:
    down, across = np.mgrid[-far : far + 1, -far : far + 1].reshape(2, -1)
    distance = np.hypot(down, across)
    sector = np.round(np.arctan2(down, across) * SECTORS / (2 * np.pi)) % SECTORS
    key = np.where((distance > 0) & (distance < far), sector * (far + 1) + distance, np.inf)
    order = np.argsort(key, kind="stable")[: np.isfinite(key).sum()]
    first = np.searchsorted(key[order], np.arange(SECTORS * (far + 1))).reshape(SECTORS, -1)
    return SearchOrder(down[order], across[order], distance[order], first)


def spectrum(whitening: Floats, size: int) -> Floats:
    """Of the field that a kernel turns into white noise of variance 1."""
    return np.asarray(1 / (np.abs(transfer(whitening, (size, size))) ** 2 + _FLOOR))


def covariances(power: Floats) -> Floats:
    return np.asarray(fft.irfft2(power, (len(power), len(power))))


@kernel
def nearest_known(
    rank: Ranks,
    i: int,
    j: int,
    hole: int,
    around: SearchOrder,
    search: Neighbourhood,
    neighbours: Ints,
) -> int:
    """Put the rows and columns of the neighbours of (i, j) in `neighbours`, and return how many.

    A cell is known if it has a lower rank, or the same and an earlier place. Those of rank 0 are
    always known. None is nearer than `hole`.
    """
    (rows, columns), own, count = rank.shape, rank[i, j], 0
    for sector in range(SECTORS):
        at, end = around.first[sector, hole], around.first[sector, search.far]
        taken, step = 0, 0.0
        while at < end and taken < search.dense + search.sparse:
            row, column, distance = i + around.down[at], j + around.across[at], around.distance[at]
            at += 1
            if not (0 <= row < rows and 0 <= column < columns):
                continue
            other = rank[row, column]
            earlier = other == own and (row < i or (row == i and column < j))
            if other < own or other == 0 or earlier:
                neighbours[0, count], neighbours[1, count] = row, column
                count += 1
                taken += 1
                if taken >= search.dense:
                    step = max(2 * step, 1.5, distance / 6)
                    at = max(at, around.first[sector, min(int(distance + step), search.far)])
    return count


@kernel
def kriging_weights(
    table: Floats, noise: Floats, i: int, j: int, neighbours: Ints, count: int, work: Floats
) -> float:
    """The variance of the error. `work[2, 0]` then has the weights, and `work[1]` the factor.

    `noise` is the variance of each known cell's own error.
    """
    wrap, gram, factor, weights = len(table) - 1, work[0], work[1], work[2, 0]
    order = np.empty(count, np.int64)
    for a in range(count):
        row, column = neighbours[0, a], neighbours[1, a]
        for b in range(a + 1):
            gram[a, b] = table[(row - neighbours[0, b]) & wrap, (column - neighbours[1, b]) & wrap]
        gram[a, a] += noise[row, column]
        add_row(gram, factor, order, a, a)
        weights[a] = work[2, 1, a] = table[(row - i) & wrap, (column - j) & wrap]
    solve_factored(factor, count, weights)
    return float(max(table[0, 0] - dot(weights, work[2, 1], count), 1e-12 * table[0, 0]))


@kernel
def _leave_one_out(
    values: Floats, noise: Floats, rank: Ranks, cells: Ints, table: Floats, around: SearchOrder
) -> Floats:
    search = Neighbourhood(6, 1, 12)
    most = SECTORS * (search.dense + search.sparse)
    neighbours, work = np.empty((2, most), np.int64), np.empty((3, most, most))
    errors = np.empty(len(cells))
    for index in range(len(cells)):
        i, j = cells[index, 0], cells[index, 1]
        count = nearest_known(rank, i, j, 0, around, search, neighbours)
        kriging_weights(table, noise, i, j, neighbours, count, work)
        errors[index] = values[i, j]
        for a in range(count):
            errors[index] -= work[2, 0, a] * values[neighbours[0, a], neighbours[1, a]]
    return errors


def leave_one_out_errors(values: Floats, noise: Floats, cells: Ints, whitening: Floats) -> Floats:
    """At `cells`, a row each: the error of predicting the value from the others around it.

    `noise` is in units of the variance that `whitening` leaves.
    """
    rank = np.where(np.isnan(values), ABSENT, 0).astype(np.int8)
    table = covariances(spectrum(whitening, 256))
    return _leave_one_out(values, noise, rank, np.ascontiguousarray(cells), table, search_order(12))


def extrapolated(surface: Floats) -> tuple[Floats, Floats]:
    """A surface carried on into its holes, and the variance of the error that this makes.

    A response that is observed where a covariate is not, as at sea, still tells of the coast.
    """
    holes = np.isnan(surface)
    if not holes.any():
        return surface, np.zeros(surface.shape)
    distance, nearest = ndimage.distance_transform_edt(holes, return_indices=True)
    steps = np.abs(np.concatenate([np.diff(surface, axis=axis).ravel() for axis in (0, 1)]))
    steps = steps[~np.isnan(steps)]
    return surface[tuple(nearest)], distance * (np.median(steps) ** 2 if len(steps) else 0)
