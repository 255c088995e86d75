"""The dates of an attribution, as far as they must be worked one by one."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rastersar.core.arrays import Floats, Raster
from rastersar.core.families import Family
from rastersar.core.patches import Box, Patch
from rastersar.core.series import on_date
from rastersar.core.tiles import Tiles
from rastersar.terms.sources import Source


@dataclass(frozen=True, eq=False)
class Periods:
    """`excess` is the covariate above its baseline, and NaN outside the area.

    `weights` multiply what each cell receives. Without them, all cells of the area count alike.
    With a `family`, they are the means behind its link, from which each source takes its part.
    """

    excess: Source
    weights: Raster | None = None
    family: Family | None = None

    @classmethod
    def of(cls, excess: Source, weights: Raster | None, family: Family | None = None) -> "Periods":
        """Dates with the same cells and no weights are as good as their mean, but for a curve
        or a wind."""
        if weights is None and excess.raster.ndim == 3 and not (excess.start or excess.wind):
            holes = np.isnan(excess.raster)
            if (holes == holes[0]).all():
                return cls(Source(excess.raster.mean(axis=0), excess.beyond))
        return cls(excess, weights, family)

    @property
    def tiles(self) -> Tiles:
        return Tiles([self.excess.raster, *([] if self.weights is None else [self.weights])])

    def __len__(self) -> int:
        return max(self.tiles.dates, 1)

    def __iter__(self) -> Iterator["Periods"]:
        """Each without dates."""
        if not self.tiles.dates:
            yield self
        for date in range(self.tiles.dates):
            weights = None if self.weights is None else on_date(self.weights, date)
            yield Periods(self.excess.on(date), weights, self.family)

    def weights_on(self, box: Box) -> Patch:
        """Of one date, and 0 outside the area."""
        layers: Floats = self.tiles.window(*box.slices)
        return Patch(np.nan_to_num(layers[1:].prod(axis=0)) * ~np.isnan(layers[0]), box)
