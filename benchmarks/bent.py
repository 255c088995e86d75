"""Known curves, and known effects by region, planted in the bundled layers as in planted.py."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import signal

from benchmarks import planted
from benchmarks.planted import REACH, SIDE

NOISE = 0.6  # The background's standard deviation, over the signal's.
LAYERS = {"people": ("population.tif,resampling=sum", 0.15), "height": ("elevation.tif", None)}
# Each takes the layer over a high quantile of it.
CURVES = {
    "straight": ("people", lambda x: x),
    "saturating": ("people", lambda x: x / (x + 0.5)),
    "hump": ("height", lambda x: 1 / (1 + (4 * (x - 0.6)) ** 2)),
    "threshold": ("height", lambda x: (x - 0.6).clip(0)),
}
KINDS = (
    *((curve, "local") for curve in CURVES),
    ("straight", "chimney"),
    ("saturating", "chimney"),
    ("threshold", "exponential"),
)


@dataclass(frozen=True)
class Case:
    """`effect` is the map that `source` makes. `curve` gives the total effect of its values."""

    response: np.ndarray
    source: np.ndarray
    effect: np.ndarray
    curve: Callable[[np.ndarray], np.ndarray] | None = None

    def stack(self) -> xr.Dataset:
        return planted.Case(self.response, self.source, np.zeros(1)).stack()


def _background(seed: int, rng: np.random.Generator) -> np.ndarray:
    field = planted.crop(planted.layer(("haze.tif", "temperature.nc")[seed % 2]), SIDE, rng)
    return NOISE * (field - np.nanmean(field)) / np.nanstd(field)


def _source(name: str, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """With a margin, and without."""
    wide = np.nan_to_num(planted.crop(planted.layer(*LAYERS[name]), SIDE + 2 * REACH, rng)).clip(0)
    return wide, wide[REACH:-REACH, REACH:-REACH]


def case(curve: str, footprint: str, seed: int) -> Case:
    rng = np.random.default_rng([seed, KINDS.index((curve, footprint))])
    name, shape = CURVES[curve]
    wide, source = _source(name, rng)
    high = np.quantile(source[source > 0], 0.9)
    kernel = planted.KINDS[footprint](rng.uniform(3.5, 6.5), rng.uniform(0, 2 * np.pi))
    effect = signal.fftconvolve(shape(wide / high), kernel / kernel.sum(), "valid")
    sd = effect.std()
    return Case(
        effect / sd + _background(seed, rng), source, effect / sd, lambda x: shape(x / high) / sd
    )


def by_region(seed: int, contrast: float) -> tuple[Case, np.ndarray]:
    """Also gives the map of the slope, which is higher by `contrast` on a hill of its own."""
    rng = np.random.default_rng([seed, len(KINDS)])
    source, places = _source("height", rng)[1], np.indices((SIDE, SIDE)) / SIDE
    squares = ((places - rng.uniform(0.2, 0.8, (2, 1, 1))) ** 2).sum(axis=0)
    slope = (1 + contrast * np.exp(-squares / 0.15)) / source.std()
    effect = slope * (source - source.mean())
    return Case(effect + _background(seed, rng), source, effect), slope
