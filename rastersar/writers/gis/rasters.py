"""One pass over rasters on a grid that feeds all their files."""

import math
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from pathlib import Path

import xarray as xr

from rastersar.core.arrays import Floats
from rastersar.core.tiles import Tiles
from rastersar.errors import RasterSARError
from rastersar.readers.dataset import as_stack
from rastersar.runtime.parallel import MOST_AT_ONCE, ordered_map, workers
from rastersar.runtime.progress import track
from rastersar.writers.gis.geotiff import GeoTiff, gdal_writing
from rastersar.writers.gis.netcdf import NetCdf
from rastersar.writers.sheets import Sheet, make_sheets
from rastersar.writers.stamp import stamp
from rastersar.writers.text import file_stems

_QUICK = 1_000_000  # Values.


def write_rasters(
    sheets: Sequence[Sheet], folder: Path | None, netcdf: Path | None, tags: Mapping[str, str]
) -> None:
    """A GeoTIFF for each sheet in `folder`, and one NetCDF file of all. Either may be None."""
    tags = {**tags, **stamp()}
    with gdal_writing():
        with ExitStack() as files:
            tiffs = [
                files.enter_context(closing(GeoTiff(s, folder, tags))) for s in sheets if folder
            ]
            together = netcdf and files.enter_context(closing(NetCdf(sheets, netcdf, tags)))
            for dated in {bool(sheet.dates) for sheet in sheets}:
                members = [i for i, sheet in enumerate(sheets) if bool(sheet.dates) == dated]
                tiles, date = Tiles([sheets[i].raster for i in members]), -1
                for layers, rows in tiles.map(_as_is, 0, "Writing rasters"):
                    date += rows.start == 0
                    for index, values in zip(members, layers, strict=True):
                        if tiffs:
                            tiffs[index].write(values, rows, date)
                        if together:
                            together.write(index, values, rows, date)
        large = math.prod(sheets[0].raster.shape) > _QUICK
        done = ordered_map(GeoTiff.finish, tiffs, workers(None, MOST_AT_ONCE))
        list(track(done, "Compressing", len(tiffs)) if large else done)


def _as_is(tile: Floats, rows: range) -> tuple[Floats, range]:
    return tile, rows


def sheets_of(dataset: xr.Dataset) -> list[Sheet]:
    """The layers of a stack, each named after itself."""
    stack = as_stack(dataset)
    stems = zip(stack.rasters, file_stems(stack.rasters), strict=True)
    entries = [(name, stem, stack.rasters[name], stack.attrs[name]) for name, stem in stems]
    sheets = make_sheets(stack.grid, entries, stack.dates)
    if empty := [sheet.name for sheet in sheets if not sheet.survey.count]:
        raise RasterSARError(
            f"{empty[0]} has no data in the study area. Choose another area, or leave it out."
        )
    return sheets
