"""The rasters to be written, and what one pass over them tells."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from rastersar.core.arrays import Floats, Ints, Mask, Raster
from rastersar.core.dates import Dates
from rastersar.core.grid import Grid
from rastersar.core.tiles import Tiles

_PREVIEW_SIDE = 1200
_ALWAYS_COMPRESSED = 1_000_000  # Cells.
_MOST_SPOTS = 300


@dataclass(frozen=True)
class Survey:
    """What a file's header and a colour scale must know beforehand."""

    count: int
    low: float
    high: float
    mean: float
    sd: float
    exact_in_float32: bool
    preview: Floats  # Every `step`th row and column.
    step: int
    peak: tuple[int, int]  # The row and column of the highest value: of several, the most central.
    nonzero: Floats  # The row, column and value of cells that are not 0, until there are too many.

    def ordered(self) -> Floats:
        """The preview's values. Sorting is quicker than the search for several percentiles."""
        return np.sort(self.preview[~np.isnan(self.preview)])


@dataclass(frozen=True, eq=False)
class Sheet:
    """A raster on its way out. `stem` is its path in the output folder, without an ending."""

    name: str
    stem: str
    raster: Raster
    attrs: Mapping[str, str]
    grid: Grid
    survey: Survey
    dtype: str
    dates: Dates | None = None
    shown: int = 0  # The date, or the band of its file, that figures and QGIS show.

    @cached_property
    def compressible(self) -> bool:
        """Not if it is large and so noisy that deflating would take long and save little."""
        if self.grid.rows * self.grid.columns <= _ALWAYS_COMPRESSED:
            return True
        rows = self.survey.preview[:: len(self.survey.preview) // 32 + 1].astype(
            self.dtype, order="C"
        )
        planes = rows.view(np.uint8).reshape(-1, rows.itemsize).T.tobytes()
        return len(zlib.compress(planes, 1)) < 0.8 * len(planes)

    @property
    def spots(self) -> tuple[tuple[float, float, float], ...]:
        """The x, y and value of each cell that is not 0, if they are few and would be missed."""
        grid, cells = self.grid, self.survey.nonzero
        if len(cells) > min(_MOST_SPOTS, grid.rows * grid.columns // 100):
            return ()
        rows, columns = cells[:, :2].T.astype(int)
        return tuple(zip(grid.x[columns], grid.y[rows], cells[:, 2], strict=True))

    @property
    def units(self) -> str:
        return self.attrs.get("units", "")

    @property
    def shown_units(self) -> str:
        return shown_units(self.attrs)

    @property
    def dated_title(self) -> str:
        return f"{self.title} ({self.dates.labels[self.shown]})" if self.dates else self.title

    @property
    def title(self) -> str:
        return self.attrs.get("long_name", self.name)


def shown_units(attrs: Mapping[Any, Any]) -> str:
    """The units for a label. CF writes 1 for a pure number, which would read as a value."""
    units = str(attrs.get("units", ""))
    return "" if units == "1" else units.removesuffix("(1)")


def make_sheets(
    grid: Grid,
    entries: Sequence[tuple[str, str, Raster, Mapping[str, str]]],
    dates: Dates | None = None,
    shown: int = 0,
) -> list[Sheet]:
    """From (name, stem, raster, attrs). Each is stored as float32 if that loses nothing."""
    surveys = survey([entry[2] for entry in entries], shown)
    return [
        Sheet(
            *entry,
            grid,
            surveyed,
            "float32" if surveyed.exact_in_float32 else "float64",
            dates if entry[2].ndim == 3 else None,
            shown if entry[2].ndim == 3 else 0,
        )
        for entry, surveyed in zip(entries, surveys, strict=True)
    ]


def survey(rasters: Sequence[Raster], shown: int = 0) -> list[Survey]:
    """The figures are over all dates, and the places of the date that is `shown`."""
    tiles = Tiles(rasters)
    step = -(-max(tiles.shape) // _PREVIEW_SIDE)
    work = partial(_survey_tile, tiles.shape, step)
    parts = list(tiles.on(shown).map(work, 0, "Surveying the results"))
    surveys = [_merged(layer, tiles.shape) for layer in zip(*parts, strict=True)]
    if dated := [index for index, raster in enumerate(rasters) if raster.ndim == 3]:
        series = Tiles([rasters[index] for index in dated])
        work = partial(_survey_tile, tiles.shape, max(tiles.shape))
        parts = list(series.map(work, 0, "Surveying the dates"))
        for index, layer in zip(dated, zip(*parts, strict=True), strict=True):
            one, every = surveys[index], _merged(layer, tiles.shape)
            surveys[index] = replace(
                every, preview=one.preview, step=step, peak=one.peak, nonzero=one.nonzero
            )
    return surveys


def _survey_tile(shape: tuple[int, int], step: int, tile: Floats, rows: range) -> list[Survey]:
    surveys, corner = [], np.array([rows.start, 0])
    for layer in tile:
        preview = layer[-rows.start % step :: step, ::step].copy()
        values = layer[~np.isnan(layer)]
        with np.errstate(over="ignore"):
            exact = bool((values.astype(np.float32) == values).all())
        figures = [np.nan] * 4
        if values.size:
            figures = [values.min(), values.max(), values.mean(), values.std()]
        low, high, mean, sd = map(float, figures)
        peak = _most_central(_cells_of(layer == high) + corner, shape)
        nonzero = np.zeros((_MOST_SPOTS + 1, 3))
        if np.count_nonzero(values) <= _MOST_SPOTS:
            cells = _cells_of(np.abs(layer) > 0)
            nonzero = np.column_stack([cells + corner, layer[tuple(cells.T)]])
        surveys.append(
            Survey(values.size, low, high, mean, sd, exact, preview, step, peak, nonzero)
        )
    return surveys


def _cells_of(mask: Mask) -> Ints:
    """As `np.argwhere`, which is slow to find a few."""
    return np.transpose(np.divmod(np.flatnonzero(mask), mask.shape[1]))


def _most_central(cells: Ints, shape: tuple[int, int]) -> tuple[int, int]:
    """Of no cells, the middle of the grid."""
    middle = np.array(shape) // 2
    row, column = cells[np.square(cells - middle).sum(axis=1).argmin()] if len(cells) else middle
    return int(row), int(column)


def _merged(parts: Sequence[Survey], shape: tuple[int, int]) -> Survey:
    preview = np.concatenate([part.preview for part in parts])
    if not any(part.count for part in parts):
        return replace(parts[0], preview=preview)
    parts = [part for part in parts if part.count]
    counts, means, sds = np.array([(part.count, part.mean, part.sd) for part in parts]).T
    mean, high = np.average(means, weights=counts), max(part.high for part in parts)
    return Survey(
        int(counts.sum()),
        min(part.low for part in parts),
        high,
        float(mean),
        float(np.average(sds**2 + (means - mean) ** 2, weights=counts) ** 0.5),
        all(part.exact_in_float32 for part in parts),
        preview,
        parts[0].step,
        _most_central(np.array([part.peak for part in parts if part.high == high]), shape),
        np.vstack([part.nonzero for part in parts])[: _MOST_SPOTS + 1],
    )
