"""Counts, yes or no, and stations: against planted footprints, real layers, and the clock.

python -m benchmarks.responses planted [RUNS] | real | stations [RUNS] | plume [RUNS] | speed
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage, signal
from scipy.spatial.distance import cdist
from scipy.special import expit

import rastersar
from benchmarks import footprints, planted, reference
from benchmarks.scale import cells, repeats

RESPONSES = ("count", "sparse count", "binary", "stations")
STATIONS = 300
SETS = {
    "bci-trees": ("count", "trees", "elevation", "slope"),
    "guadeloupe": ("binary", "deforested", "dist_edge", "dist_road", "altitude"),
}
BOXES = {
    "Mexico": (-112, 20, -96, 34),
    "Europe": (0, 42, 20, 55),
    "eastern USA": (-100, 30, -75, 45),
    "India": (70, 15, 90, 32),
    "China": (105, 25, 122, 42),
}


def as_stations(stack: xr.Dataset, count: int, rng: np.random.Generator) -> xr.Dataset:
    """The first layer at that many cells, read back as a table of points would be."""
    import geopandas

    response, *covariates = stack
    table = stack.to_dataframe().dropna().reset_index()
    table = table.iloc[rng.choice(len(table), count, replace=False)]
    places = geopandas.points_from_xy(table.x, table.y)
    points = geopandas.GeoDataFrame(
        {"value": table[response].values}, geometry=places, crs=stack.rio.crs
    )
    layers = {response: (points, "field=value,measure=mean")}
    return stack.assign(
        {response: rastersar.load(layers | {n: stack[n] for n in covariates})[response]}
    )


def planted_answer(response: str, kind: str, seed: int, points: bool = False) -> dict:
    """Behind the link, the signal and the background are each half a unit strong for counts.

    For yes or no they are 1 and 0.7, and the truth is the planted effect, which is given the
    background.
    """
    problem, rng = planted.case(kind, seed, points), np.random.default_rng([seed, 1])
    stack, sea, truth = problem.stack(), np.isnan(problem.response), problem.kernel.sum()
    effect, background = (
        problem.effect - problem.effect.mean(),
        np.nan_to_num(problem.response - problem.effect),
    )
    if points and response != "stations":  # A peak of 5, where that of the plume would be 20.
        effect, truth = (5 / (effect.max() or 1) * own for own in (effect, truth))
    if response == "stations":
        stack, family = as_stations(stack, STATIONS, rng), "normal"
    elif response == "binary":
        values, family = rng.random(sea.shape) < expit(effect + 0.7 * background - 0.5), "binary"
    else:
        level, family, truth = np.log(2 if response == "count" else 0.2), "count", truth / 2
        values = rng.poisson(np.exp(level + (effect + background) / 2))
    if family != "normal":
        stack["response"][:] = np.where(sea, np.nan, values)
    model = rastersar.fit(stack, "response", family=family, bootstrap=0, radius=1)
    total = rastersar.effects(model).loc["source"]
    return {
        "error": abs(total.total / truth - 1) if truth else np.nan,
        "covered": total.total_low <= truth <= total.total_high,
        "spreads": rastersar.footprint(model, "source").attrs["verdict"] == "spreads",
    }


def planted_scores(response: str, seeds: range, points: bool = False) -> dict:
    spreading, staying = (
        pd.DataFrame([planted_answer(response, k, seed, points) for k in kinds for seed in seeds])
        for kinds in (planted.SPREADING, planted.STAYING)
    )
    return {
        "median error": spreading.error.median(),
        "covered": spreading.covered.mean(),
        "seen to spread": spreading.spreads.mean(),
        "covered, no spread": staying.covered.mean(),
        "false spillover": staying.spreads.mean(),
    }


def real_set(name: str) -> tuple[xr.Dataset, str]:
    family, *layers = SETS[name]
    return rastersar.load([f"{reference.FOLDER}/sources/{name}/{n}.tif" for n in layers]), family


def station_set(name: str) -> tuple[xr.Dataset, int]:
    """A whole field and its covariate, and how many of its cells are to be stations."""
    if name.startswith("Bradford"):
        layers = "nox", "roads_in" if "roads" in name else "local_in"
        return rastersar.load(
            [f"{reference.FOLDER}/sources/bradford-nox/{n}.tif" for n in layers]
        ), 100
    layers = [
        f"no2={reference.FOLDER}/no2-six-year/omno2d_2010-2017.nc",
        reference.mexico_layers()[2],
    ]
    return rastersar.load(layers, bounds=BOXES[name]), STATIONS


def ordinary_kriging(stations: np.ndarray, values: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """With the likeliest exponential covariance and nugget. It shares no code with the product."""
    distances, fits = cdist(stations, stations), []
    for reach in np.geomspace(1, 200, 14):
        for nugget in (1e-4, 0.02, 0.1, 0.3, 1):
            covariance = np.exp(-distances / reach) + nugget * np.eye(len(values))
            factor = np.linalg.cholesky(covariance)
            white, ones = np.linalg.solve(factor, np.column_stack([values, 0 * values + 1])).T
            mean = white @ ones / (ones @ ones)
            loss = len(values) * np.log(np.sum((white - mean * ones) ** 2)) / 2
            fits.append((loss + np.log(np.diag(factor)).sum(), reach, mean, covariance))
    _, reach, mean, covariance = min(fits, key=lambda fit: fit[0])
    weights = np.linalg.solve(covariance, values - mean)
    return mean + np.exp(-cdist(targets, stations) / reach) @ weights


def station_scores(whole: xr.Dataset, count: int, seed: int) -> dict:
    """At the cells that are no stations. The buffer's radius is the best at those very cells."""
    response, covariate = whole
    stack = as_stations(whole, count, np.random.default_rng(seed))
    truth, source, at = (
        whole[response].values,
        whole[covariate].values,
        stack[response].notnull().values,
    )
    others = np.isfinite(truth + source) & ~at

    def error(values: np.ndarray) -> float:
        return np.sqrt(np.mean((values - truth[others]) ** 2))

    def by_buffer(radius: float) -> np.ndarray:
        disc = np.hypot(*np.mgrid[-24:25, -24:25]) <= radius
        sums = signal.fftconvolve(np.nan_to_num(source), disc, "same")
        return np.polyval(np.polyfit(sums[at], truth[at], 1), sums[others])

    model = rastersar.fit(stack, response)
    filled, se = (
        rastersar.predict(model, stack, k).values[others] for k in ("filled", "filled_se")
    )
    buffers = [error(by_buffer(radius)) for radius in (0, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24)]
    kriged = ordinary_kriging(np.argwhere(at), truth[at], np.argwhere(others))
    return {
        "over buffer": error(filled) / min(buffers),
        "over kriging": error(filled) / error(kriged),
        "covered": np.mean(np.abs(filled - truth[others]) <= 1.96 * se),
    }


def plume_at_stations(count: int, seeds: range) -> pd.Series:
    """Matimba's narrow plume, seen at that many random cells. The image's excess sums to 860."""
    whole = footprints.source("Matimba")
    stacks = (as_stations(whole, count, np.random.default_rng(seed)) for seed in seeds)
    rows = pd.DataFrame(map(footprints.answer, stacks))
    shares = {name: np.mean(rows.verdict == name) for name in ("spreads", "undecided", "local")}
    return pd.Series(
        shares | {"covered": np.mean((rows.total_low < 860) & (rows.total_high > 860))}
    )


def speed(side: int) -> dict:
    """Seconds for the same plume and background, as measurements and as counts."""
    rng = np.random.default_rng(0)
    source = rng.exponential(size=(side, side)) ** 3
    signal_, field = (
        ndimage.gaussian_filter(a, 4) for a in (source, rng.normal(size=source.shape))
    )
    predictor = sum(0.5 * (part - part.mean()) / part.std() for part in (signal_, field))
    responses = {
        "normal": predictor + rng.normal(size=source.shape),
        "count": rng.poisson(np.exp(predictor)),
    }
    stack, seconds = rastersar.simulate({}, shape=source.shape), {}
    stack["x1"][:] = source
    for family, values in responses.items():
        stack["response"][:], times = values, []
        for _ in range(repeats(3)):
            start = time.perf_counter()
            model = rastersar.fit(stack, "response", form="auto", family=family)
            times.append(time.perf_counter() - start)
        seconds[family] = min(times)
        print(family, model.coefficients.estimate.iloc[0], "for a truth of", 0.5 / signal_.std())
    return seconds


def main(part: str, runs: str = "12", first: str = "300") -> None:
    """The method was chosen on earlier seeds than these."""
    seeds = range(int(first), int(first) + repeats(int(runs)))
    if part == "speed":
        print(speed(cells(1000)))
    elif part == "planted":
        table = pd.DataFrame({response: planted_scores(response, seeds) for response in RESPONSES})
        print(table.T.round(2).to_string())
    elif part == "plume":
        print(pd.DataFrame({n: plume_at_stations(n, seeds) for n in (150, 300, 600)}).T.round(2))
    elif not reference.FOLDER.is_dir():
        print(f"Nothing to score: {reference.ABSENT}.")
    elif part == "real":
        for name in SETS:
            stack, family = real_set(name)
            print(rastersar.fit(stack, SETS[name][1], family=family).coefficients.to_string())
            print(rastersar.compare(stack, SETS[name][1], family=family).to_string())
    else:
        for name in ("Bradford", "Bradford, roads", *BOXES):
            whole, count = station_set(name)
            rows = pd.DataFrame([station_scores(whole, count, seed) for seed in seeds])
            print(name, rows.agg(["median", "min", "max"]).round(3).to_string(), sep="\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", rastersar.RasterSARWarning)
    main(*sys.argv[1:])
