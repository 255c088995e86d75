"""GRIB, editions 1 and 2: GDAL unpacks the values, and each field has a name, level and time."""

import datetime
import re
import threading
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import rasterio
from numpy.typing import NDArray
from rasterio.errors import RasterioError
from rasterio.io import DatasetReader
from rasterio.windows import Window

from rastersar.core.dates import shortened
from rastersar.core.encoding import Encoding
from rastersar.core.grid import WGS84
from rastersar.errors import ChoiceNeededError, RasterSARError, warn
from rastersar.readers import axes
from rastersar.readers.choices import pick, span_text
from rastersar.readers.formats.gdal import layout_of
from rastersar.readers.formats.grib_headers import NORTHWARDS, GribGrid, Message, messages_of
from rastersar.readers.formats.source import Source, unreadable
from rastersar.readers.local import LocalFile, Scratch
from rastersar.readers.spec import LayerSpec
from rastersar.runtime.paths import plain_path

_SETTINGS = {
    "GRIB_NORMALIZE_UNITS": "NO",
    "GRIB_ADJUST_LONGITUDE_RANGE": "NO",
    "GRIB_CACHEMAX": "32",
    "GDAL_CACHEMAX": 64 * 2**20,
}
_XARRAY_NAMES = {"2T": "t2m", "2D": "d2m", "10U": "u10", "10V": "v10", "TMP": "t", "RH": "r"}
_CURES = {"reduced": "setgridtype,regular", "spectral": "sp2gp"}


class _Reader(DatasetReader):  # type: ignore[misc]
    """rasterio would list all bands anew for each one that it reads."""

    indexes = cached_property(DatasetReader.indexes.__get__)
    dtypes = cached_property(DatasetReader.dtypes.__get__)
    nodatavals = cached_property(DatasetReader.nodatavals.__get__)


class _File:
    """Stays open, since each opening lists all messages."""

    def __init__(self, file: LocalFile, grid: GribGrid, label: str) -> None:
        self.file, self.grid, self.label = file, grid, label
        self.lock = threading.Lock()
        self.dataset: Any = None

    def __reduce__(self) -> Any:
        return _File, (self.file, self.grid, self.label)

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
class _Field:
    number: int  # In the whole file, from 1.
    home: _File
    band: int
    name: str
    title: str
    units: str
    level: str
    time: str
    nodata: float | None


@dataclass(frozen=True)
class _Planes:
    home: _File
    bands: tuple[int, ...]

    def __call__(self, rows: slice, columns: slice) -> Iterator[NDArray[Any]]:
        grid = self.home.grid
        window = None if grid.scan & ~NORTHWARDS else Window.from_slices(rows, columns)
        count = max(2_000_000 // max(grid.shape[0] * grid.shape[1], 1), 1)
        for start in range(0, len(self.bands), count):
            with self.home.opened() as dataset:
                planes = dataset.read(list(self.bands[start : start + count]), window=window)
            yield from planes if window else (grid.in_order(p)[rows, columns] for p in planes)


def open_grib(file: LocalFile, spec: LayerSpec) -> Source:
    spec.refuse_unknown(["time", "level", "number"])
    fields, series = _fields(file, spec.label), spec.keys.get("time") == "all"
    if "band" in spec.keys:
        chosen = set(pick(spec, "band", [str(field.number) for field in fields]))
        fields = [field for index, field in enumerate(fields) if index in chosen]
    fields, notes = _of_one_variable(fields, spec), []
    for key, labelled in (("level", _levels), ("time", _times), ("number", _numbers)):
        if spec.keys.get("band") == "mean" and key != "level" and key not in spec.keys:
            continue
        own = labelled(fields)
        labels = sorted(set(own)) if key == "time" else list(dict.fromkeys(own))
        kept = [labels[index] for index in pick(spec, key, labels)]
        fields = list(compress(fields, map(set(kept).__contains__, own)))
        if (len(labels) > 1 or key == "time") and not (series and key == "time"):
            what = kept[0] if len(kept) == 1 else f"the mean of {len(kept)} steps"
            notes.append(f"Along '{key}' it is read at {what}.")
    first, by_time = fields[0], dict[str, list[int]]()
    if any(field.home is not first.home for field in fields):
        raise RasterSARError(
            f"{spec.label} has {first.name} on several grids. Pick one with band=."
        )
    for field in fields if series else ():
        by_time.setdefault(field.time, []).append(field.band)
    return Source(
        _layout(first.home, spec),
        _Planes(first.home, tuple(field.band for field in fields)),
        Encoding(tuple({field.nodata for field in fields if field.nodata is not None})),
        spec.keys.get("var", file.path.stem),
        {key: text for key, text in (("units", first.units), ("long_name", first.title)) if text},
        tuple(notes),
        tuple(_Planes(first.home, tuple(bands)) for bands in by_time.values()),
        tuple(by_time),
        declares_all=True,
    )


def list_grib(file: LocalFile, label: str) -> list[str]:
    """A line for each variable."""
    fields, lines = _fields(file, label), []
    for name in dict.fromkeys(field.name for field in fields):
        own = [field for field in fields if field.name == name]
        levels, times = list(dict.fromkeys(_levels(own))), sorted(set(_times(own)))
        units = f" in {own[0].units}" * bool(own[0].units)
        lines.append(
            f"{name}: {own[0].title or 'unnamed'}{units}; level {span_text(levels)}; "
            f"{len(times)} of time, {span_text(times)}"
        )
    return lines


def _of_one_variable(fields: list[_Field], spec: LayerSpec) -> list[_Field]:
    wanted = spec.keys.get("var", "").lower()
    names: tuple[Callable[[_Field], str], ...] = (
        lambda field: field.name,
        lambda field: field.title,
        lambda field: _XARRAY_NAMES.get(field.name, ""),
    )
    matches = ([f for f in fields if name(f).lower() == wanted] for name in names)
    found = next(filter(None, matches), []) if wanted else fields
    if len({field.name for field in found}) == 1:
        return found
    titles = {field.name: field.title for field in fields}
    listed = ", ".join(f"{name} ({title})" if title else name for name, title in titles.items())
    problem = f"has no variable '{wanted}'. It has" if wanted else "has several variables"
    cure = spec.without("band").having(var=fields[0].name).text
    message = f"{spec.label} {problem}: {listed}.\nPick one: {cure}"
    raise (
        RasterSARError(message)
        if wanted or "band" in spec.keys
        else ChoiceNeededError(message, "var", fields[0].name)
    )


def _levels(fields: list[_Field]) -> list[str]:
    """A number, such as hPa. With its type if there are several, as in 2-HTGL."""
    parts = [field.level.rpartition("-") for field in fields]
    mixed = len({kind for _, _, kind in parts}) > 1
    return [
        f.level if mixed and p[2] != "ISBL" else p[0] for f, p in zip(fields, parts, strict=True)
    ]


def _times(fields: list[_Field]) -> list[str]:
    return shortened([field.time for field in fields])


def _numbers(fields: list[_Field]) -> list[str]:
    """Ensemble members, or forecasts from several starts, in the order of the file."""
    seen, labels = Counter[tuple[str, str]](), []
    for field in fields:
        labels.append(str(seen[field.level, field.time]))
        seen[field.level, field.time] += 1
    return labels


def _fields(file: LocalFile, label: str) -> list[_Field]:
    messages = messages_of(file.path, label)
    numbers = np.cumsum([0, *(message.fields for message in messages)])
    grids = dict.fromkeys(message.grid for message in messages)
    if odd := [grid for grid in grids if not grid.is_regular]:
        cause = f"on a {odd[0].kind} grid"
        if len(odd) == len(grids):
            raise axes.not_a_grid(label, f"is {cause}", _CURES.get(odd[0].kind))
        warn(f"{label} has some fields {cause}, which are left out.")
    fields = []
    for grid in (grid for grid in grids if grid.is_regular):
        own = [i for i, message in enumerate(messages) if message.grid == grid]
        as_it_is = len(grids) == 1 and not grid.scan & ~NORTHWARDS
        home = _File(file if as_it_is else _copy(file, [messages[i] for i in own]), grid, label)
        places = [number for i in own for number in range(numbers[i] + 1, numbers[i + 1] + 1)]
        with home.opened() as dataset:
            if dataset.count != len(places):
                raise unreadable(label, f"GDAL finds {dataset.count} of its {len(places)} fields")
            for band, (number, nodata) in enumerate(
                zip(places, dataset.nodatavals, strict=True), 1
            ):
                fields.append(_field(number, home, band, dataset.tags(band), nodata))
    return sorted(fields, key=lambda field: field.number)


def _field(number: int, home: _File, band: int, tags: dict[str, str], nodata: Any) -> _Field:
    level, units = tags.get("GRIB_SHORT_NAME", "0-SFC"), tags.get("GRIB_UNIT", "").strip("[]")
    if "GRIB_IDS" in tags and (pascals := re.fullmatch(r"([\d.]+)-ISBL", level)):  # Edition 2.
        level = f"{float(pascals[1]) / 100:g}-ISBL"
    title = re.sub(r"\s*\[.*", "", tags.get("GRIB_COMMENT", "")).removeprefix("undefined")
    name = tags.get("GRIB_ELEMENT", "unknown").split(" of table")[0]
    if name == "unknown":
        name = "_".join(["var", *tags.get("GRIB_PDS_TEMPLATE_NUMBERS", "").split()[:2]])
    seconds = int(tags.get("GRIB_VALID_TIME", "0").split()[0])
    time = (datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=seconds)).isoformat()
    return _Field(number, home, band, name, title, units.strip("-"), level, time, nodata)


def _copy(file: LocalFile, messages: list[Message]) -> LocalFile:
    """These messages alone, marked as scanned row by row to the east."""
    scratch = Scratch()
    with file.path.open("rb") as source, (scratch.path / "part.grib").open("wb") as target:
        for message in messages:
            source.seek(message.start)
            content = bytearray(source.read(message.length))
            content[message.scan_at] &= NORTHWARDS
            target.write(content)
    return LocalFile(scratch.path / "part.grib", scratch)


def _layout(home: _File, spec: LayerSpec) -> axes.Layout:
    if home.grid.kind == "projected":
        with home.opened() as dataset:
            return layout_of(dataset, spec)
    y, x = (axes.Coordinate(n, n, {}, v) for n, v in zip("yx", home.grid.axes(), strict=True))
    layout = axes.locate(y, x, WGS84, {}, spec.label, "")
    note = "Its rows are Gaussian, and were taken as even: none moves by over 3% of a cell."
    return replace(layout, notes=(note,)) if home.grid.kind == "Gaussian" else layout
