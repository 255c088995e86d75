"""Attribution against known truths.

python -m benchmarks.attribution [planted] [real] [sectors]
"""

import sys
import warnings
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import shapely
import xarray as xr
from rasterio import features
from scipy import signal

import rastersar
from benchmarks import footprints, planted, reference
from benchmarks.scale import cells, repeats
from rastersar.analysis.attribution.findings import matrix_frame
from rastersar.bundle import bundled

_SOURCES = reference.FOLDER / "sources"


def squares(stack: xr.Dataset, down: int, across: int) -> geopandas.GeoDataFrame:
    """Rectangles that tile the area, row by row from the north-west."""
    west, south, east, north = stack.rio.bounds()
    xs, ys = np.linspace(west, east, across + 1), np.linspace(north, south, down + 1)
    places = list(np.ndindex(down, across))
    boxes = [shapely.box(xs[j], ys[i + 1], xs[j + 1], ys[i]) for i, j in places]
    names = [f"r{i}c{j}" for i, j in places]
    return geopandas.GeoDataFrame({"name": names}, geometry=boxes, crs=stack.rio.crs)


def quarters(problem: planted.Case) -> dict:
    """The matrix between the four quarters of the area, against the planted kernel's."""
    stack, half = problem.stack(), len(problem.source) // 2
    masks = [np.kron(own.reshape(2, 2), np.ones((half, half))) for own in np.eye(4)]
    fields = [signal.fftconvolve(problem.source * mask, problem.kernel, "same") for mask in masks]
    truth = np.array([[field[mask > 0].mean() for mask in masks] for field in fields])
    model, zones = rastersar.fit(stack, "response", form="auto"), squares(stack, 2, 2)
    result = rastersar.attribute(model, stack, "source", sources=zones, receptors=zones)
    matrix, low, high = (result[f"matrix{end}"].values[:4] for end in ("", "_low", "_high"))
    covered = (low - 1e-9 <= truth) & (truth <= high + 1e-9)
    return {
        "error": np.abs(matrix - truth).sum() / truth.sum(),
        "covered": covered.mean(),
        "covered, over 1%": covered[truth > 0.01 * truth.sum()].mean(),
    }


def _show_planted() -> None:
    runs = [(kind, seed) for kind in planted.SPREADING for seed in range(repeats(24))]
    rows = pd.DataFrame([quarters(planted.case(*run)) for run in runs], [kind for kind, _ in runs])
    how = dict.fromkeys(rows, "mean") | {"error": "median"}
    table = rows.groupby(level=0, sort=False).agg(how)
    table.loc["all"] = rows.agg(how)
    print(table.round(3))


def whole(layers: list, source: str | None = None) -> pd.Series:
    """The mean contribution of a covariate, by default the first, and its share."""
    stack = rastersar.load(layers)
    response, first, *_ = stack
    model = rastersar.fit(stack, response, form="auto")
    result = rastersar.attribute(model, stack, source or first).sel(receptor="all")
    figures = {name: float(result[name]) for name in ("total", "total_low", "total_high")}
    shares = {name.replace("total", "share"): figures[name] for name in figures}
    shares = {name: value / float(result["response_mean"]) for name, value in shares.items()}
    return pd.Series(figures | shares | {"doubts": result.attrs["doubts"]})


def five_stations() -> pd.Series:
    """From the fit on all eight sources. The five are one source, so that they have an interval."""
    stack = footprints.source("Lusatia")
    response, source = stack
    table = pd.read_csv(bundled("lusatia_sources.csv")).set_index("name")
    five = table.loc[["Boxberg", "Janschwalde", "Lippendorf", "Schwarze Pumpe", "Turow"]]
    shapes = [shapely.multipoints(five[["lon", "lat"]].to_numpy())]
    zone = geopandas.GeoDataFrame({"name": ["five"]}, geometry=shapes, crs=4326)
    model = rastersar.fit(stack, response, form="auto")
    result = rastersar.attribute(model, stack, source, sources=zone).isel(source=0, receptor=0)
    return pd.Series(
        {f"total{end}": float(result[f"matrix{end}"]) for end in ("", "_low", "_high")}
    )


def _show_real() -> None:
    rows = {name: whole(footprints.SOURCES[name][0]) for name in ("Matimba", "Lusatia")}
    rows["The five among those eight"] = five_stations()
    if reference.FOLDER.is_dir():
        for name in ("Lusatia on five stations", "Bradford's roads"):
            rows[name] = whole(footprints.SOURCES[name][0])
        names = "nox", "roads_in", "local_in"
        stack = rastersar.load([_SOURCES / f"bradford-nox/{name}.tif" for name in names])
        others = stack["local_in"] - stack["roads_in"]
        rows["The same beside other sources"] = whole(
            {"nox": stack["nox"], "roads": stack["roads_in"], "others": others}
        )
        [truth] = rastersar.load(_SOURCES / "lusatia/no2_plants.tif").values()
        print(f"The simulation's own mean from the five stations: {float(truth.mean()):.3g}")
    print(pd.DataFrame(rows).T.to_string(float_format="{:.3g}".format))


def bay_area(resolution: float, curves: str | bool) -> pd.DataFrame:
    """The five shares in per cent, of the mean over the cells with a modelled PM2.5."""
    folder, species = _SOURCES / "bay-area-inmap", ("pm25", "nh3", "nox", "voc", "sox")
    layers = {"PM2.5": folder / "pm25.tif"} | {n: folder / f"emitted_{n}.tif" for n in species}
    stack = rastersar.load(layers, resolution=resolution)
    seen = stack["PM2.5"].notnull().values
    parts = features.shapes(seen.astype("uint8"), seen, transform=stack.rio.transform())
    outline = shapely.union_all([shapely.geometry.shape(part) for part, _ in parts])
    zone = geopandas.GeoDataFrame({"name": ["seen"]}, geometry=[outline], crs=stack.rio.crs)
    model = rastersar.fit(stack, "PM2.5", form="auto", curves=curves)
    table = matrix_frame(rastersar.attribute(model, stack, receptors=zone)).set_index("source")
    known = (
        rastersar.load({n: folder / f"part_{n}.tif" for n in species})
        .to_dataframe()[list(species)]
        .mean()
    )
    shares = table.filter(like="share").assign(known=known / known.sum())
    return (100 * shares).round(1).assign(doubts=table.doubts)


def _show_sectors() -> None:
    if not reference.FOLDER.is_dir():
        print(f"No sectors: {reference.ABSENT}.")
        return
    for resolution, curves in ((1000, "auto"), (1000, False), (4000, "auto")):
        print(
            f"Cells of {resolution} m, curves={curves}",
            bay_area(resolution, curves).to_string(),
            sep="\n",
        )


def large_inputs(form: str, folder: Path) -> tuple[list[str], dict[str, Path]]:
    """Writes layers that suit the form, 1,000 sources and 100 receptors."""
    stencil, side = {(1, 0): 0.5, (0, 1): 0.15, (0, -1): 0.15, (-1, 0): 0.1}, cells(2000)
    if form == "auto":
        stack = footprints.large(side, 1)
    else:
        stack = rastersar.simulate(stencil, shape=(side, side))
    stack.to_netcdf(folder / "stack.nc")
    zones = {name: folder / f"{name}.gpkg" for name in ("sources", "receptors")}
    squares(stack, repeats(25), 40).to_file(zones["sources"])
    squares(stack, repeats(10), 10).to_file(zones["receptors"])
    return [f"{name}={folder}/stack.nc,var={name}" for name in stack], zones


if __name__ == "__main__":
    warnings.simplefilter("ignore", rastersar.RasterSARWarning)
    for part in sys.argv[1:] or ("planted", "real", "sectors"):
        globals()[f"_show_{part}"]()
