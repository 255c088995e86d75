"""A layer as its files hold it: one source, or tiles side by side."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from rastersar.core import metadata
from rastersar.core.arrays import Floats, Ints
from rastersar.core.dates import Dates
from rastersar.core.grid import TOLERANCE, Grid, same_crs
from rastersar.errors import RasterSARError, warn
from rastersar.readers.choices import keeps_dates
from rastersar.readers.dates.names import without_date
from rastersar.readers.files.kinds import kind_of
from rastersar.readers.files.local import LocalFile
from rastersar.readers.files.resolve import local_files
from rastersar.readers.formats.dispatch import open_source
from rastersar.readers.formats.source import Source, mean_of
from rastersar.readers.formats.swaths import Swath, on_grid
from rastersar.readers.georeferencing.axes import GUESSED_DEGREES
from rastersar.readers.layer_dates import dated_sources
from rastersar.readers.spec import LayerSpec

CELLS_AT_ONCE = 3_000_000  # Of a file.

_FILLED = "Its nodata is taken as {:g}."
ZERO_FILLED = _FILLED.format(0)


@dataclass(frozen=True)
class Layer:
    name: str
    spec: LayerSpec
    grid: Grid
    sources: tuple[Source, ...]
    corners: tuple[tuple[int, int], ...]  # The row and column at which each source starts.
    notes: tuple[str, ...]
    # Of a series: the step of each source. With `dates` the steps are kept, and otherwise averaged.
    steps: tuple[int, ...] = ()
    dates: Dates | None = None
    dated_by: str = ""  # Where its dates were found, in words.

    @property
    def label(self) -> str:
        return self.spec.label_as(self.name)

    @property
    def is_swath(self) -> bool:
        return all(isinstance(source.planes, Swath) for source in self.sources)

    def onto(self, grid: Grid) -> "Layer":
        """A swath's pixels go straight onto that grid, so that they are averaged only once."""
        if not self.is_swath:
            return self
        sources = tuple(on_grid(source, grid) for source in self.sources)
        return replace(self, grid=grid, sources=sources, corners=((0, 0),) * len(sources))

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
        if self.steps:
            return mean_of(step.read(rows, columns) for step in self.by_step())
        window = np.full((len(rows), len(columns)), np.nan)
        fill = self.spec.number("fill")
        for source, down, across in self.parts(rows, columns):
            source.read_into(window, down, across, fill)
        if fill is not None:  # Also where a mosaic lacks a tile, as many do at sea.
            i, j = np.array(rows)[:, None], np.array(columns)
            j = j % self.grid.period if self.grid.period else j
            inside = (i >= 0) & (i < self.grid.rows) & (j >= 0) & (j < self.grid.columns)
            window[inside & np.isnan(window)] = fill
        return window

    def by_step(self, most: int | None = None) -> list["Layer"]:
        members: dict[int, list[int]] = {}
        for index, step in enumerate(self.steps):
            members.setdefault(step, []).append(index)
        return [
            replace(
                self,
                sources=tuple(self.sources[i] for i in indices),
                corners=tuple(self.corners[i] for i in indices),
                steps=(),
                dates=None,
            )
            for _, indices in sorted(members.items())[:most]
        ]


def bands_of_rows(rows: range, width: int) -> list[range]:
    """`rows` in pieces that are small enough to read at once."""
    height = max(CELLS_AT_ONCE // max(width, 1), 1)
    return [rows[start : start + height] for start in range(0, len(rows), height)]


def open_layer(spec: LayerSpec, files: list[LocalFile] | None = None) -> Layer:
    """Read the headers, and no more."""
    files = files or local_files(spec)
    key = _series_key(spec, files)
    each = spec.without(key).having(time="all") if key else spec
    sources = [open_source(file, each) for file in files]
    numeric = spec.without("nodata") if sources[0].is_table and spec.nodata_word else spec
    if not isinstance(sources[0].planes, Swath):  # Its pixels are decoded before they are averaged.
        sources = [replace(own, encoding=numeric.applied_to(own.encoding)) for own in sources]
    if not key and sources[0].steps:  # The file knew a key such as step=all for its dates.
        key = next(key for key, value in spec.selection.items() if value == "all")
    steps: list[int] = []
    dates, dated_by, name = None, "", sources[0].name
    if key:
        name = without_date(name) if len(files) > 1 else name
        series = dated_sources(sources, files, spec, key)
        sources, files, steps = series.sources, series.files, series.steps
        dates, dated_by = series.dates, series.dated_by
    first = sources[0]
    notes = dict.fromkeys(note for s in sources for note in (*s.layout.notes, *s.notes))
    if GUESSED_DEGREES in notes:
        warn(f"{spec.label}: {GUESSED_DEGREES}")
    if doubt := first.encoding.doubt:
        warn(f"{spec.label}: {doubt}")
        notes[doubt] = None
    if (own := first.attrs.get("units")) and (given := spec.keys.get("units", own)) != own:
        note = f"units={given} replaces the file's own, {own}. The values are taken as they are."
        warn(f"{spec.label}: {note}")
        notes[note] = None
    if (fill := spec.number("fill")) is not None:
        notes[_FILLED.format(fill)] = None
    elif ZERO_FILLED in str(first.described.get(metadata.NOTES, "")):  # In a file that we wrote.
        notes[ZERO_FILLED] = None
    labels = [dates.labels[step] for step in steps] if dates else [""] * len(sources)
    grid, corners = _mosaic([source.layout.grid for source in sources], files, labels, spec)
    if (tiles := len(set(corners))) > 1:
        notes[f"It is a mosaic of {tiles} tiles."] = None
    if key and dates and not (keeps_dates(spec.keys[key]) and len(dates) > 1):
        what = dates.labels[0] if len(dates) == 1 else f"the mean of {dates}"
        notes[f"Along 'time' it is read at {what}."], dates = None, None
    parts = tuple(sources), corners, tuple(notes), tuple(steps)
    return Layer(spec.name or name, spec, grid, *parts, dates, dated_by)


def _series_key(spec: LayerSpec, files: list[LocalFile]) -> str | None:
    """The key that chooses among dates, unless a single file can do that by itself."""
    if "time" in spec.keys and (len(files) > 1 or kind_of(files[0]) == "gdal"):
        return "time"
    named = (key for key in spec.selection if "time" in key.lower() or key.lower() in ("t", "date"))
    return next((key for key in named if keeps_dates(spec.keys[key])), None)


def _mosaic(
    grids: list[Grid], files: list[LocalFile], dates: list[str], spec: LayerSpec
) -> tuple[Grid, tuple[tuple[int, int], ...]]:
    first = grids[0]
    boxes: list[Ints] = []
    for grid, earlier, file in zip(grids, [None, *grids], files, strict=False):
        if grid is earlier:  # Another date of the same file.
            boxes.append(boxes[-1])
            continue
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
    by_date: dict[str, list[int]] = {}
    for index, date in enumerate(dates):
        by_date.setdefault(date, []).append(index)
    for date, (i, j) in (
        (d, pair) for d, same in by_date.items() for pair in combinations(same, 2)
    ):
        a, b = boxes[i], boxes[j]
        shared = np.minimum(a[1::2], b[1::2]) - np.maximum(a[::2], b[::2])
        if shared.clip(0).prod() > min((a[1::2] - a[::2]).prod(), (b[1::2] - b[::2]).prod()) / 2:
            names = " and ".join(dict.fromkeys(files[k].path.name for k in (i, j)))
            if date:
                raise RasterSARError(
                    f"{spec.label} has the date {date} twice, in {names}. Remove the duplicate, or "
                    "choose a range of dates without it. If the names were misread, spell their "
                    "dates out, as with date_format=%Y%m%d."
                )
            raise RasterSARError(
                f"{spec.label}: {names} cover the same area, so they are not tiles. Narrow the "
                "pattern to one date or product, or keep the dates with time=all."
            )
    (top, _, left, _), (_, bottom, _, right) = np.min(boxes, axis=0), np.max(boxes, axis=0)
    corners = tuple((int(box[0] - top), int(box[2] - left)) for box in boxes)
    return first.window(range(top, bottom), range(left, right)), corners
