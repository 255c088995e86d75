"""Real layers that are not part of the project, for the checks that can use them."""

import os
from pathlib import Path

import xarray as xr

import rastersar

ROOT = Path(__file__).parents[1]
FOLDER = Path(os.environ.get("RASTERSAR_REFERENCE", ROOT.parent / "shared" / "data" / "reference"))
ABSENT = "the reference layers are absent (set RASTERSAR_REFERENCE to their folder)"
MEXICO = (-105, 21, -99, 27)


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


def load(name: str) -> xr.Dataset:
    """A stack whose first layer is the response."""
    if name == "mexico-no2":
        return rastersar.load(mexico_layers(), bounds=MEXICO)
    if name == "no2-six-year":
        response = f"no2={FOLDER}/no2-six-year/omno2d_2010-2017.nc"
        return rastersar.load([response, *mexico_layers()[1:4]], bounds=(-112, 20, -96, 34))
    variables = "rainfall", "tas", "sun", "sfcWind"
    return rastersar.load([f"{FOLDER}/haduk/{v}_hadukgrid_uk_5km_ann-30y.nc" for v in variables])
