"""Real layers that are not part of the project, for the checks that can use them."""

import os
from pathlib import Path

import xarray as xr

import rastersar
from rastersar.bundle import bundled
from rastersar.studies.example import example_layers

ROOT = Path(__file__).parents[1]
FOLDER = Path(os.environ.get("RASTERSAR_REFERENCE", ROOT.parent / "shared" / "data" / "reference"))
ABSENT = "the reference layers are absent (set RASTERSAR_REFERENCE to their folder)"
MEXICO = (-105, 21, -99, 27)
_FIELDS = {
    "amazon-landsat": ("ndvi_dn", "elevation"),
    "edgeroi-soil": ("doserate", "elevation", "panchromat", "twi"),
    "us-west-lights-carbon": ("gcarb", "globedem", "sdroads", "twi"),
    "cameroon-evi": ("evi", "elevation", "temperature"),
}
BUNDLED = ("haze", "temperature")
SETS = ("mexico-no2", "no2-six-year", "no2-europe", *BUNDLED, "haduk", *_FIELDS)


def mexico_layers() -> list[str]:
    """Stand-ins for the paper's layers. All but pm25, the last, are global."""
    folder = FOLDER / "mexico-no2"
    return [
        f"{folder}/no2.tif",
        f"{folder}/temperature.tif",
        f"population={folder}/gpw_v4_population_count_rev11_2000_15_min.tif,resampling=sum",
        f"{folder}/elevation.tif",
        f"{folder}/pm25.tif",
    ]


def _fields(folder: str, *names: str) -> list[str]:
    return [f"{FOLDER}/fields/{folder}/{name}.tif" for name in names]


def load(name: str) -> xr.Dataset:
    """A stack whose first layer is the response. Those in `BUNDLED` need no reference folder."""
    no2 = f"no2={FOLDER}/no2-six-year/omno2d_2010-2017.nc"
    _, temperature, population, elevation, _ = mexico_layers()
    if name == "mexico-no2":
        return rastersar.load(mexico_layers(), bounds=MEXICO)
    if name == "no2-six-year":
        return rastersar.load([no2, temperature, population, elevation], bounds=(-112, 20, -96, 34))
    if name == "no2-europe":
        layers = [no2, temperature, f"{population},transform=log1p", elevation]
        return rastersar.load(layers, bounds=(-10, 36, 20, 60))
    if name == "haze":
        return rastersar.load(example_layers(), bounds=MEXICO)
    if name == "temperature":
        layers = [bundled("temperature.nc"), bundled("elevation.tif")]
        stack = rastersar.load(layers, bounds=(-120, 30, -97, 45))
        return stack.assign(latitude=stack.y + xr.zeros_like(stack.x))
    if name == "haduk":
        names = "rainfall", "tas", "sun", "sfcWind"
        return rastersar.load([f"{FOLDER}/haduk/{v}_hadukgrid_uk_5km_ann-30y.nc" for v in names])
    return rastersar.load(_fields(name, *_FIELDS[name]))


def available() -> tuple[str, ...]:
    if not FOLDER.is_dir():
        print(f"Only the bundled sets: {ABSENT}.")
    return SETS if FOLDER.is_dir() else BUNDLED
