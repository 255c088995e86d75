"""A quick, smooth fill of holes from an image pyramid, for where no standard error is needed."""

import numpy as np

from rastersar.algebra.lag import correlate
from rastersar.core.arrays import Floats

_NEAR = np.outer([1, 2, 1], [1, 2, 1]) / 16


def inpainted(values: Floats) -> Floats:
    """Holes take their values from a grid of half the resolution, and so on up, then are smoothed.

    >>> inpainted(np.array([[2.0, np.nan], [2.0, 2.0]]))
    array([[2., 2.],
           [2., 2.]])
    """
    holes = np.isnan(values)
    if holes.all() or not holes.any():
        return np.nan_to_num(values)
    rows, columns = values.shape
    padded = np.pad(values, ((0, rows % 2), (0, columns % 2)), constant_values=np.nan)
    quarters = [padded[i::2, j::2] for i in (0, 1) for j in (0, 1)]
    count = np.sum(~np.isnan(quarters), axis=0)
    coarse = inpainted(np.nansum(quarters, axis=0) / np.where(count > 0, count, np.nan))
    result = np.where(holes, coarse.repeat(2, 0).repeat(2, 1)[:rows, :columns], values)
    reached = correlate(np.ones(values.shape), _NEAR)
    for _ in range(3):
        np.copyto(result, correlate(result, _NEAR) / reached, where=holes)
    return result
