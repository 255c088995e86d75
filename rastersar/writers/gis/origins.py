"""The origins of an attribution as one GeoTIFF, with a band for each receptor."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import rasterio
import xarray as xr
from rasterio.windows import Window

from rastersar.analysis.attribution.origins import patch_of
from rastersar.core.blocks import blocks_of
from rastersar.core.grid import Grid
from rastersar.core.patches import Box, Patch
from rastersar.runtime.parallel import MOST_AT_ONCE, ordered_map, workers
from rastersar.runtime.progress import track
from rastersar.writers.gis.geotiff import gdal_writing, software_tags

# Most of each band is 0. GDAL fills in what is not written, and deflates such a tile only once.
_LAYOUT = {"tiled": True, "interleave": "band", "compress": "deflate", "zlevel": 1}


def write_origins(origin: xr.DataArray, grid: Grid, path: Path, tags: Mapping[str, str]) -> None:
    names, values = origin["receptor"].values.tolist(), origin.data
    pieces = [
        (band, block.own) for band in range(len(names)) for block in blocks_of(grid.shape, (0,) * 4)
    ]

    def read(piece: tuple[int, tuple[slice, slice]]) -> Patch | None:
        return patch_of(values, piece[0], Box.of_slices(piece[1]))

    with gdal_writing():
        with rasterio.open(
            path,
            "w",
            driver="GTiff",
            height=grid.rows,
            width=grid.columns,
            count=len(names),
            dtype="float32",
            crs=grid.crs.to_wkt(),
            transform=grid.transform,
            bigtiff="IF_SAFER",
            **_LAYOUT,
        ) as file:
            file.update_tags(**software_tags(), **tags, long_name=origin.attrs["long_name"])
            file.descriptions, file.units = names, [origin.attrs.get("units", "")] * len(names)
            done = track(
                ordered_map(read, pieces, workers(None, MOST_AT_ONCE)), "Origins", len(pieces)
            )
            for (band, _), patch in zip(pieces, done, strict=True):
                if patch:
                    window = Window.from_slices(*patch.box.slices)
                    file.write(patch.values.astype(np.float32), band + 1, window=window)
        with rasterio.open(path, "r+") as file:  # Not before, or GDAL would fill the rest with it.
            file.nodata = np.nan
        with rasterio.open(path) as file:  # GDAL only logs a disk that fills as the file closes.
            file.read(len(names), window=Window.from_slices(*pieces[-1][1]))
