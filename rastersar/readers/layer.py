"""A layer as its files hold it: one source, or tiles side by side."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from rastersar.core.arrays import Floats
from rastersar.core.grid import TOLERANCE, Grid, same_crs
from rastersar.errors import RasterSARError, warn
from rastersar.readers.axes import GUESSED_DEGREES
from rastersar.readers.files import LocalFile, local_files
from rastersar.readers.formats.gdal import open_gdal
from rastersar.readers.formats.netcdf import open_netcdf
from rastersar.readers.formats.source import Source
from rastersar.readers.spec import LayerSpec

CELLS_AT_ONCE = 3_000_000  # Of a file.


@dataclass(frozen=True)
class Layer:
    name: str
    spec: LayerSpec
    grid: Grid
    sources: tuple[Source, ...]
    corners: tuple[tuple[int, int], ...]  # The row and column at which each source starts.
    notes: tuple[str, ...]

    @property
    def label(self) -> str:
        return f"{self.name} ({self.spec.path})"

    def parts(self, rows: range, columns: range) -> Iterator[tuple[Source, range, range]]:
        """Each source, with the window in its own rows and columns."""
        for source, (top, left) in zip(self.sources, self.corners, strict=True):
            yield (
                source,
                range(rows.start - top, rows.stop - top),
                range(columns.start - left, columns.stop - left),
            )

    def read(self, rows: range, columns: range) -> Floats:
        """Physical values, north-up, and NaN beyond the files."""
        window = np.full((len(rows), len(columns)), np.nan)
        for source, *place in self.parts(rows, columns):
            source.read_into(window, *place)
        return window


def bands_of_rows(rows: range, width: int) -> list[range]:
    """`rows` in pieces that are small enough to read at once."""
    height = max(CELLS_AT_ONCE // max(width, 1), 1)
    return [rows[start : start + height] for start in range(0, len(rows), height)]


def open_layer(spec: LayerSpec, files: list[LocalFile] | None = None) -> Layer:
    """Read the headers, and no more."""
    files = files or local_files(spec)
    sources = [(open_netcdf if file.is_netcdf else open_gdal)(file, spec) for file in files]
    sources = [replace(source, encoding=source.encoding.overridden(spec)) for source in sources]
    first = sources[0]
    notes = dict.fromkeys(note for s in sources for note in (*s.layout.notes, *s.notes))
    if GUESSED_DEGREES in notes:
        warn(f"{spec.label}: {GUESSED_DEGREES}")
    if (own := first.attrs.get("units")) and (given := spec.keys.get("units", own)) != own:
        note = f"units={given} replaces the file's own, {own}. The values are taken as they are."
        warn(f"{spec.label}: {note}")
        notes[note] = None
    grid, corners = _mosaic([source.layout.grid for source in sources], files, spec)
    if len(sources) > 1:
        notes[f"It is a mosaic of {len(sources)} tiles."] = None
    return Layer(spec.name or first.name, spec, grid, tuple(sources), corners, tuple(notes))


def _mosaic(
    grids: list[Grid], files: list[LocalFile], spec: LayerSpec
) -> tuple[Grid, tuple[tuple[int, int], ...]]:
    first = grids[0]
    boxes = []
    for grid, file in zip(grids, files, strict=True):
        west, south, east, north = grid.bounds
        edges = np.array(
            [first.north - north, first.north - south, west - first.west, east - first.west]
        )
        edges /= [first.dy, first.dy, first.dx, first.dx]
        box = edges.round().astype(int)
        fits = np.abs(edges - box).max() <= TOLERANCE and tuple(box[1::2] - box[::2]) == grid.shape
        if not (fits and same_crs(grid.crs, first.crs)):
            raise RasterSARError(
                f"{spec.label}: {file.path.name} and {files[0].path.name} are not tiles of one "
                "grid. Narrow the pattern, or merge them first with gdalwarp."
            )
        boxes.append(box)
    for (a, one), (b, other) in combinations(zip(boxes, files, strict=True), 2):
        shared = np.minimum(a[1::2], b[1::2]) - np.maximum(a[::2], b[::2])
        if shared.clip(0).prod() > min((a[1::2] - a[::2]).prod(), (b[1::2] - b[::2]).prod()) / 2:
            raise RasterSARError(
                f"{spec.label}: {one.path.name} and {other.path.name} cover the same area, so they "
                "are not tiles. Narrow the pattern to one date or product."
            )
    (top, _, left, _), (_, bottom, _, right) = np.min(boxes, axis=0), np.max(boxes, axis=0)
    corners = tuple((int(box[0] - top), int(box[2] - left)) for box in boxes)
    return first.window(range(top, bottom), range(left, right)), corners
