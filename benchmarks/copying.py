"""What a command would take if it computed nothing: python -m benchmarks.copying OUT COPY INPUT...

It reads the input rasters, and writes the GeoTIFFs and the NetCDF file of the results in OUT again,
stored as those are. It makes no figure, report or project. Fetching the results' values is
unavoidable, and counts too. It imports nothing of rastersar, whose start-up would otherwise count.
"""

import shutil
import sys
from pathlib import Path

import rasterio
import xarray as xr


def main(out: Path, copy: Path, *inputs: Path) -> None:
    shutil.rmtree(copy, ignore_errors=True)
    (copy / "aligned").mkdir(parents=True)
    for path in inputs:
        with rasterio.open(path) as file:
            file.read()
    for path in out.rglob("*.tif"):
        with rasterio.open(path) as file:
            deflated = {"compress": "DEFLATE", "level": 1, "predictor": "YES"}
            storage = {"driver": "COG"} | (deflated if file.compression else {"compress": "NONE"})
            with rasterio.open(copy / path.relative_to(out), "w", **file.meta | storage) as new:
                new.write(file.read())
    xr.load_dataset(out / "results.nc").to_netcdf(copy / "results.nc")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
