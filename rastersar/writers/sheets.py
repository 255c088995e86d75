"""The rasters to be written, and what one pass over them tells."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from rastersar.core.arrays import Floats, Raster
from rastersar.core.grid import Grid
from rastersar.core.tiles import Tiles

_PREVIEW_SIDE = 1200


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

    @property
    def units(self) -> str:
        return self.attrs.get("units", "")

    @property
    def shown_units(self) -> str:
        return shown_units(self.attrs)

    @property
    def title(self) -> str:
        return self.attrs.get("long_name", self.name)


def shown_units(attrs: Mapping[Any, Any]) -> str:
    """The units for a label. CF writes 1 for a pure number, which would read as a value."""
    units = str(attrs.get("units", ""))
    return "" if units == "1" else units.removesuffix("(1)")


def make_sheets(
    grid: Grid, entries: Sequence[tuple[str, str, Raster, Mapping[str, str]]]
) -> list[Sheet]:
    """From (name, stem, raster, attrs). Each is stored as float32 if that loses nothing."""
    surveys = survey([entry[2] for entry in entries])
    return [
        Sheet(*entry, grid, found, "float32" if found.exact_in_float32 else "float64")
        for entry, found in zip(entries, surveys, strict=True)
    ]


def survey(rasters: Sequence[Raster]) -> list[Survey]:
    tiles = Tiles(rasters)
    step = -(-max(tiles.shape) // _PREVIEW_SIDE)
    parts = list(tiles.map(partial(_survey_tile, step), 0, "Surveying the results"))
    return [_merged(layer, step) for layer in zip(*parts, strict=True)]


def _survey_tile(step: int, tile: Floats, rows: range) -> list[Survey]:
    surveys = []
    for layer in tile:
        preview = layer[-rows.start % step :: step, ::step].copy()
        values = layer[~np.isnan(layer)]
        with np.errstate(over="ignore"):
            exact = bool((values.astype(np.float32) == values).all())
        figures = [np.nan] * 4
        if values.size:
            figures = [values.min(), values.max(), values.mean(), values.std()]
        low, high, mean, sd = map(float, figures)
        surveys.append(Survey(values.size, low, high, mean, sd, exact, preview, step))
    return surveys


def _merged(parts: Sequence[Survey], step: int) -> Survey:
    preview = np.concatenate([part.preview for part in parts])
    parts = [part for part in parts if part.count]
    if not parts:
        return Survey(0, np.nan, np.nan, np.nan, np.nan, True, preview, step)
    counts, means, sds = np.array([(part.count, part.mean, part.sd) for part in parts]).T
    mean = np.average(means, weights=counts)
    return Survey(
        int(counts.sum()),
        min(part.low for part in parts),
        max(part.high for part in parts),
        float(mean),
        float(np.average(sds**2 + (means - mean) ** 2, weights=counts) ** 0.5),
        all(part.exact_in_float32 for part in parts),
        preview,
        step,
    )
