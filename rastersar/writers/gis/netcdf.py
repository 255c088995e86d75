"""A stack, with or without results, as CF NetCDF."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from rastersar.core import metadata
from rastersar.core.arrays import Floats
from rastersar.core.dates import STANDARD, STEPS, Dates, in_full
from rastersar.core.stack import RESERVED, axis_attrs, mapping_attrs
from rastersar.core.tables import listed
from rastersar.core.tiles import lazy_tile_rows
from rastersar.core.units import udunits
from rastersar.runtime.locks import netcdf_lock
from rastersar.version import __version__
from rastersar.writers.sheets import Sheet

_LEGAL = re.compile(r"[^\W_][^/\\:\"\x00-\x1f\x7f]{0,59}(?<! )")


class NetCdf:
    def __init__(self, sheets: Sequence[Sheet], path: Path, tags: Mapping[str, str]) -> None:
        grid, dates = sheets[0].grid, next((s.dates for s in sheets if s.dates), None)
        with _locked():
            self.file = netCDF4.Dataset(path, "w")
            title = f"{listed([sheet.name for sheet in sheets])} on one grid"
            version = metadata.FORMAT_VERSION if dates else 1
            self.file.setncatts({**_file_attrs(title, version), **tags})
            for axis, centres in (("y", grid.y), ("x", grid.x)):
                self.file.createDimension(axis, len(centres))
                variable = self.file.createVariable(axis, "f8", (axis,))
                variable.setncatts(axis_attrs(grid.crs, axis.upper()))
                variable[:] = centres
            if dates:
                self._time_axis(dates)
            mapping = self.file.createVariable("spatial_ref", "i4")
            mapping.setncatts(mapping_attrs(grid))
            mapping.assignValue(0)
            chunks = min(grid.rows, lazy_tile_rows(grid.columns), 256), min(grid.columns, 1024)
            self.variables = []
            for sheet, name in zip(sheets, _variable_names(sheets), strict=True):
                variable = self.file.createVariable(
                    name,
                    np.dtype(sheet.dtype),
                    ("time", "y", "x")[-sheet.raster.ndim :],
                    compression="zlib" if sheet.compressible else None,
                    complevel=1,
                    chunksizes=(1, *chunks)[-sheet.raster.ndim :],
                    fill_value=np.nan,
                )
                # One row of chunks. The library's default is 64 MB for each variable.
                variable.set_var_chunk_cache(8 * chunks[0] * (grid.columns + chunks[1]))
                variable.setncatts(
                    _described(sheet.name, sheet.attrs)
                    | {metadata.NAME: sheet.name}
                    # The second is how xarray knows that the mapping is no layer.
                    | {"grid_mapping": "spatial_ref", "coordinates": "spatial_ref"}
                )
                self.variables.append(variable)

    def _time_axis(self, dates: Dates) -> None:
        self.file.createDimension("time", len(dates))
        variable = self.file.createVariable("time", "f8", ("time",))
        if dates.calendar == STEPS:
            variable.long_name = "Step"
            variable[:] = dates.values()
            return
        units = f"seconds since {in_full(dates.labels[0]).replace('T', ' ')}"
        calendar = "proleptic_gregorian" if dates.calendar == STANDARD else dates.calendar
        variable.setncatts(
            {"standard_name": "time", "axis": "T", "units": units, "calendar": calendar}
        )
        variable[:] = dates.seconds()

    def write(self, index: int, values: Floats, rows: range, date: int) -> None:
        with _locked():
            variable = self.variables[index]
            variable[(date, slice(rows.start, rows.stop))[3 - variable.ndim :]] = values

    def close(self) -> None:
        with _locked():
            self.file.close()


@contextmanager
def _locked() -> Iterator[None]:
    with _as_file_errors(), netcdf_lock():
        yield


@contextmanager
def _as_file_errors() -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:  # How the library reports a full disk.
        raise OSError(str(error)) from error


def _variable_names(sheets: Sequence[Sheet]) -> list[str]:
    """Results keep their names. A layer whose name is taken or illegal becomes `layer_N`."""
    results = {sheet.name for sheet in sheets if metadata.RESULT in sheet.attrs}
    taken = {sheet.name for sheet in sheets}
    spare = (name for number in count(1) if (name := f"layer_{number}") not in taken)

    def usable(sheet: Sheet) -> bool:
        legal = _LEGAL.fullmatch(sheet.name) and unicodedata.is_normalized("NFC", sheet.name)
        free = sheet.name not in (*results, *RESERVED, *["time"] * any(s.dates for s in sheets))
        return metadata.RESULT in sheet.attrs or bool(legal and free)

    return [sheet.name if usable(sheet) else next(spare) for sheet in sheets]


def write_dataset(dataset: xr.Dataset, path: Path, title: str) -> None:
    """A small one, in memory, that may hold more than rasters."""
    plain = {name: {"_FillValue": None} for name in dataset.coords}
    dataset = dataset.assign_attrs(_file_attrs(title, 1))
    for name, variable in dataset.data_vars.items():
        variable.attrs = _described(str(name), variable.attrs)
    # CF 1.8 knows no integers of 64 bits.
    for name in (name for name in dataset.coords if dataset[name].dtype == np.int64):
        dataset[name] = dataset[name].astype(np.int32)
    dataset.attrs = {k: np.int32(v) if type(v) is int else v for k, v in dataset.attrs.items()}
    with _as_file_errors():  # xarray takes the lock itself.
        dataset.to_netcdf(path, encoding=plain)


def _described(name: str, attrs: Mapping[str, str]) -> dict[str, str]:
    """As CF wants it: with a long name, and with units that UDUNITS reads."""
    described = {"long_name": name} | metadata.kept(
        attrs, (*metadata.STORED, metadata.RESULT, metadata.DOUBTS)
    )
    if "units" in described and (units := udunits(described["units"])) != described["units"]:
        described |= (
            {"units": units} if units else {"units": "1", metadata.UNITS: described["units"]}
        )
    return described


def _file_attrs(title: str, version: int) -> dict[str, Any]:
    source = f"rastersar {__version__}"
    told = {"title": title, "source": source, "history": f"Written by {source}"}
    return {"Conventions": "CF-1.8", **told, metadata.FORMAT: np.int32(version)}
