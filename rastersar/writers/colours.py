"""Colour scales, which figures and QGIS styles share."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rastersar.core.classes import Legend
from rastersar.writers.sheets import Survey

SEQUENTIAL = "viridis"
DIVERGING = "RdBu_r"
COVARIATE = "cividis"
BACKDROP = "Greys"  # Under a footprint.
WEIGHT = "magma_r"
INK = "#0072b2"
ZONE_COLOURS = {"source": "#222222", "receptor": "#00629b"}
_MEDIAN_SHADE = 0.2  # How far along its colours a field's median lies, at least.
_LEAST_POWER = 0.4


@dataclass(frozen=True)
class Scale:
    colours: str
    low: float
    high: float
    classes: tuple[tuple[int, str, str], ...] = ()  # The code, label and colour of each.
    power: float = 1  # Below 1, low values get more of the colours, as in matplotlib's PowerNorm.

    def stops(self, count: int = 17) -> list[tuple[float, str]]:
        """Values at evenly spaced colours, with those colours."""
        shares = np.linspace(0, 1, count)
        values = self.low + shares ** (1 / self.power) * (self.high - self.low)
        return list(zip(values.tolist(), _shades(self.colours, shares), strict=True))

    def opacity(self, value: float) -> float:
        return 1

    def holds(self, survey: Survey) -> bool:
        """Would most of another raster be told apart on this scale?"""
        values = survey.preview[~np.isnan(survey.preview)]
        inside = np.count_nonzero((values >= self.low) & (values <= self.high))
        return bool(inside >= 0.8 * values.size)


@dataclass(frozen=True)
class OverlayScale(Scale):
    """Red above 0 and blue below, by the root of the size. It fades out towards 0."""

    def stops(self, count: int = 17) -> list[tuple[float, str]]:
        roots = np.linspace(np.sign(self.low), np.sign(self.high), count)
        values = roots * np.abs(roots) * max(self.high, -self.low)
        return list(zip(values.tolist(), _shades(self.colours, 0.5 + 0.45 * roots), strict=True))

    def opacity(self, value: float) -> float:
        return min(3 * math.sqrt(abs(value) / max(self.high, -self.low)), 0.9)


def overlay_scale(footprint: np.ndarray) -> Scale:
    """It leaves out the source's own cell, which would often swamp it."""
    others = np.delete(footprint, footprint.size // 2)
    values = others if others.any() else footprint
    top = float(np.abs(values).max()) or 1.0
    low = -top if values.min() < -0.02 * top else 0
    return OverlayScale(DIVERGING, low, top if values.max() > 0.02 * top or not low else 0)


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


def field_scale(survey: Survey) -> Scale:
    """For the response, whose peaks are what a reader looks for: it holds all but the top 0.1%.

    A long tail bends the scale, so that the background keeps its contrast too. What the most bent
    scale cannot hold is left out.
    """
    values = survey.preview[~np.isnan(survey.preview)]
    low, middle, high = (
        np.percentile(values, [0.5, 50, 99.9]).tolist() if values.size else (0, 0, 0)
    )
    if middle <= low:
        return robust_scale(survey)
    high = min(high, low + (middle - low) / _MEDIAN_SHADE ** (1 / _LEAST_POWER))
    share = (middle - low) / (high - low)
    power = np.log(_MEDIAN_SHADE) / np.log(share) if share < _MEDIAN_SHADE else 1
    return Scale(SEQUENTIAL, low, high, power=float(power))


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
    """About zero. Like `amount_scale`, it holds the cells with most of the change."""
    values = np.nan_to_num(survey.preview)
    values = values if values.any() else np.array([survey.low, survey.high])  # It may skip a point.
    amounts = amount_scale(values)
    reach = max(amounts.high, -amounts.low)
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
