"""What kind of file this is, by its content, and why one cannot be read."""

import mmap
import os
import re
import sqlite3
import sys
from contextlib import closing
from pathlib import Path, PurePath
from urllib.parse import quote

import xarray as xr

from rastersar.errors import RasterSARError
from rastersar.readers.files.local import LocalFile, head_of
from rastersar.readers.tables.text import looks_like_a_table
from rastersar.runtime.paths import plain_path

NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
TIFF = (b"II*\x00", b"MM\x00*", b"II+\x00", b"MM\x00+")
ZARR_MARKERS = (".zgroup", ".zarray", "zarr.json")
SHAPEFILE = b"\0\0\x27\x0a"
_HDF4 = b"\x0e\x03\x13\x01"
_VECTOR_ENDINGS = (".shp", ".gpkg", ".geojson", ".json", ".fgb", ".kml", ".gml", ".gpx", ".gdb")
_FOREIGN = {
    rb"\A\Z": "it is empty, so it is damaged. Download, copy or export it again",
    rb"(?i)\A\s*<(!doctype html|html)": "it is a web page, as a server sends in place of a file "
    "that needs a login. Log in, and download it again",
    rb"\Aversion https://git-lfs": "it is a Git LFS pointer. Fetch the file with git lfs pull",
    rb"(?s)\A.{257}ustar": "it is a tar archive. Unpack it with tar xf, and name the raster",
    rb"\A(7z\xbc\xaf|Rar!)": "it is a 7z or RAR archive. Unpack it, and name the raster",
    rb"\A\xd0\xcf\x11\xe0": "it is an Excel or Word file. Save the table as CSV",
    rb"\ASQLite format": "it is a damaged or truncated GeoPackage, or one with neither features "
    "nor a raster. Download or copy it again",
    rb"\APAR1": "Parquet is not supported. Save the table as CSV",
    rb"\A\x93NUMPY": "a numpy array has no place on the Earth. Save it as GeoTIFF or NetCDF",
    rb"\ABUFR": "BUFR holds observations, not a grid. Interpolate them to one first",
}


def is_store(folder: Path) -> bool:
    """Is this folder one dataset?"""
    marked = any((folder / name).is_file() for name in (*ZARR_MARKERS, "hdr.adf"))
    return marked or folder.suffix.lower() == ".gdb"


def kind_of(file: LocalFile) -> str:
    """ "netcdf", "zarr", "grib", "table", "array", "vector", or "gdal" for all else."""
    path = file.path
    if file.dataset is not None:
        return "array" if isinstance(file.dataset, xr.DataArray | xr.Dataset) else "vector"
    if file.address:
        return "gdal"
    if path.is_dir():
        zarr = any((path / name).is_file() for name in ZARR_MARKERS)
        return "zarr" if zarr else "vector" if has_features(path) else "gdal"
    head = head_of(path, 2**16)
    if head.startswith(NETCDF):
        return "netcdf"
    if head.startswith(TIFF) or path.with_suffix(".hdr").exists():
        return "gdal"
    if re.search(rb"(?s)GRIB...[\x01\x02]", head[:256]):  # A bulletin's heading may come first.
        return "grib"
    signed = head.startswith((b"SQLite format", SHAPEFILE, b"fgb")) or b'"Feature' in head
    if (signed or path.suffix.lower() in _VECTOR_ENDINGS) and has_features(path):
        return "vector"
    return "table" if looks_like_a_table(head) else "gdal"


def raster_tables(file: LocalFile) -> list[str]:
    """The rasters of a GeoPackage, which may hold features too."""
    if file.address or not file.path.is_file() or not head_of(file.path).startswith(b"SQLite"):
        return []
    query = (
        "SELECT table_name FROM gpkg_contents WHERE data_type IN ('tiles', '2d-gridded-coverage')"
    )
    try:
        with closing(sqlite3.connect(read_only_uri(file.path.absolute()), uri=True)) as base:
            return [name for (name,) in base.execute(query)]
    except sqlite3.Error:
        return []


def read_only_uri(path: PurePath) -> str:
    """SQLite refuses a host in a URI, so a Windows share goes into its path."""
    text = path.as_posix()
    return f"file://{'/' * (text[0] != '/')}{quote(os.fsencode(text), safe='/:')}?mode=ro"


def missing_sidecar(path: Path, ending: str) -> str:
    """Of a shapefile: that it is missing, and the cure. Empty if it is there."""
    forms = (path.with_suffix(form) for form in (ending, ending.upper()))
    if path.suffix.lower() != ".shp" or any(form.exists() for form in forms):
        return ""
    return f"{path.stem}{ending} is missing beside it. A shapefile is several files: copy them all"


def has_features(path: Path) -> bool:
    import pyogrio
    from pyogrio.errors import DataSourceError

    try:
        with plain_path(path) as plain:
            return any(geometry for _, geometry in pyogrio.list_layers(plain))
    except (DataSourceError, ValueError):
        return False


def not_readable(file: LocalFile, label: str, shown: str) -> RasterSARError:
    """For a file that GDAL does not open. `shown` is its path as the user gave it."""
    head = head_of(file.path, 512) if file.path.is_file() else b" "
    if head.startswith(_HDF4):
        return RasterSARError(
            f"{label} is HDF4, for which this GDAL has no driver. Convert it with one that has, "
            f"such as QGIS's or conda-forge's:\n{_hdf4_command(file.path, shown)}"
        )
    cause = next((text for mark, text in _FOREIGN.items() if re.search(mark, head)), None)
    if cause is None and head.startswith(TIFF):
        cause = "it is a damaged or truncated GeoTIFF. Download or copy it again"
    if cause is None and file.path.suffix.lower() in (".csv", ".tsv"):
        cause = "it has no header with rows of numbers beneath it. Head the coordinates lon and lat"
    cause = cause or missing_sidecar(file.path, ".shx") or None
    if cause is None and file.path.suffix.lower() in _VECTOR_ENDINGS:
        cause = "it is a damaged vector file, or one without geometries. Export it again"
    cause = cause or (
        "it is damaged, or in a format that is not supported. Convert it to GeoTIFF or NetCDF; a "
        "raw grid needs its .hdr beside it"
    )
    return RasterSARError(f"{label} cannot be read: {cause}.")


def _hdf4_command(path: Path, shown: str) -> str:
    fields, grid = {}, ""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        for kind, name in re.findall(rb'(Grid|Swath|DataField)Name="([ -!#-~]+)"', content):
            grid = name.decode() if kind == b"Grid" else "" if kind == b"Swath" else grid
            if kind == b"DataField" and grid:
                fields[name.decode()] = grid
    if not fields:
        return f'  gdal_translate -sds "{shown}" part.tif'
    name = next((name for name in fields if not name.startswith("num_")), next(iter(fields)))
    return (
        f"  gdal_translate 'HDF4_EOS:EOS_GRID:\"{shown}\":{fields[name]}:{name}' layer.tif\n"
        f"gdalinfo lists the grid of each field: {', '.join(list(fields)[:30])}."
    )


def is_locked(path: Path) -> bool:
    """HDF5 holds this lock while a program has the file open for writing."""
    if sys.platform == "win32":
        return False  # There, opening the file fails at once.
    import fcntl

    try:
        with path.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False
