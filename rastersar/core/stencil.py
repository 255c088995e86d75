"""The stencil: one weight for each neighbour in a square around a cell.

An offset is (east, north) in cells, from the cell to the neighbour that influences it.
Three forms hold the same weights: a `Stencil`; a *kernel*, the square as it lies on a north-up
map; and a *vector*, the kernel row by row without its centre. Reversing a vector mirrors it.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from rastersar.core.arrays import Floats, Mask
from rastersar.core.encoding import decoded
from rastersar.errors import RasterSARError
from rastersar.limits import MAX_C, MAX_RADIUS

_COMPASS = (
    "north",
    "north-east",
    "east",
    "south-east",
    "south",
    "south-west",
    "west",
    "north-west",
)


def offsets(radius: int) -> list[tuple[int, int]]:
    """The offsets in the order of a vector.

    >>> offsets(1)[:4]
    [(-1, 1), (0, 1), (1, 1), (-1, 0)]
    """
    span = range(-radius, radius + 1)
    return [(east, north) for north in reversed(span) for east in span if east or north]


def radius_of(vector: Floats) -> int:
    return math.isqrt(len(vector) + 1) // 2


def to_kernel(vector: Floats, centre: float = 0.0) -> Floats:
    half, side = len(vector) // 2, 2 * radius_of(vector) + 1
    return np.concatenate([vector[:half], [centre], vector[half:]]).reshape(side, side)


def contiguity(kind: str, radius: int) -> Floats:
    """The vector of "queen" or "rook" weights, summing to 1."""
    east, north = np.abs(offsets(radius)).T
    near = (np.maximum(east, north) if kind == "queen" else east + north) == 1
    return np.asarray(near / near.sum())


def compass(east: float, north: float) -> str:
    """The nearest of eight directions.

    >>> compass(1, -1)
    'south-east'
    """
    return _COMPASS[round(float(np.degrees(np.arctan2(east, north))) / 45) % 8]


def axis(east: float, north: float) -> str:
    """The nearest of four axes.

    >>> axis(-2, 0), axis(-1, 1)
    ('east-west', 'south-east to north-west')
    """
    turn = _COMPASS.index(compass(east, north)) % 4
    return (" to " if turn % 2 else "-").join(_COMPASS[turn::4])


def sparse_weights(kernel: Floats, mask: Mask) -> sparse.csr_array:
    """W among the cells of `mask`, row by row. Rows that have a neighbour sum to `kernel.sum()`."""
    radius, count = len(kernel) // 2, int(mask.sum())
    number = np.full(mask.shape, -1, dtype=np.int32)
    number[mask] = np.arange(count)
    number = np.pad(number, radius, constant_values=-1)
    rows, columns = mask.shape
    used = np.argwhere(kernel > 0)
    neighbour = np.empty((count, len(used)), dtype=np.int32)
    for slot, (row, column) in enumerate(used):
        neighbour[:, slot] = number[row : row + rows, column : column + columns][mask]
    there = neighbour >= 0
    per_row = there.sum(axis=1)
    weights = np.broadcast_to(kernel[kernel > 0], there.shape)[there]
    starts = np.concatenate([[0], np.cumsum(per_row)]).astype(np.int32)
    matrix = sparse.csr_array((weights, neighbour[there], starts), shape=(count, count))
    totals = matrix @ np.ones(count)
    matrix.data *= np.repeat(kernel.sum() / np.where(totals > 0, totals, 1), per_row)
    return matrix


class Stencil:
    """The weights that every row of W repeats.

    Parameters
    ----------
    weights
        `{(east, north): weight}`. Weights are not negative, and sum to at most 0.9999.
    radius
        Half the side of the square. By default the smallest that holds the offsets.

    Examples
    --------
    >>> stencil = Stencil({(1, 0): 0.5, (1, -1): 0.25})
    >>> stencil.c, float(stencil.weights.sel(east=1, north=-1))
    (0.75, 0.25)
    """

    def __init__(self, weights: Mapping[tuple[int, int], float], radius: int | None = None) -> None:
        for (east, north), weight in weights.items():
            if east != int(east) or north != int(north) or not (east or north):
                raise RasterSARError(
                    f"({east}, {north}) is no neighbour. An offset is (east, north) in whole "
                    "cells, and not (0, 0)."
                )
            if not weight >= 0:
                raise RasterSARError(f"The weight of ({east}, {north}) is {weight}. Use 0 or more.")
        needed = max((int(max(abs(east), abs(north))) for east, north in weights), default=1)
        radius = needed if radius is None else radius
        if not needed <= radius <= MAX_RADIUS:
            raise RasterSARError(
                f"A stencil's radius must hold its offsets ({needed}) and be at most "
                f"{MAX_RADIUS}, not {radius}."
            )
        self._vector = np.array([weights.get(offset, 0.0) for offset in offsets(radius)], float)
        self._vector.flags.writeable = False
        if self._vector.sum() > MAX_C + 1e-9:
            raise RasterSARError(
                f"The weights sum to {self._vector.sum():.6g}. Scale them to at most {MAX_C}."
            )

    @classmethod
    def queen(cls, c: float) -> "Stencil":
        """The eight adjacent cells, with equal weights.

        Parameters
        ----------
        c
            The sum of the weights, from 0 to 0.9999.
        """
        return from_vector(c * contiguity("queen", 1))

    @classmethod
    def rook(cls, c: float) -> "Stencil":
        """The four cells with a common edge, with equal weights.

        Parameters
        ----------
        c
            The sum of the weights, from 0 to 0.9999.
        """
        return from_vector(c * contiguity("rook", 1))

    @property
    def radius(self) -> int:
        return radius_of(self._vector)

    @property
    def c(self) -> float:
        """The strength of dependence: the sum of the weights."""
        return min(float(self._vector.sum()), MAX_C)

    @property
    def weights(self) -> xr.DataArray:
        """The weights on dimensions (north, east), laid out as on a map."""
        return on_offsets(self._vector, "weight")

    def to_dict(self) -> dict[tuple[int, int], float]:
        """The weights above zero, largest first."""
        pairs = zip(offsets(self.radius), self._vector.tolist(), strict=True)
        return dict(sorted((pair for pair in pairs if pair[1] > 0), key=lambda pair: -pair[1]))

    def to_sparse(self, cells: Any) -> sparse.csr_array:
        """W as a sparse matrix whose rows sum to c, or to 0 where a cell has no neighbour.

        Parameters
        ----------
        cells
            A stack, of which the cells with a value in every layer count, or a north-up boolean
            array. They are numbered row by row in the order in which they are stored, as
            `stack.to_dataframe().dropna()` lists them.
        """
        kernel = to_kernel(self._vector)
        if isinstance(cells, xr.Dataset):
            layers = {n: v for n, v in cells.data_vars.items() if v.ndim}
            cells = xr.Dataset({n: _observed(v) for n, v in layers.items()}).to_dataarray()
            cells = cells.all("variable")
        if isinstance(cells, xr.DataArray):
            if cells.dims != ("y", "x") or not {"y", "x"} <= set(cells.coords):
                raise RasterSARError("to_sparse needs dimensions (y, x). Use rastersar.load.")
            south_up, west_right = cells.y[0] < cells.y[-1], cells.x[0] > cells.x[-1]
            kernel = kernel[:: -1 if south_up else 1, :: -1 if west_right else 1]
        mask = np.asarray(cells)
        if mask.ndim != 2 or mask.dtype != bool:
            raise RasterSARError("to_sparse takes a stack, or a two-dimensional boolean array.")
        return sparse_weights(kernel, mask)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Stencil) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash(frozenset(self.to_dict().items()))

    def __repr__(self) -> str:
        pairs = ", ".join(f"{offset}: {weight:.4g}" for offset, weight in self.to_dict().items())
        return f"Stencil({{{pairs}}}, radius={self.radius})"


def _observed(layer: xr.DataArray) -> xr.DataArray:
    if layer.dtype.kind not in "iuf":
        return layer.notnull()
    return layer.copy(data=np.isfinite(decoded(str(layer.name), layer.variable)))


def from_vector(vector: Floats) -> Stencil:
    return Stencil(dict(zip(offsets(radius_of(vector)), vector.tolist(), strict=True)))


def vector_of(stencil: Stencil) -> Floats:
    return stencil._vector


def kernel_of(stencil: Stencil) -> Floats:
    return to_kernel(stencil._vector)


def on_offsets(vector: Floats, name: str) -> xr.DataArray:
    """A vector as a labelled square whose centre is 0."""
    span = np.arange(-radius_of(vector), radius_of(vector) + 1)
    return xr.DataArray(to_kernel(vector), {"north": span[::-1], "east": span}, name=name)
