"""Colour scales, which figures and QGIS styles share."""

from dataclasses import dataclass

import matplotlib
import numpy as np
from matplotlib.colors import to_hex

from rastersar.writers.sheets import Survey

SEQUENTIAL = "viridis"
DIVERGING = "RdBu_r"
COVARIATE = "cividis"
WEIGHT = "magma_r"


@dataclass(frozen=True)
class Scale:
    colours: str
    low: float
    high: float

    def stops(self, count: int = 17) -> list[tuple[float, str]]:
        """Evenly spaced values, with their colours."""
        ramp = matplotlib.colormaps[self.colours]
        shares = np.linspace(0, 1, count).tolist()
        return [
            (self.low + share * (self.high - self.low), to_hex(ramp(share))) for share in shares
        ]

    def holds(self, found: Survey) -> bool:
        """Would most of another raster be told apart on this scale?"""
        values = found.preview[~np.isnan(found.preview)]
        inside = np.count_nonzero((values >= self.low) & (values <= self.high))
        return bool(inside >= 0.8 * values.size)


def robust_scale(found: Survey, colours: str = SEQUENTIAL, diverging: bool = False) -> Scale:
    """From the 2nd to the 98th percentile, so that one city cannot swamp it.

    Zeros do not count towards the upper limit: counts and changes are often zero almost everywhere.
    A diverging scale holds 99% of the sizes.
    """
    values = found.preview[~np.isnan(found.preview)]
    if not values.size:
        values = np.nan_to_num([found.low, found.high])
    others = values[values != 0] if values.any() else values
    if diverging:
        # A change dies away smoothly, through values that are zero for every purpose.
        sizes = np.abs(others)
        reach = float(np.percentile(sizes[sizes >= 1e-4 * sizes.max()], 99)) or 1.0
        return Scale(colours, -reach, reach)
    low, high = float(np.percentile(values, 2)), float(np.percentile(others, 98))
    middle = float(np.median(others))
    if 0 < 10 * (middle - low) < high - low:
        high = max(float(np.percentile(others, 90)), low + 10 * (middle - low))  # A long tail.
    if high <= low:
        low, high = float(values.min()), float(values.max())
    return Scale(colours, low, high if high > low else low + (abs(low) or 1.0))


def change_scale(found: Survey, colours: str = DIVERGING) -> Scale:
    """It holds nearly all of the cells where a change is felt, however few they are."""
    sizes = np.abs(np.nan_to_num(found.preview))
    reach = float(np.percentile(sizes[sizes >= 0.03 * sizes.max()], 99.5)) or 1.0
    return Scale(colours, -reach, reach)
