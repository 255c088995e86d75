"""Colour scales, which figures and QGIS styles share."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rastersar.core.classes import Legend
from rastersar.writers.sheets import Survey

SEQUENTIAL = "viridis"
DIVERGING = "RdBu_r"
COVARIATE = "cividis"
WEIGHT = "magma_r"
INK = "#0072b2"
ZONE_COLOURS = {"source": "#222222", "receptor": "#00629b"}


@dataclass(frozen=True)
class Scale:
    colours: str
    low: float
    high: float
    classes: tuple[tuple[int, str, str], ...] = ()  # The code, label and colour of each.

    def stops(self, count: int = 17) -> list[tuple[float, str]]:
        """Evenly spaced values, with their colours."""
        shares = np.linspace(0, 1, count)
        values = self.low + shares * (self.high - self.low)
        return list(zip(values.tolist(), _shades(self.colours, shares), strict=True))

    def holds(self, survey: Survey) -> bool:
        """Would most of another raster be told apart on this scale?"""
        values = survey.preview[~np.isnan(survey.preview)]
        inside = np.count_nonzero((values >= self.low) & (values <= self.high))
        return bool(inside >= 0.8 * values.size)


def _shades(colours: str, places: np.ndarray) -> list[str]:
    import matplotlib.colors  # Late, so that it loads while figures are drawn aside.

    return [matplotlib.colors.to_hex(shade) for shade in matplotlib.colormaps[colours](places)]


def robust_scale(survey: Survey, colours: str = SEQUENTIAL, diverging: bool = False) -> Scale:
    """From the 2nd to the 98th percentile, so that one city cannot swamp it.

    Zeros do not count towards the upper limit: counts and changes are often zero almost everywhere.
    A diverging scale holds 99% of the sizes.
    """
    values = survey.preview[~np.isnan(survey.preview)]
    if not values.size:
        values = np.nan_to_num([survey.low, survey.high])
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


def scale_of(survey: Survey, attrs: Mapping[str, str], colours: str) -> Scale:
    """A layer of classes has its own colours, where its file gave any."""
    if not (legend := Legend.of(attrs)):
        return robust_scale(survey, colours)
    codes = np.unique(survey.preview[~np.isnan(survey.preview)]).astype(int).tolist()
    codes = sorted({*codes, *(code for code in legend.colours if survey.step > 1)})
    count = 10 if len(codes) <= 10 else 20
    spare = _shades(f"tab{count}", np.arange(count))
    own = len(set(map(legend.colours.get, codes))) > 1
    classes = (
        (code, legend.label(code), legend.colours.get(code) if own else None) for code in codes
    )
    entries = ((c, label, given or spare[i % count]) for i, (c, label, given) in enumerate(classes))
    return Scale(colours, 0, 1, tuple(entries))


def change_scale(survey: Survey, colours: str = DIVERGING) -> Scale:
    """It holds nearly all of the cells where a change is felt, however few they are."""
    sizes = np.abs(np.nan_to_num(survey.preview))
    reach = float(np.percentile(sizes[sizes >= 0.03 * sizes.max()], 99.5)) or 1.0
    return Scale(colours, -reach, reach)


def amount_scale(values: np.ndarray) -> Scale:
    """From zero. It holds the cells with most of the sum, so a peak cannot hide its plume."""
    values = np.nan_to_num(values)
    sizes = np.sort(np.abs(values), axis=None)
    summed = np.cumsum(sizes)
    top = min(1.5 * sizes[np.searchsorted(summed, 0.75 * summed[-1])], sizes[-1]) or 1.0
    below, above = -values[values < 0].sum(), values[values > 0].sum()
    if below <= 0.05 * above:
        return Scale("Reds", 0, top)
    return Scale("Blues_r", -top, 0) if above <= 0.05 * below else Scale(DIVERGING, -top, top)
