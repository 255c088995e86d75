"""Solves a sparse positive definite system, with the exact diagonal of its inverse.

Gaps that share no equation fall apart in the Cuthill-McKee order, and each is a narrow band. Cut
into runs that touch only the next, the matrix is block tridiagonal, with small blocks.
"""

from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from rastersar.core.arrays import Floats, Ints

_SHORTEST_RUN = 32
_MOST_VALUES = 4e7  # In the blocks.
_MOST_WORK = 2e10  # The sum of their sides, cubed.


def solve_banded(
    matrix: sparse.csr_array, b: Floats, with_diagonal: bool
) -> tuple[Floats, Floats] | None:
    """None if the band is too wide."""
    order = reverse_cuthill_mckee(matrix, symmetric_mode=True)
    matrix = sparse.csr_array(matrix[order][:, order])
    cuts = _cuts(matrix)
    sides = np.diff(cuts).astype(float)
    if 2 * np.sum(sides**2) > _MOST_VALUES or np.sum(sides**3) > _MOST_WORK:
        return None
    spans, x = [slice(*ends) for ends in pairwise(cuts)], b[order]
    rows = np.repeat(np.arange(len(b)), np.diff(matrix.indptr))
    inverses, links, carried = [], [], np.zeros((1, 1))
    for span, after in zip(spans, [*spans[1:], slice(len(b), len(b))], strict=True):
        size, entries = span.stop - span.start, slice(*matrix.indptr[[span.start, span.stop]])
        across = matrix.indices[entries] - span.start
        strip, ahead = np.zeros((size, after.stop - span.start)), across >= 0
        strip[rows[entries][ahead] - span.start, across[ahead]] = matrix.data[entries][ahead]
        factor = lapack.dtrtri(lapack.dpotrf(strip[:, :size] - carried, lower=1)[0], lower=1)[0]
        inverses.append(factor.T @ factor)
        links.append(inverses[-1] @ strip[:, size:])
        carried = strip[:, size:].T @ links[-1]
        x[after] -= x[span] @ links[-1]
    diagonal, later, inverse_after = np.full(len(b), np.nan), np.empty(0), np.empty((0, 0))
    for span in reversed(spans):
        inverse, link = inverses.pop(), links.pop()
        x[span] = later = inverse @ x[span] - link @ later
        if with_diagonal:
            inverse_after = inverse + link @ inverse_after @ link.T
            diagonal[span] = inverse_after.diagonal()
    back = np.argsort(order)
    return x[back], diagonal[back]


def _cuts(matrix: sparse.csr_array) -> Ints:
    """Each run ends beyond all that the one before it touches."""
    reach = np.maximum.accumulate(np.maximum.reduceat(matrix.indices, matrix.indptr[:-1])) + 1
    cuts = [0, min(_SHORTEST_RUN, len(reach))]
    while cuts[-1] < len(reach):
        cuts.append(min(max(reach[cuts[-1] - 1], cuts[-1] + _SHORTEST_RUN), len(reach)))
    return np.array(cuts)
