"""One date's response, in tiles that are taken as independent, and the model of its errors."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rastersar.core.arrays import Floats, Mask
from rastersar.core.patches import Box
from rastersar.covariance.lattice import Ordering
from rastersar.covariance.under_plumes import Cells, errors_under_plumes
from rastersar.covariance.vecchia import ErrorModel

_LOCAL = 6.0  # Cells over which the errors have one size. With fewer, an unlisted plume is noise.
# The most cells along a tile, among few sources and among many. A tile costs as the square of the
# plumes that reach it.
_SIDES, _FEW_SOURCES = (110, 40), 30


@dataclass(frozen=True, eq=False)
class Tile:
    box: Box
    known: Mask
    errors: ErrorModel

    def of(self, planes: Any) -> Any:
        """The known cells of (rows, columns, ...)."""
        return planes[self.box.slices][self.known]


class Image:
    """`values` are standardised, and NaN where they are not to be used."""

    def __init__(self, values: Floats, sources: int) -> None:
        self.values, self.known = values - np.nanmedian(values), ~np.isnan(values)
        rows, columns = (_parts(side, _SIDES[sources > _FEW_SOURCES]) for side in values.shape)
        boxes = (Box(down, across) for down in rows for across in columns)
        self._boxes = [box for box in boxes if self.known[box.slices].any()]
        self._cells = Cells([Ordering.of(self.known[box.slices]) for box in self._boxes])
        self.tiles = list[Tile]()

    def fit_errors(self, plumes: Floats, others: Floats | float = 0.0, rough: bool = False) -> None:
        """Of what the `plumes` and the `others` leave. A `rough` model is close to least squares,
        and so does not take a plume that is not yet fitted for background."""
        residuals, plumes = self._listed(self.values - plumes - others), self._listed(plumes)
        under = np.array([plumes.clip(0), 0 * plumes])
        models = errors_under_plumes(
            self._cells,
            residuals - residuals.mean(),
            under,
            None if rough else plumes.var(),
            _LOCAL,
        )
        pairs = zip(self._boxes, models, strict=True)
        self.tiles = [Tile(box, self.known[box.slices], errors) for box, errors in pairs]

    def _listed(self, plane: Floats) -> Floats:
        return np.concatenate([plane[box.slices][self.known[box.slices]] for box in self._boxes])

    def whitened(self, planes: Any) -> Floats:
        """(cells, fields) of (rows, columns, fields)."""
        return np.vstack([tile.errors.whiten(tile.of(planes)) for tile in self.tiles], dtype=float)

    def weighted(self, white: Floats) -> Floats:
        """The transpose of `whitened`, as (fields, rows, columns). Gaps are 0."""
        planes, start = np.zeros((white.shape[1], *self.known.shape)), 0
        for tile in self.tiles:
            own = white[start : (start := start + len(tile.errors.weights))]
            planes[(slice(None), *tile.box.slices)][:, tile.known] = tile.errors.transposed(own).T
        return planes


def _parts(side: int, most: int) -> list[range]:
    ends = np.linspace(0, side, 1 - (-side // most)).round().astype(int).tolist()
    return list(map(range, ends[:-1], ends[1:]))
