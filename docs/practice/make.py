"""Makes the simulated and stand-in files of this folder: python docs/practice/make.py"""

from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import ndimage

import rastersar
from rastersar.bundle import bundled

HERE = Path(__file__).parent
WEST = (-121, 35, -102, 42)
MEXICO = (-105, 21, -99, 27)


def write(name: str, values: NDArray[np.int64], like: xr.DataArray, **tags: str) -> None:
    layer = xr.DataArray(values.astype("uint8"), like.coords, like.dims, attrs=tags)
    layer.rio.to_raster(HERE / f"{name}.tif", compress="deflate")


def weather_stations(rng: np.random.Generator) -> None:
    """Random cells of the temperature map."""
    cells = rastersar.load(bundled("temperature.nc"), bounds=WEST).to_dataframe().dropna()
    table = (
        cells.sample(150, random_state=rng).reset_index().rename(columns={"x": "lon", "y": "lat"})
    )
    table[["lon", "lat", "temperature"]].round(3).to_csv(HERE / "stations.csv", index=False)


def fires(rng: np.random.Generator) -> None:
    """The log rate rises by 0.5 for each unit of log(1 + people), under a Gaussian of 3 cells."""
    stack = rastersar.load(f"{bundled('population.tif')},resampling=sum", bounds=MEXICO)
    people = stack["population"]
    pressure = ndimage.gaussian_filter(np.log1p(people.values), 3)
    weather = ndimage.gaussian_filter(rng.normal(size=people.shape), 6)
    counts = rng.poisson(0.2 * np.exp(0.5 * pressure + 0.3 * weather / weather.std()))
    write("fires", counts, people)


def belts() -> None:
    """Elevation in three named classes."""
    height = rastersar.load(bundled("elevation.tif"), bounds=WEST)["elevation"]
    codes = np.digitize(height, [1200, 2200]) + 1
    write("belts", codes, height, flag_values="1 2 3", flag_meanings="lowland plateau mountains")


if __name__ == "__main__":
    weather_stations(np.random.default_rng(0))
    fires(np.random.default_rng(0))
    belts()
