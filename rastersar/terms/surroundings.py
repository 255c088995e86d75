"""Sources beyond the area, whose plumes may reach into it."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from rastersar.core.arrays import Floats, as_saved
from rastersar.core.classes import ClassTerm
from rastersar.core.stack import Stack
from rastersar.core.tables import listed
from rastersar.terms.footprint import LOCAL, Footprint
from rastersar.terms.ground import Ground
from rastersar.terms.sources import Beyond, Source

_CHECKED_CELLS = 1_000_000
_ALIKE = 0.01  # Of a layer's range: resampling in other windows may differ a little.
_MOST_STORED = 300_000  # Cells around the area, in a model.


def beyond_of(stack: Stack, name: str, on_any_date: bool = False) -> Beyond | None:
    """From the layer's file, unless the stack's values are no longer those of the file.

    Beside dated layers, only a wind has use for it.
    """
    term = ClassTerm.of(stack.attrs[name])
    reader = stack.surroundings.get(term.layer if term else name)
    if reader is None or (stack.dates and not on_any_date) or stack.rasters[name].ndim == 3:
        return None

    def read(rows: range, columns: range) -> Floats:
        values = reader(stack.grid, rows, columns)
        return np.where(np.isnan(values), np.nan, np.isin(values, term.codes)) if term else values

    height = min(max(_CHECKED_CELLS // stack.grid.columns, 1), stack.grid.rows)
    top = (stack.grid.rows - height) // 2
    band = range(top, top + height), range(stack.grid.columns)
    own = Source(stack.rasters[name]).window(*band)[0]
    known = ~np.isnan(own)
    if known.any() and not np.abs(read(*band) - own)[known].max() <= _ALIKE * np.ptp(own[known]):
        return None
    return lambda rows, columns, own: np.where(np.isnan(own), read(rows, columns), own)


def with_surroundings(footprint: Footprint, source: Source, ground: Ground) -> Footprint:
    """Stored results hold only the area, so the model remembers the sources around it."""
    if source.beyond is None or not footprint.reaches_other_cells:
        return footprint
    margin, (rows, columns) = footprint.estimate.window(ground).radius, source.raster.shape
    margin = footprint.advection.margin if footprint.advection else margin
    if 2 * margin * (rows + columns + 2 * margin) > _MOST_STORED or rows * columns > _CHECKED_CELLS:
        return footprint
    own, wide = source.window(range(-margin, rows + margin), range(-margin, columns + margin))
    outside = as_saved(np.where(np.isnan(own), wide, np.nan))
    return footprint if np.isnan(outside).all() else replace(footprint, beyond=outside)


def edge_notes(footprints: Mapping[str, Footprint], sources: Mapping[str, Source]) -> Iterator[str]:
    """Of the covariates that may spread, and that have no value just beyond the area."""
    spreading = (n for n, own in footprints.items() if own.verdict != LOCAL and not own.advection)
    names = [name for name in spreading if _ends(sources[name])]
    if names:
        yield (
            f"Sources beyond the edge may reach into the area, but {listed(names)} "
            f"{'have' if names[1:] else 'has'} no values there. The values along the edge were "
            "carried on, fading to the mean. To count the real ones, load a file that goes on, "
            "and choose the area with --bounds."
        )


def _ends(source: Source) -> bool:
    """Is it unknown along a whole side?"""
    if source.beyond is None:
        return True
    rows, columns = (range(size) for size in source.raster.shape)
    sides = [(range(at, at + 1), columns) for at in (-1, len(rows))]
    sides += [(rows, range(at, at + 1)) for at in (-1, len(columns))]
    return any(np.isnan(source.window(*side)[1]).all() for side in sides)
