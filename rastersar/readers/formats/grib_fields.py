"""The fields of a GRIB file: GDAL unpacks and names them, and their headers say the rest."""

import datetime
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import rasterio
from rasterio.errors import RasterioError
from rasterio.io import DatasetReader, MemoryFile

from rastersar.errors import RasterSARError, warn
from rastersar.readers.dates.axis import MISSING
from rastersar.readers.files.local import LocalFile, Scratch
from rastersar.readers.formats.grib_headers import NORTHWARDS, GribGrid, Message, messages_of
from rastersar.readers.formats.grib_products import Product
from rastersar.readers.formats.source import unreadable
from rastersar.readers.georeferencing import axes
from rastersar.runtime.paths import plain_path

_SETTINGS = {
    "GRIB_NORMALIZE_UNITS": "NO",
    "GRIB_ADJUST_LONGITUDE_RANGE": "NO",
    "GRIB_CACHEMAX": "32",
    "GDAL_CACHEMAX": 64 * 2**20,
}
_CURES = {"reduced": "setgridtype,regular", "spectral": "sp2gp"}
_FIRST_LOCAL_TABLE = 128
_KEEP_WMO_NAMES = (7, 34)  # NCEP and JMA repeat the WMO's parameters in their own tables.


class _Reader(DatasetReader):  # type: ignore[misc]
    """rasterio would list all bands anew for each one that it reads."""

    indexes = cached_property(DatasetReader.indexes.__get__)
    dtypes = cached_property(DatasetReader.dtypes.__get__)
    nodatavals = cached_property(DatasetReader.nodatavals.__get__)


class GribFile:
    """Stays open, since each opening lists all messages."""

    def __init__(self, file: LocalFile, grid: GribGrid, label: str) -> None:
        self.file, self.grid, self.label = file, grid, label
        self.lock = threading.Lock()
        self.dataset: Any = None

    def __reduce__(self) -> Any:
        return GribFile, (self.file, self.grid, self.label)

    @contextmanager
    def opened(self) -> Iterator[Any]:
        try:
            with self.lock, rasterio.Env(**_SETTINGS):
                if self.dataset is None:
                    with (
                        plain_path(self.file.path) as path,
                        warnings.catch_warnings(action="ignore"),
                    ):
                        self.dataset = _Reader(
                            str(path), driver="GRIB", sharing=False, USE_IDX="NO"
                        )
                yield self.dataset
        except RasterioError as error:
            cause = str(error.__cause__ or error)
            if re.search("(?i)libaec|jpeg|template|not (implemented|supported)", cause):
                raise RasterSARError(
                    f"{self.label} is packed in a way that this GDAL cannot read ({cause}). Repack "
                    "it with ecCodes:\n  grib_set -r -s packingType=grid_simple IN.grib OUT.grib"
                ) from None
            raise unreadable(self.label, cause) from None


@dataclass(frozen=True)
class Field:
    number: int  # In the whole file, from 1.
    home: GribFile
    band: int
    name: str
    gdal_name: str  # Which may end in the hours of its period, as APCP06 does.
    title: str
    units: str
    level: str
    time: str
    nodata: float | None
    product: Product


def fields_of(file: LocalFile, label: str) -> list[Field]:
    messages = messages_of(file.path, label)
    numbers = np.cumsum([0, *(len(message.products) for message in messages)]).tolist()
    grids = dict.fromkeys(message.grid for message in messages)
    if odd := [grid for grid in grids if not grid.is_regular]:
        cause = f"on a {odd[0].kind} grid"
        if len(odd) == len(grids):
            raise axes.not_a_grid(label, f"is {cause}", _CURES.get(odd[0].kind))
        warn(f"{label} has some fields {cause}, which are left out.")
    fields = []
    misnamed: dict[tuple[int, int | None, str], bool] = {}
    for grid in (grid for grid in grids if grid.is_regular):
        own = [i for i, message in enumerate(messages) if message.grid == grid]
        as_it_is = len(grids) == 1 and not grid.scan & ~NORTHWARDS
        home = GribFile(file if as_it_is else _copy(file, [messages[i] for i in own]), grid, label)
        places = [
            (number, messages[i], product)
            for i in own
            for number, product in enumerate(messages[i].products, numbers[i] + 1)
        ]
        with home.opened() as dataset:
            if dataset.count != len(places):
                raise unreadable(label, f"GDAL finds {dataset.count} of its {len(places)} fields")
            for band, (number, message, product) in enumerate(places, 1):
                tags = dataset.tags(band)
                field = _field(number, home, band, tags, dataset.nodatavals[band - 1], product)
                kind = product.centre, product.variant, field.title
                if kind not in misnamed:
                    misnamed[kind] = _is_misnamed(file, message, tags)
                fields.append(_unnamed(field, file, message) if misnamed[kind] else field)
    if not fields:
        raise unreadable(label, "it holds no field")
    return fields


def _field(
    number: int, home: GribFile, band: int, tags: dict[str, str], nodata: Any, product: Product
) -> Field:
    level, units = tags.get("GRIB_SHORT_NAME", "0-SFC"), tags.get("GRIB_UNIT", "").strip("[]")
    known = level != "unknown"  # Does GDAL know the template?
    level = level if known else product.level or "0-SFC"
    if "GRIB_IDS" in tags and (pascals := re.fullmatch(r"([\d.e+]+)-ISBL", level)):  # Edition 2.
        level = f"{float(pascals[1]) / 100:g}-ISBL"
    title = re.sub(r"\s*\[.*", "", tags.get("GRIB_COMMENT", "")).removeprefix("undefined")
    name = tags.get("GRIB_ELEMENT", "unknown").split(" of table")[0]
    if name == "unknown":
        name = "_".join(["var", *tags.get("GRIB_PDS_TEMPLATE_NUMBERS", "").split()[:2]])
    if not known:
        title = units = ""
    time = product.date or (_valid_time(tags) if known else MISSING)
    plain = name
    if period := re.match(r"(-?\d+) (hr|min|day|mon|yr) ", title):
        plain, title = re.sub(rf"{period[1]}[a-z]?$", "", name), title[period.end() :]
    units = units.strip("-")
    return Field(number, home, band, plain, name, title, units, level, time, nodata, product)


def _valid_time(tags: dict[str, str]) -> str:
    try:
        seconds = int(tags.get("GRIB_VALID_TIME", "0").split()[0])
        return (datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=seconds)).isoformat()
    except (ValueError, OverflowError):
        return MISSING


def _content(file: LocalFile, message: Message) -> bytearray:
    with file.path.open("rb") as source:
        source.seek(message.start)
        return bytearray(source.read(message.length))


def _is_misnamed(file: LocalFile, message: Message, tags: dict[str, str]) -> bool:
    """GDAL names a parameter by the WMO's table if it lacks the centre's own, without a word.

    So it is shown the same message as one of the WMO's table, to see if the name stays.
    """
    product = message.products[0]
    local = product.centre and (product.variant or 0) >= _FIRST_LOCAL_TABLE
    if not local or product.centre in _KEEP_WMO_NAMES:
        return False
    content = _content(file, message)
    content[11] = 2  # The number of the table.
    quiet = warnings.catch_warnings(action="ignore")
    with quiet, MemoryFile(bytes(content)) as memory, memory.open(driver="GRIB") as dataset:
        return bool(dataset.tags(1).get("GRIB_COMMENT") == tags.get("GRIB_COMMENT"))


def _unnamed(field: Field, file: LocalFile, message: Message) -> Field:
    with file.path.open("rb") as source:
        source.seek(message.start + 16)
        parameter = source.read(1)[0]
    title = f"parameter {parameter} of table {field.product.variant}"
    return replace(field, name=f"var{parameter}", gdal_name="", title=title, units="")


def _copy(file: LocalFile, messages: list[Message]) -> LocalFile:
    """These messages alone, marked as scanned row by row to the east."""
    scratch = Scratch()
    with (scratch.path / "part.grib").open("wb") as target:
        for message in messages:
            content = _content(file, message)
            content[message.scan_at] &= NORTHWARDS
            target.write(content)
    return LocalFile(scratch.path / "part.grib", scratch)
