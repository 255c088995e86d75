"""Footprints against known truths, on real sources, and against the clock.

python -m benchmarks.footprints [planted] [points] [noise] [sources] [plains] [mountains] [speed]
"""

import os
import runpy
import statistics
import sys
import time
import warnings
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage, signal

import rastersar
from benchmarks import planted, reference
from benchmarks.scale import cells, repeats
from rastersar.bundle import bundled

NO2 = f"no2={reference.FOLDER}/no2-six-year/omno2d_2010-2017.nc"
_SOURCES = reference.FOLDER / "sources"
_STATIONS = [NO2, f"{_SOURCES}/omi-plants/plants.csv,field=capacity_mw"]
_FIVE = f"{_SOURCES}/lusatia/plants.csv,field=nox_kt"
# The layers and the bounds. The first two are bundled.
SOURCES = {
    "Matimba": (
        [bundled("matimba_no2.tif"), f"{bundled('matimba_plants.csv')},field=nox_kt"],
        None,
    ),
    "Lusatia": (
        [bundled("lusatia_no2.tif"), f"{bundled('lusatia_sources.csv')},field=nox_kt"],
        None,
    ),
    "Lusatia on five stations": ([bundled("lusatia_no2.tif"), _FIVE], None),
    "Their part alone": ([_SOURCES / "lusatia/no2_plants.tif", _FIVE], None),
    "Bradford": ([_SOURCES / f"bradford-nox/{n}.tif" for n in ("nox", "local_in")], None),
    "Bradford's roads": ([_SOURCES / f"bradford-nox/{n}.tif" for n in ("nox", "roads_in")], None),
    "Highveld": (_STATIONS, (24, -30, 33, -22)),
    "Four Corners": (_STATIONS, (-114, 34, -106, 42)),
    "Gulf": (_STATIONS, (45, 23, 52, 30)),
    "Los Angeles": ([_SOURCES / f"los-angeles-heat/{n}.tif" for n in ("lst", "ndvi")], None),
}
PLAINS = {
    "Po": (6, 43, 14, 48),
    "North China": (111, 31, 121, 40),
    "Ganges": (75, 22, 88, 31),
    "Rhine": (1, 48, 11, 55),
    "Ohio": (-92, 36, -80, 45),
    "Pearl River": (109, 20, 118, 27),
    "Tigris": (41, 29, 50, 37),
}
# Degrees added to a plain's west, south, east and north, for its five boxes.
_BOXES = np.array([(0, 0, 0, 0), (-1, -1, 1, 1), (1, 0, 1, 1), (-1, -1, -1, 0), (-2, 0, 2, 0.5)])


def answer(stack: xr.Dataset) -> pd.Series:
    """Of the second layer on the first."""
    response, source = stack
    model = rastersar.fit(stack, response, form="auto", bootstrap=0)
    figures = rastersar.effects(model).loc[source, ["total", "total_low", "total_high"]].to_dict()
    attrs = rastersar.footprint(model, source).attrs
    figures |= {key: attrs[key] for key in ("verdict", "half_distance", "bearing")}
    return pd.Series(figures | {"r2": model.diagnostics["predicted_r2"]})


def source(name: str) -> xr.Dataset:
    layers, bounds = SOURCES[name]
    return rastersar.load(layers, bounds=bounds)


def plain(name: str) -> pd.DataFrame:
    """NO2 on population, in five overlapping boxes."""
    layers = [NO2, reference.mexico_layers()[2]]
    boxes = (rastersar.load(layers, bounds=tuple(box)) for box in PLAINS[name] + _BOXES)
    return pd.DataFrame(map(answer, boxes))


@cache
def _terrain(everywhere: bool) -> xr.Dataset:
    _, temperature, _, elevation, _ = reference.mexico_layers()
    near = [bundled("temperature.nc"), bundled("elevation.tif")]
    return rastersar.load([temperature, elevation] if everywhere else near)


def mountain(seed: int, everywhere: bool = True) -> pd.Series:
    """Temperature on elevation, in a random box of 6 to 16 degrees a side with rough terrain."""
    rng, stack = np.random.default_rng([seed, 19]), _terrain(everywhere)
    while True:
        sides = rng.integers(24, 65, 2)
        top, left = rng.integers(np.subtract(stack["elevation"].shape, sides))
        box = stack.isel(y=slice(top, top + sides[0]), x=slice(left, left + sides[1]))
        land = box["temperature"].notnull()
        if land.mean() > 0.8 and box["elevation"].where(land).std() > 400:
            return answer(box)


def noisy(seed: int) -> pd.Series:
    """A local effect of population, a smooth field or terrain, whose layer then gets noise."""
    rng, problem = np.random.default_rng([seed, 20]), planted.case("none", seed // 3)
    smooth = ndimage.gaussian_filter(rng.normal(size=problem.source.shape), rng.uniform(1, 4))
    terrain = planted.case("none", 3 * seed + 1).response
    acting = (problem.source, smooth, terrain)[seed % 3]
    acting = acting / np.nanstd(acting)
    seen = acting + rng.choice([0.3, 0.5, 1]) * rng.normal(size=acting.shape)
    return answer(planted.Case(problem.response + acting, seen, problem.kernel).stack())


def _table(rows: pd.DataFrame) -> str:
    table = rows.groupby("kind", sort=False).apply(planted.summary)
    for name, kinds in (("staying", planted.STAYING), ("spreading", planted.SPREADING)):
        table.loc[f"all {name}"] = planted.summary(rows[rows.index.isin(kinds)])
    return table.round(2).to_string()


def _show_planted() -> None:
    print(_table(planted.scores(tuple(planted.KINDS), range(repeats(24)))))
    rows = planted.scores(tuple(planted.KINDS), range(repeats(24)), answer=planted.by_gaussian)
    print("Least squares with a searched Gaussian:", *_table(rows).splitlines()[-2:], sep="\n")


def _show_points() -> None:
    print(_table(planted.scores(tuple(planted.KINDS), range(repeats(12)), points=True)))


def _show_noise() -> None:
    print(
        pd.DataFrame(map(noisy, range(repeats(90)))).verdict.value_counts(normalize=True).round(2)
    )


def _show_sources() -> None:
    names = list(SOURCES)[: None if reference.FOLDER.is_dir() else 2]
    print(
        pd.DataFrame({n: answer(source(n)) for n in names}).T.to_string(
            float_format="{:.3g}".format
        )
    )


def _show_plains() -> None:
    for name in PLAINS if reference.FOLDER.is_dir() else ():
        boxes = plain(name)
        print(
            f"{name}: totals differ {boxes.total.max() / boxes.total.min():.2f} times, intervals "
            f"overlap: {boxes.total_low.max() < boxes.total_high.min()},",
            boxes.verdict.value_counts().to_dict(),
        )


def _show_mountains() -> None:
    boxes = pd.DataFrame(mountain(seed, reference.FOLDER.is_dir()) for seed in range(repeats(100)))
    print(boxes.verdict.value_counts().to_dict(), (1000 * boxes.total).quantile([0.1, 0.5, 0.9]))


def _seconds(work: Callable[[], object], runs: int = 1) -> float:
    times = []
    for _ in range(runs):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def large(side: int, covariates: int) -> xr.Dataset:
    """The first covariate has a plume, and the others act locally."""
    local = [0, *[1] * (covariates - 1)]
    stack = rastersar.simulate(
        rastersar.Stencil.rook(0.8), shape=(side, side), coefficients=[0] * covariates, local=local
    )
    plume = planted.KINDS["chimney"](6, 1)
    stack["response"] += 10 * signal.fftconvolve(stack["x1"].values, plume, "same")
    return stack


def _show_speed() -> None:
    """RASTERSAR_PEER may name a script with a function `fit(response, source)`, to time beside."""
    auto = partial(rastersar.fit, response="response", form="auto")
    works = {"auto": lambda c: auto(c.stack()), "a searched Gaussian": planted.by_gaussian}
    if peer := os.environ.get("RASTERSAR_PEER"):
        fit = runpy.run_path(peer)["fit"]
        works[Path(peer).name] = lambda c: fit(c.response, c.source)
    cases = [planted.case(kind, seed) for kind in planted.KINDS for seed in range(repeats(3))]
    times = [{name: _seconds(partial(work, c)) for name, work in works.items()} for c in cases]
    print("80 x 80, median seconds:", pd.DataFrame(times).median().round(3).to_dict())
    for covariates in (1, 4):
        for side in (316, 1000, 3162):
            stack, runs = large(cells(side), covariates), repeats(3 if side < 2000 else 1)
            ours = _seconds(partial(auto, stack), runs)
            lag = _seconds(partial(rastersar.fit, stack, "response"), runs)
            print(
                f"{side} x {side}, {covariates} covariates: {ours:.2f} s, {ours / lag:.1f} lag fits"
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore", rastersar.RasterSARWarning)
    parts = "planted", "points", "noise", "sources", "plains", "mountains", "speed"
    for part in sys.argv[1:] or parts:
        globals()[f"_show_{part}"]()
