"""A layer beyond the area that was loaded, for the sources there whose plumes reach in."""

import threading
from dataclasses import replace
from typing import Any

import numpy as np

from rastersar.core.arrays import Floats
from rastersar.core.grid import Grid
from rastersar.errors import RasterSARError, without_warnings
from rastersar.readers.alignment.align import align
from rastersar.readers.alignment.view import View
from rastersar.readers.layer import Layer
from rastersar.readers.vectors.layer import VectorLayer
from rastersar.readers.vectors.view import measured

_LOCK = threading.Lock()


class Surroundings:
    """Reads only when a footprint asks. A stack keeps one in the encoding of each layer."""

    def __init__(self, layer: Layer | VectorLayer) -> None:
        keys = dict(layer.spec.keys)
        self.transform = keys.pop("transform", None)
        self.layer = replace(layer, spec=replace(layer.spec, keys=keys))
        self._kept: tuple[Grid, int, View, range] | None = None

    def __deepcopy__(self, memo: Any) -> "Surroundings":
        return self

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kept": None}

    def __repr__(self) -> str:
        return f"<the surroundings of {self.layer.label}>"

    def __call__(self, grid: Grid, rows: range, columns: range) -> Floats:
        """Any cells of the `grid`'s lattice. They are NaN where the file has none, or is gone."""
        values = np.full((len(rows), len(columns)), np.nan)
        beyond = -rows.start, -columns.start, rows.stop - grid.rows, columns.stop - grid.columns
        try:
            margin, view, on_earth = self._view(grid, max(*beyond, 0))
            top, bottom = max(rows.start, on_earth.start), min(rows.stop, on_earth.stop)
            if top < bottom:
                down = slice(top - on_earth.start, bottom - on_earth.start)
                across = slice(columns.start + margin, columns.stop + margin)
                values[top - rows.start : bottom - rows.start] = view[down, across]
        except (RasterSARError, OSError):
            return values
        if self.transform:  # A value that it cannot take is no reason to refuse the area itself.
            with np.errstate(all="ignore"):
                values = getattr(np, self.transform)(values)
        return np.where(np.isfinite(values), values, np.nan)

    def _view(self, grid: Grid, margin: int) -> tuple[int, View, range]:
        """Of the grid with at least this margin. Loading has given the layer's warnings already."""
        with _LOCK:
            if not (self._kept and self._kept[1] >= margin and self._kept[0].same_cells(grid)):
                rows = range(-margin, grid.rows + margin)
                if grid.crs.is_geographic:
                    poles = [int((grid.north - pole) / grid.dy + 1e-6) for pole in (90, -90)]
                    rows = range(
                        max(rows.start, min(poles[0], 0)), min(rows.stop, max(poles[1], grid.rows))
                    )
                wide = grid.window(rows, range(-margin, grid.columns + margin))
                with without_warnings():
                    layer = self.layer
                    view = (
                        align(layer, wide, None)
                        if isinstance(layer, Layer)
                        else measured(layer, wide, None)
                    )
                self._kept = grid, margin, view, rows
            return self._kept[1:]
