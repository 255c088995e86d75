"""Whether a table's rows are the cells of a regular grid, and which point of a cell they give."""

import re

import numpy as np

from rastersar import limits
from rastersar.core.arrays import Floats, Ints
from rastersar.errors import warn

_SPARSEST = 1000  # Cells for each row.
_DENIED = re.compile(r"(\bnot|rather than|instead of)\b[^,.;)]*")
_CORNER = re.compile(
    r"(lower|bottom|south|upper|top|north)[ _-]?(left|west|right|east)|\b([lu][lr]|[sn][we])[ _-]?c"
)
_OF_EACH_CELL = re.compile(r"cell|pixel|box|square|coordinate|\blat|\blon|position")


def lines_of(values: Floats) -> tuple[Floats, Ints]:
    """The coordinates of the lines of a grid, empty if there is none, and each value's line."""
    distinct, inverse = np.unique(values, return_inverse=True)
    if np.abs(distinct).max() > 1e12:
        return np.empty(0), inverse
    gaps = np.diff(distinct)
    apart = gaps[gaps > 2e-7 * np.abs(distinct).max()]  # Others are float32's rounding.
    if not len(apart):
        return distinct[:1], 0 * inverse
    step = apart[apart < 1.5 * apart.min()].mean()
    lines = np.r_[0, np.cumsum(np.round(gaps / step))]
    if lines[-1] > limits.MAX_GRID_SIDE or np.abs(gaps / step - np.diff(lines)).max() > 0.34:
        return np.empty(0), inverse
    return np.interp(np.arange(lines[-1] + 1), lines, distinct), lines.astype(np.int64)[inverse]


def lattice_of(places: Floats) -> list[tuple[Floats, Ints]]:
    """`lines_of` along x and along y, or nothing if the `places` are scattered."""
    along = [lines_of(values) for values in places]
    return along if 0 < len(along[0][0]) * len(along[1][0]) <= _SPARSEST * places.shape[1] else []


def corner_stated(above: list[str], label: str) -> tuple[int, int]:
    """The corner of a cell that the lines above a table speak of: -1 for its west or its south.

    >>> corner_stated(["Coordinates are the lower-left corner of a cell, not its centre"], "")
    (-1, -1)
    >>> corner_stated(["Cell centres", "Lower left corner of the grid: 5.0 40.0"], "")
    (0, 0)
    """
    for line in above:
        said = _DENIED.sub("", line.lower())
        of_the_grid = re.search(
            r"corner( of the (grid|domain|area|map)\b(?!.(cell|box))|\W+\d)", said
        )
        match = _CORNER.search(said)
        if match and match[1] in ("south", "north") and "corner" not in said:
            continue  # It is of a region.
        if of_the_grid or not ((match or "corner" in said) and _OF_EACH_CELL.search(said)):
            continue
        if match and not re.search("cent(er|re|roid)|midpoint", said):
            down, across = (match[1] or match[3])[0], (match[2] or match[3][1])[0]
            return -1 if across in "lw" else 1, -1 if down in "lbs" else 1
        if not re.search("cent(er|re|roid)|midpoint", said):
            warn(
                f"{label} says '{line.strip()[:100]}', but not which corner, so its coordinates "
                "were taken as centres. If they are the lower left, head them lon_min and lat_min."
            )
    return 0, 0


def centred(places: Floats, corner: tuple[int, int]) -> Floats:
    """From the corners of cells to their centres. Scattered points stay."""
    steps = [np.ptp(lines) / max(len(lines) - 1, 1) for lines, _ in lattice_of(places)]
    if not steps:
        return places
    steps = [step or max(steps) for step in steps]  # The cells of a single row are square.
    return np.asarray(places - np.multiply(corner, steps)[:, None] / 2)
