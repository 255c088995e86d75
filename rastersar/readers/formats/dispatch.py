"""The reader for each kind of file."""

from dataclasses import replace

from rastersar.errors import RasterSARError
from rastersar.readers.dates.patterns import KEY
from rastersar.readers.files.kinds import kind_of
from rastersar.readers.files.local import LocalFile
from rastersar.readers.formats.gdal import list_gdal, open_gdal
from rastersar.readers.formats.grib import list_grib, open_grib
from rastersar.readers.formats.labelled import Group, array_group, zarr_group
from rastersar.readers.formats.netcdf import list_netcdf, open_netcdf
from rastersar.readers.formats.source import Source
from rastersar.readers.spec import TABLE_KEYS, LayerSpec
from rastersar.readers.tables.cells import NOTES, table_dataset

_BY_GDAL = "gdal", "grib", "vector"  # A GeoPackage of features may hold rasters too.


def open_source(file: LocalFile, spec: LayerSpec) -> Source:
    kind = kind_of(file)
    if kind in _BY_GDAL:
        source = (open_grib if kind == "grib" else open_gdal)(file, spec)
    else:
        source = open_netcdf(file := _dressed(file, kind, spec), spec)
    if kind != "table":
        if odd := [key for key in TABLE_KEYS if key in spec.keys]:
            raise RasterSARError(
                f"{spec.label} is a raster, and {odd[0]}= is for tables. Leave it out. To choose "
                "an area, use --bounds or --region."
            )
        return source
    dated_by = "its column of dates" + f", by {KEY}=" * (KEY in spec.keys)
    return replace(
        source,
        name=source.name if "var" in spec.keys else file.path.stem,
        notes=(*source.notes, *file.dataset.described[NOTES]),
        dated_by=dated_by if source.dates else source.dated_by,
        is_table=True,
    )


def contents(file: LocalFile, spec: LayerSpec) -> list[str]:
    """A line for each band or variable."""
    kind = kind_of(file)
    if kind in _BY_GDAL:
        return (list_grib if kind == "grib" else list_gdal)(file, spec.label)
    return list_netcdf(_dressed(file, kind, spec), spec.label)


def _dressed(file: LocalFile, kind: str, spec: LayerSpec) -> LocalFile:
    if kind == "table":
        return replace(file, dataset=Group({"/": table_dataset(file.path, spec)}))
    if kind == "zarr":
        return replace(file, dataset=zarr_group(file.path, spec.label))
    if kind == "array":
        name = file.dataset.name
        return replace(
            file, dataset=array_group(file.dataset, "layer" if name is None else str(name))
        )
    return file
