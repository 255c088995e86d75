"""One file's variable or band, read by windows and decoded to physical values."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import pairwise, product
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from rastersar.core.arrays import Floats, Ints
from rastersar.core.dates import STANDARD
from rastersar.core.encoding import Encoding
from rastersar.errors import RasterSARError
from rastersar.readers.georeferencing.axes import Layout

# Yields the stored values in a window of stored rows and columns: one plane, or those to average.
PlaneReader: TypeAlias = Callable[[slice, slice], Iterator[NDArray[Any]]]
_Run: TypeAlias = tuple[slice, slice, int]


@dataclass(frozen=True)
class Source:
    layout: Layout
    planes: PlaneReader
    encoding: Encoding
    name: str  # For a layer that is given none.
    attrs: dict[str, str] = field(default_factory=dict)  # What the stack's variable inherits.
    notes: tuple[str, ...] = ()
    # With `time=all`: a reader for each step, and their dates if the file has any.
    steps: tuple[PlaneReader, ...] = ()
    dates: tuple[str, ...] = ()
    calendar: str = STANDARD
    dated_by: str = ""  # Where in the file the dates were found, in words.
    described: Mapping[str, Any] = field(default_factory=dict)  # All its attributes or tags.
    declares_all: bool = False  # The format leaves no room for a fill that is not declared.
    is_table: bool = False  # Tables have words for nodata, and often several codes.

    def stored(self, rows: range, columns: range) -> Iterator[tuple[Any, Iterator[NDArray[Any]]]]:
        """For each piece of a window that the file holds: its place there, and its planes.

        The window may reach beyond the grid, and its columns wrap round the Earth.
        """
        for (down, stored_rows, flip_y), (along, stored_columns, flip_x) in _pieces(
            self.layout, rows, columns
        ):
            planes = self.planes(stored_rows, stored_columns)
            yield (down, along), (plane[::flip_y, ::flip_x] for plane in planes)

    def read_into(self, window: Floats, rows: range, columns: range, fill: float | None) -> None:
        """Write the physical values over the NaN of `window`. `fill` is as in `mean_of`."""
        for place, planes in self.stored(rows, columns):
            values = mean_of(map(self.encoding.decode, planes), fill)
            np.copyto(window[place], values, where=np.isnan(window[place]))


def unreadable(label: str, error: object) -> RasterSARError:
    return RasterSARError(
        f"{label} is damaged or truncated ({error}). Download or copy the file again."
    )


@lru_cache(maxsize=8)  # The dates of a file all ask for the same window.
def _pieces(layout: Layout, rows: range, columns: range) -> list[tuple[_Run, _Run]]:
    across = np.arange(columns.start, columns.stop)
    if layout.grid.period:
        across %= layout.grid.period
    down = _runs(np.arange(rows.start, rows.stop), layout.row_order)
    return list(product(down, _runs(across, layout.column_order)))


def _runs(wanted: Ints, order: Ints) -> Iterator[_Run]:
    """Stretches of `wanted` that are stored side by side: where, from where, and which way."""
    places = np.flatnonzero((wanted >= 0) & (wanted < len(order)))
    stored = order[wanted[places]]
    way = -1 if 2 * (np.diff(stored) < 0).sum() >= len(stored) else 1
    breaks = np.flatnonzero((np.diff(stored) != way) | (np.diff(places) != 1)) + 1
    for start, stop in pairwise([0, *breaks, len(stored)] if len(stored) else []):
        low = int(min(stored[start], stored[stop - 1]))
        yield slice(places[start], places[stop - 1] + 1), slice(low, low + int(stop - start)), way


def mean_of(planes: Iterator[Floats], fill: float | None = None) -> Floats:
    """Over the planes that have a value at each cell; the others count as `fill`, if it is given.

    A cell without any value stays NaN.
    """
    total = next(planes)
    count, length = None, 1
    for plane in planes:
        length += 1
        if count is None:
            count, total = (~np.isnan(total)).astype(float), np.nan_to_num(total)
        count += (seen := ~np.isnan(plane))
        np.add(total, plane, out=total, where=seen)
    if count is None:
        return total
    if fill is not None:
        total, count = total + fill * (length - count), np.where(count > 0, length, 0.0)
    return total / np.where(count > 0, count, np.nan)
