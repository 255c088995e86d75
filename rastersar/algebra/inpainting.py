"""A quick, smooth fill of holes from an image pyramid, for where no standard error is needed."""

import numpy as np

from rastersar.algebra.lag import correlate
from rastersar.core.arrays import Floats, Mask

_NEAR = np.array([1, 2, 1]) / 4
_QUARTERS = [np.s_[..., i::2, j::2] for i in (0, 1) for j in (0, 1)]


def inpainted(values: Floats) -> Floats:
    """Holes take their values from a grid of half the resolution, and so on up, then are smoothed.

    Several planes must have the same holes.

    >>> inpainted(np.array([[2.0, np.nan], [2.0, 2.0]]))
    array([[2., 2.],
           [2., 2.]])
    """
    holes = np.isnan(values if values.ndim == 2 else values[0])
    if holes.all() or not holes.any():
        return np.nan_to_num(values)
    result = np.where(holes, 0, values).astype(float, order="C", copy=False)
    count = _halved(~holes)
    coarse = inpainted(_halved(result) / np.where(count > 0, count, np.nan))
    for cells in _QUARTERS:
        rows, columns = holes[cells].shape
        np.copyto(result[cells], coarse[..., :rows, :columns], where=holes[cells])
    down, across = (np.convolve(np.ones(side), _NEAR)[1:-1] for side in holes.shape)
    reached, around = np.outer(down, across), np.outer(_NEAR, _NEAR)
    for plane in result[None] if result.ndim == 2 else result:
        for _ in range(3):
            np.divide(correlate(plane, around), reached, plane, where=holes)
    return result


def _halved(values: Floats | Mask) -> Floats:
    """The sums over squares of two cells by two."""
    sums = values[_QUARTERS[0]].astype(float)
    for part in (values[cells] for cells in _QUARTERS[1:]):
        sums[..., : part.shape[-2], : part.shape[-1]] += part
    return sums
