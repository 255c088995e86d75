"""Fill the gaps of a stationary (rows, columns) field, from coarse to fine.

Gap cells on a coarse lattice come first, then those halfway between, and so on. Each is kriged
from the observed cells and the earlier gap cells around it. The work grows in step with the gaps,
and neither their size nor a coast makes it harder.
"""

import numpy as np

from rastersar.core.arrays import Floats, Ints, Mask
from rastersar.covariance.lattice import Neighbourhood, coarse_to_fine, neighbours_of
from rastersar.covariance.vecchia import ErrorModel
from rastersar.fitters.gapfill.kriging import observed_ranks
from rastersar.runtime.parallel import ordered_map
from rastersar.runtime.progress import track

_NEIGHBOURS = (3, 1), (3, 2), (4, 3), (5, 5)  # Dense and sparse, from the finest lattice up.
_DRAWS = 24, 96
_DRAWN_VALUES = 5e7


def fill_field(
    field: Floats, gaps: Mask, table: Floats, noise: Floats, rng: np.random.Generator | None
) -> tuple[Floats, Floats]:
    """The field with its `gaps` filled, and with `rng` the variance at each of them, row by row."""
    rank, places, values = observed_ranks(field), np.flatnonzero(gaps), field.ravel().copy()
    chunks = list(coarse_to_fine(rank, gaps, _NEIGHBOURS, len(table) // 4))
    gap_at = np.full(field.size, -1, np.int32)
    gap_at[places] = np.arange(len(places))
    count = 0 if rng is None else int(np.clip(_DRAWN_VALUES / len(places), *_DRAWS))
    draws, variances = np.empty((len(places), count), np.float32), np.empty(len(places))

    def errors_of(chunk: tuple[Ints, Neighbourhood]) -> ErrorModel:
        return ErrorModel.on_grid(neighbours_of(rank, places[chunk[0]], chunk[1]), table, noise)

    done = track(ordered_map(errors_of, chunks, None), "Filling the gaps", len(chunks))
    for (members, _), errors in zip(chunks, done, strict=True):
        if rng is not None:
            draws[members] = rng.standard_normal((len(members), count), np.float32)
        variances[members] = errors.condition(values, gap_at, draws)
    return values.reshape(field.shape), variances
