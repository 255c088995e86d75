"""Solves a sparse positive definite system, with the exact diagonal of its inverse.

Gaps that share no equation are solved apart. Swept from end to end, each is a narrow band. Cut
into runs that touch only the next, the matrix is block tridiagonal, with small blocks.
"""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse import csgraph

from rastersar.core.arrays import Floats, Ints

_SHORTEST_RUN = 32
_LARGE = 150
_BATCH = 8000  # Unknowns.
_MOST_VALUES = 5e7  # In the blocks of a batch.
_MOST_WORK = 3e10  # The sum of their sides, cubed.


def solve_banded(
    matrix: sparse.csr_array, b: Floats, with_diagonal: bool
) -> tuple[Floats, Floats] | None:
    """None if the band is too wide."""
    order = _from_end_to_end(matrix)
    matrix = sparse.csr_array(matrix[order][:, order])
    reach = np.maximum.accumulate(np.maximum.reduceat(matrix.indices, matrix.indptr[:-1])) + 1
    ends = np.flatnonzero(reach == np.arange(len(b)) + 1) + 1  # Of the gaps that are apart.
    ends = ends[np.diff(ends // _BATCH, append=-1) != 0]
    batches = [slice(*pair) for pair in pairwise([0, *ends])]
    cuts = [_cuts(reach[batch] - batch.start) for batch in batches]
    for sides in (np.diff(own).astype(float) for own in cuts):
        if 2 * np.sum(sides**2) > _MOST_VALUES or np.sum(sides**3) > _MOST_WORK:
            return None
    solution = np.empty((2, len(b)))
    for batch, own in zip(batches, cuts, strict=True):
        at = order[batch]
        solution[:, at] = _solve(matrix[batch, batch], b[at], own, with_diagonal)
    return solution[0], solution[1]


def _from_end_to_end(matrix: sparse.csr_array) -> Ints:
    """Gap after gap, each by the steps from the far end that a first sweep has found."""
    gaps = csgraph.connected_components(matrix, directed=False)[1]
    swept = csgraph.reverse_cuthill_mckee(matrix, symmetric_mode=True)
    ends = swept[np.unique(gaps[swept], return_index=True)[1]]
    steps = csgraph.dijkstra(abs(matrix), unweighted=True, indices=ends, min_only=True)
    return np.asarray(np.lexsort((steps, gaps)))


def _solve(
    matrix: sparse.csr_array, x: Floats, cuts: Ints, with_diagonal: bool
) -> tuple[Floats, Floats]:
    spans, count = [slice(*ends) for ends in pairwise(cuts)], len(x)
    rows = np.repeat(np.arange(count), np.diff(matrix.indptr))
    inverses, couplings, carried = [], [], np.zeros((1, 1))
    for span, after in zip(spans, [*spans[1:], slice(count, count)], strict=True):
        size, entries = span.stop - span.start, slice(*matrix.indptr[[span.start, span.stop]])
        down, across = rows[entries] - span.start, matrix.indices[entries] - span.start
        values, own, ahead = matrix.data[entries], (across >= 0) & (across < size), across >= size
        block = np.zeros((size, size))
        block[down[own], across[own]] = values[own]
        block -= carried
        factor = lapack.dpotrf(block.T, lower=1, overwrite_a=1)[0]
        factor = lapack.dtrtri(factor, lower=1, overwrite_c=1)[0]
        inverses.append(factor.T @ factor)
        parts = values[ahead], (across[ahead] - size, down[ahead])
        couplings.append(coupling := _matrix(*parts, (after.stop - after.start, size)))
        link = coupling @ inverses[-1]
        carried = coupling @ link.T
        x[after] -= link @ x[span]
    diagonal, later, inverse_after = np.full(count, np.nan), np.empty(0), np.empty((0, 0))
    for span in reversed(spans):
        inverse, coupling = inverses.pop(), couplings.pop()
        x[span] = later = inverse @ (x[span] - coupling.T @ later)
        if with_diagonal:
            # A sum of positive terms, so a large one does not need double precision.
            kind = np.float32 if len(inverse) > _LARGE else np.float64
            link = (coupling @ inverse).astype(kind, copy=False)
            inverse_after = inverse + link.T @ (inverse_after.astype(kind, copy=False) @ link)
            diagonal[span] = inverse_after.diagonal()
    return x, diagonal


def _matrix(values: Floats, places: tuple[Ints, Ints], shape: tuple[int, int]) -> Any:
    if shape[1] > _LARGE:
        return sparse.csr_array((values, places), shape)
    dense = np.zeros(shape)
    dense[places] = values
    return dense


def _cuts(reach: Ints) -> Ints:
    """Each run ends beyond all that the one before it touches."""
    cuts = [0, min(_SHORTEST_RUN, len(reach))]
    while cuts[-1] < len(reach):
        cuts.append(min(max(reach[cuts[-1] - 1], cuts[-1] + _SHORTEST_RUN), len(reach)))
    return np.array(cuts)
