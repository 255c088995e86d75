"""Known footprints planted in real fields, from the bundled layers. No model of ours makes them.

The source is real population, which goes on beyond the area where the fit cannot see it, or one or
two points. The background is an unrelated real field. Several kernels are of no shape that the
estimator has.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage, optimize, signal

import rastersar
from rastersar.bundle import bundled

SIDE, REACH = 80, 24
SOUTH, EAST = np.mgrid[-REACH : REACH + 1, -REACH : REACH + 1]
DISTANCE = np.hypot(SOUTH, EAST)


def _axes(bearing: float) -> tuple[np.ndarray, np.ndarray]:
    """Cells downwind of the source, and across the wind."""
    east, north = np.sin(bearing), np.cos(bearing)
    return EAST * east - SOUTH * north, EAST * north + SOUTH * east


def _chimney(length: float, bearing: float) -> np.ndarray:
    """The textbook Gaussian plume: it widens in proportion to the distance, and decays."""
    along, across = _axes(bearing)
    width = 0.7 + 0.25 * along.clip(0)
    downwind = np.exp(-along.clip(0) / length - along.clip(None, 0) ** 2)
    return _unit(downwind * np.exp(-((across / width) ** 2) / 2) / width)


def _valley(length: float, bearing: float) -> np.ndarray:
    along, across = _axes(bearing)
    return np.exp(-np.hypot(along, 2.5 * across) / (0.8 * length))


def _touchdown(length: float, bearing: float) -> np.ndarray:
    along, across = _axes(bearing)
    return np.exp(-((along - length) ** 2 + across**2) / 8)


def _unit(kernel: np.ndarray) -> np.ndarray:
    kernel = kernel * (DISTANCE <= REACH)
    return kernel / (kernel.sum() or 1)


# By name: the kernel for a length in cells and a bearing in radians. The first four do not spread.
KINDS = {
    "none": lambda length, bearing: 0 * DISTANCE,
    "local": lambda length, bearing: 1.0 * (DISTANCE == 0),
    "blurred": lambda length, bearing: np.exp(-(DISTANCE**2) / 1.2),
    "shifted": lambda length, bearing: 1.0 * ((EAST == 1) & (SOUTH == 0)),
    "chimney": _chimney,
    "two winds": lambda length, b: 2 * _chimney(length, b) + _chimney(length, b + 1.5),
    "touchdown": _touchdown,
    "exponential": lambda length, bearing: np.exp(-2 * DISTANCE / length),
    "buffer": lambda length, bearing: 1.0 * (length >= DISTANCE),
    "valley": _valley,
    "half local": lambda length, b: (DISTANCE == 0) + _unit(np.exp(-2 * DISTANCE / length)),
}
STAYING = ("none", "local", "blurred", "shifted")
SPREADING = tuple(kind for kind in KINDS if kind not in STAYING)


@dataclass(frozen=True)
class Case:
    response: np.ndarray
    source: np.ndarray
    kernel: np.ndarray
    effect: np.ndarray | float = 0.0  # The part of the response that the source makes.

    @property
    def bearing(self) -> float:
        """That of the kernel's centre of mass, if that is over two cells from the source."""
        east, south = ((_unit(self.kernel) * axis).sum() for axis in (EAST, SOUTH))
        return np.degrees(np.arctan2(east, -south)) % 360 if np.hypot(east, south) > 2 else np.nan

    def stack(self) -> xr.Dataset:
        stack = rastersar.simulate({}, shape=self.source.shape).rename(x1="source")
        stack["response"][:], stack["source"][:] = self.response, self.source
        return stack


@cache
def layer(text: str, resolution: float | None = None) -> np.ndarray:
    name, _, keys = text.partition(",")
    stack = rastersar.load(f"{bundled(name)},{keys}".rstrip(","), resolution=resolution)
    return next(iter(stack.values())).values


def crop(values: np.ndarray, side: int, rng: np.random.Generator) -> np.ndarray:
    """Somewhere on land, turned at random."""
    while True:
        top, left = (rng.integers(size - side + 1) for size in values.shape)
        part = values[top : top + side, left : left + side]
        if np.isfinite(part).mean() > 0.9 and np.mean(part == np.nanmin(part)) < 0.9:
            return np.rot90(part, rng.integers(4))


def case(kind: str, seed: int, points: bool = False) -> Case:
    """The signal's standard deviation is that of the background, or half of it for `points`."""
    rng = np.random.default_rng([seed, list(KINDS).index(kind), points])
    wide = np.nan_to_num(crop(layer("population.tif,resampling=sum", 0.15), SIDE + 2 * REACH, rng))
    if points:
        wide = np.zeros(wide.shape)
        places = rng.integers(REACH + 15, REACH + SIDE - 15, (2, 1 + seed % 2))
        wide[tuple(places)] = rng.uniform(1, 2, places.shape[1])
    kernel = _unit(KINDS[kind](rng.uniform(3.5, 6.5), rng.uniform(0, 2 * np.pi)))
    effect = signal.fftconvolve(wide, kernel, "valid")
    scale = (0.5 if points else 1) / (effect.std() if kernel.any() else 1)
    field = crop(layer(("haze.tif", "elevation.tif", "temperature.nc")[seed % 3]), SIDE, rng)
    response = scale * effect + (field - np.nanmean(field)) / np.nanstd(field)
    return Case(response, wide[REACH:-REACH, REACH:-REACH], scale * kernel, scale * effect)


def by_footprint(problem: Case) -> dict:
    model = rastersar.fit(problem.stack(), "response", form="auto", bootstrap=0)
    effect, attrs = (
        rastersar.effects(model).loc["source"],
        rastersar.footprint(model, "source").attrs,
    )
    answer = {"total": effect.total, "low": effect.total_low, "high": effect.total_high}
    return answer | {"verdict": attrs["verdict"], "bearing": attrs["bearing"]}


def by_gaussian(problem: Case) -> dict:
    """Least squares on the source under the Gaussian that fits best, as people do today."""
    known = np.isfinite(problem.response)
    y = problem.response[known] - problem.response[known].mean()

    def line(width: float) -> tuple[float, float, float]:
        x = ndimage.gaussian_filter(problem.source, width, mode="nearest")[known]
        x -= x.mean()
        squares = y @ y - (x @ y) ** 2 / (x @ x)
        return squares, x @ y / (x @ x), np.sqrt(squares / len(y) / (x @ x))

    width = optimize.minimize_scalar(lambda w: line(w)[0], bounds=(0.1, 20)).x
    _, total, se = line(width)
    verdict = "spreads" if width > 1.2 and abs(total) > 2 * se else "local"
    answer = {"total": total, "low": total - 1.96 * se, "high": total + 1.96 * se}
    return answer | {"verdict": verdict, "bearing": np.nan}


def scores(kinds: tuple, seeds: range, points: bool = False, answer=by_footprint) -> pd.DataFrame:
    """A row for each run."""
    rows = []
    for kind in kinds:
        for seed in seeds:
            problem = case(kind, seed, points)
            found, truth = answer(problem), problem.kernel.sum()
            directed = np.isfinite(problem.bearing)
            rows.append(
                {
                    "kind": kind,
                    "error": abs(found["total"] / truth - 1) if truth else np.nan,
                    "width": (found["high"] - found["low"]) / truth if truth else np.nan,
                    "turned": abs((found["bearing"] - problem.bearing + 180) % 360 - 180),
                    "covered": found["low"] <= truth <= found["high"],
                    "spreads": found["verdict"] == "spreads",
                    "local": found["verdict"] == "local",
                    "bearing": np.isfinite(found["bearing"]) if directed else np.nan,
                    "false bearing": np.nan if directed else np.isfinite(found["bearing"]),
                }
            )
    return pd.DataFrame(rows).set_index("kind").astype(float)


def summary(rows: pd.DataFrame) -> pd.Series:
    """Medians of the first three columns, and shares of runs for the rest."""
    return pd.concat([rows.iloc[:, :3].median(), rows.iloc[:, 3:].mean()])
