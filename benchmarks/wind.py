"""Emissions against known truths, and on real images.

python -m benchmarks.wind [scenes] [wrong] [real] [ddeq] [year]

`ddeq` needs RASTERSAR_DDEQ_PYTHON: a Python with ddeq 1.1, xarray 2025.1.2, rioxarray<0.20,
pandas<3 and numpy<2.3. `year` is left out by default, since it takes half an hour.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from pyproj import Transformer

import rastersar
from benchmarks import particles, reference
from benchmarks.scale import TRIAL, cells, repeats
from rastersar.bundle import bundled

WRONG = {
    "turned by 60 degrees": lambda wind: wind * np.exp(1j * np.pi / 3),
    "reversed": np.negative,
    "v flipped": np.conj,
}
KT_A_YEAR = 0.046 * 31.536  # Of NO2, in one mol/s.


def fitted(stack: xr.Dataset, **options) -> tuple[rastersar.Model, pd.DataFrame]:
    model = rastersar.fit(stack, "no2", **{"form": "auto", "wind": ("u", "v")} | options)
    return model, rastersar.emissions(model, stack, "plants")


def scores(scene: particles.Scene) -> pd.DataFrame:
    """A row for each listed plant."""
    stack, start = scene.stack(), time.perf_counter()
    model, table = fitted(stack)
    seconds, true = time.perf_counter() - start, scene.listed["true"].to_numpy()
    own, new = table[~table["unlisted"]], table[table["unlisted"]].geometry
    places = (new.x - particles.CORNER[0] + 1j * (particles.CORNER[1] - new.y)) / particles.CELL
    misses = np.abs(places.to_numpy() - scene.plants["place"].iloc[-1])
    return pd.DataFrame(
        {
            "error": abs(own["rate"] / true - 1),
            "list's error": abs(own["listed"] / true - 1),
            "width": (own["rate_high"] - own["rate_low"]) / true,
            "lifetime's error": abs(table.attrs["lifetime"] / scene.lifetime - 1),
            "seconds": seconds,
            "covered": (own["rate_low"] <= true) & (true <= own["rate_high"]),
            "found": (misses <= 2).any(),
            "false": (misses > 4).sum(),
            "warned": any("wind" in warning for warning in model.warnings),
        }
    )


def _summary(runs: list[pd.DataFrame]) -> pd.Series:
    """Medians of the first five columns, and means of the rest."""
    rows = pd.concat(runs).astype(float)
    return pd.concat([rows.iloc[:, :5].median(), rows.iloc[:, 5:].mean()])


def _scenes(dates: int, runs: int) -> list[particles.Scene]:
    return [
        particles.scene(seed, min(dates, 2) if TRIAL else dates) for seed in range(repeats(runs))
    ]


def scenes() -> None:
    rows = {
        f"{n} dates": _summary(list(map(scores, _scenes(n, runs))))
        for n, runs in ((1, 48), (12, 16))
    }
    print(pd.DataFrame(rows).T.round(2).to_string())


def wrong() -> None:
    given = _scenes(1, 16)
    rows = {
        name: _summary([scores(own.with_winds(f)) for own in given]) for name, f in WRONG.items()
    }
    print(pd.DataFrame(rows).T.round(2).to_string())
    lows = []
    for seed in range(repeats(16)):
        plants = particles.plants_of(np.random.default_rng(seed), 80, 8)
        plants.loc[0, "true"] = 0
        stack = particles.scene(seed, 1, plants=plants).stack()
        without = fitted(stack[["no2", "plants"]], wind=None)[1]
        lows.append([table["factor_low"][0] < 0.1 for table in (fitted(stack)[1], without)])
    print("A plant that is off reaches below 0.1, with and without a wind:", np.mean(lows, axis=0))


def bundled_set(name: str) -> xr.Dataset:
    plants = {"lusatia": "lusatia_sources.csv", "matimba": "matimba_plants.csv"}[name]
    wind = {part: f"{bundled(f'{name}_wind.nc')},var={part}" for part in "uv"}
    no2, plants = bundled(f"{name}_no2.tif"), f"{bundled(plants)},field=nox_kt"
    return rastersar.load({"no2": no2, "plants": plants, **wind})


def malta() -> xr.Dataset:
    folder = reference.FOLDER / "sources/malta-no2"
    layers = {name: f"{folder}/daily.nc,var={name},time=all" for name in ("no2", "u", "v")}
    return rastersar.load(layers | {"plants": f"{folder}/sources.csv,measure=count"})


def real() -> None:
    stacks = {name: bundled_set(name) for name in ("matimba", "lusatia")[: 1 if TRIAL else 2]}
    for name, stack in (stacks | ({"malta": malta()} if reference.FOLDER.is_dir() else {})).items():
        model, table = fitted(stack)
        hours = [round(table.attrs[f"lifetime{end}"], 1) for end in ("", "_low", "_high")]
        print(f"{name}: R2 {model.diagnostics['predicted_r2']:.2f}, lifetime {hours} h")
        shown = table.assign(kt_a_year=table["rate"] * KT_A_YEAR).drop(columns="geometry")
        print(shown.head(10).round(2).to_string(), table.attrs["doubts"], sep="\n")


def for_ddeq(path: Path, stack: xr.Dataset, table, lifetime: float, noise: float) -> None:
    """A source is a point, but for Berlin."""
    to_degrees = Transformer.from_crs(stack.rio.crs, 4326, always_xy=True).transform
    x, y = np.meshgrid(stack["x"], stack["y"])
    east, north = stack.rio.resolution()[0] / 2 * np.array([[-1, 1, 1, -1], [-1, -1, 1, 1]])
    lon, lat = to_degrees(x, y)
    lonc, latc = to_degrees(x[..., None] + east, y[..., None] + north)
    places, degrees = table.to_crs(stack.rio.crs).geometry, table.to_crs(4326).geometry
    at = {"x": xr.DataArray(places.x.values), "y": xr.DataArray(places.y.values)}
    winds = (stack["u"] + 1j * stack["v"]).sel(at, method="nearest").values.reshape(-1, len(table))
    np.savez(
        path, images=stack["no2"].values.reshape(-1, *x.shape), winds=winds, lifetime=lifetime,
        lon=lon, lat=lat, lonc=lonc, latc=latc, source_lon=degrees.x, source_lat=degrees.y,
        diameter=np.where(table["name"] == "Berlin", 30_000.0, 1000.0), noise=noise,
        epsg=stack.rio.crs.to_epsg() or 32633,
    )  # fmt: skip


def beside_ddeq(cases: list[tuple[xr.Dataset, np.ndarray, float, float]]) -> pd.DataFrame:
    """Each case is a stack, the true mol/s, the lifetime and the noise. Dates get a median."""
    ours, theirs = [], []
    with tempfile.TemporaryDirectory() as folder:
        for k, (stack, true, *given) in enumerate(cases):
            table = fitted(stack)[1][: len(true)]
            for_ddeq(Path(folder, f"{k}.npz"), stack, table, *given)
            ours.append(table["rate"].to_numpy() / true)
        script = Path(__file__).with_name("wind_ddeq.py")
        subprocess.run([os.environ["RASTERSAR_DDEQ_PYTHON"], "-P", script, folder], check=True)
        for k, (_, true, *_) in enumerate(cases):
            found = json.loads(Path(folder, f"{k}.json").read_text())
            theirs.append(
                pd.DataFrame({m: np.nanmedian(own, axis=0) / true for m, own in found.items()})
            )
    mine, others = abs(np.concatenate(ours) - 1), abs(pd.concat(theirs) - 1)
    return pd.DataFrame(
        {
            method: {
                "answers for": errors.notna().mean(),
                "its error": errors.median(),
                "ours on those": np.median(mine[errors.notna()]),
                "ours on the rest": np.median(mine[errors.isna()]),
            }
            for method, errors in others.items()
        }
    ).T.round(2)


def ddeq() -> None:
    if "RASTERSAR_DDEQ_PYTHON" not in os.environ:
        print("ddeq 1.1 is skipped: RASTERSAR_DDEQ_PYTHON names no Python that has it.")
        return
    for dates, runs in (1, 16), (12, 2):
        cases = [
            (s.stack(), s.listed["true"].to_numpy(), s.lifetime, 8) for s in _scenes(dates, runs)
        ]
        print(f"{dates} dates", beside_ddeq(cases).to_string(), sep="\n")
    true = pd.read_csv(bundled("lusatia_sources.csv"))["nox_kt"].to_numpy() / KT_A_YEAR
    print("Lusatia", beside_ddeq([(bundled_set("lusatia"), true, 4, 16)]).to_string(), sep="\n")


def year() -> None:
    """365 dates of 500 x 500 with 200 sources, from files. Twelve images recur, with more noise."""
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, "-m", "benchmarks.wind", "--write", folder], check=True)
        layers = {name: f"{folder}/{name}.nc,time=all" for name in ("no2", "u", "v")}
        stack = rastersar.load(layers | {"plants": f"{folder}/plants.gpkg,field=listed"})
        true, seconds = np.load(f"{folder}/true.npy"), []
        for share in 12, 1:
            start = time.process_time()
            table = fitted(stack.isel(time=slice(max(stack.sizes["time"] // share, 2))))[1]
            seconds.append(round(time.process_time() - start))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    error = np.median(abs(table["rate"][: len(true)] / true - 1))
    print(f"A month and a year: {seconds} s of processor time, {peak / 1e6:,.0f} MB at the peak")
    print(f"The year's median error: {error:.2f}")


def _write_year(folder: str) -> None:
    """In a process of its own, for the peak's sake. The wind has a quarter of the resolution."""
    scene = particles.scene(0, repeats(12), cells(500), 8 if TRIAL else 200)
    days, rng = np.arange(3 if TRIAL else 365) % len(scene.images), np.random.default_rng(0)
    images = scene.images.astype(np.float32)[days]
    for image in images:
        image += rng.normal(0, 4, image.shape)
    layers = replace(scene, images=images, winds=scene.winds.astype(np.complex64)[days]).layers()
    layers[["no2"]].to_netcdf(f"{folder}/no2.nc")
    for name in "uv":
        coarse = layers[[name]].coarsen(x=4, y=4).mean(keep_attrs=True).drop_vars("spatial_ref")
        coarse.rio.write_crs(particles.CRS).to_netcdf(f"{folder}/{name}.nc")
    scene.points().to_file(f"{folder}/plants.gpkg")
    np.save(f"{folder}/true.npy", scene.listed["true"].to_numpy())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:2] == ["--write"]:
        _write_year(sys.argv[2])
    else:
        parts = {part.__name__: part for part in (scenes, wrong, real, ddeq, year)}
        for name in sys.argv[1:] or list(parts)[:-1]:
            parts[name]()
