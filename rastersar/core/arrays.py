"""Names for the array types, and small helpers for masks."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
Vectors: TypeAlias = NDArray[np.complex128]  # East + i north on the ground, or column + i row.
# A numpy or dask array of shape (rows, columns).
Raster: TypeAlias = Any


def trim(array: NDArray[Any], margin: int) -> NDArray[Any]:
    """A view without `margin` cells on each side of the last two axes."""
    return array[..., margin : array.shape[-2] - margin, margin : array.shape[-1] - margin]


def complete_windows(mask: Mask, radius: int) -> Mask:
    """For each cell of `trim(mask, radius)`: is `mask` true all over the square around it?

    >>> complete_windows(np.arange(12).reshape(3, 4) > 0, 1)
    array([[False,  True]])
    """
    rows, columns = (size - 2 * radius for size in mask.shape)
    down = mask[:rows].copy()
    for shift in range(1, 2 * radius + 1):
        down &= mask[shift : shift + rows]
    across = down[:, :columns].copy()
    for shift in range(1, 2 * radius + 1):
        across &= down[:, shift : shift + columns]
    return across


def present(layers: Floats) -> Mask:
    """The cells at which every layer of a (layers, rows, columns) array has a value."""
    return np.asarray(~np.isnan(layers).any(axis=0))


def as_saved(values: Floats) -> Floats:
    """Rounded as in model.json, so that a saved model gives the same results."""
    return values.astype(np.float32).astype(float)
