"""GRIB, editions 1 and 2: picking fields by their name, level, time and member."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

from numpy.typing import NDArray
from rasterio.windows import Window

from rastersar.core.dates import DAY, duration, shortened
from rastersar.core.encoding import Encoding
from rastersar.core.grid import WGS84
from rastersar.errors import ChoiceNeededError, RasterSARError, warn
from rastersar.readers.choices import pick, require_stamped, span_text
from rastersar.readers.files.local import LocalFile
from rastersar.readers.formats.gdal import layout_of
from rastersar.readers.formats.grib_fields import Field, GribFile, fields_of
from rastersar.readers.formats.grib_headers import NORTHWARDS
from rastersar.readers.formats.grib_variables import as_variables
from rastersar.readers.formats.source import Source
from rastersar.readers.georeferencing import axes
from rastersar.readers.spec import LayerSpec

_XARRAY_NAMES = {"2T": "t2m", "2D": "d2m", "10U": "u10", "10V": "v10", "TMP": "t", "RH": "r"}


@dataclass(frozen=True)
class _Planes:
    home: GribFile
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
    fields, series = as_variables(fields_of(file, spec.label)), spec.keys.get("time") == "all"
    if "band" in spec.keys:
        chosen = set(pick(spec, "band", [str(field.number) for field in fields]))
        fields = [field for index, field in enumerate(fields) if index in chosen]
    fields, notes = _of_one_variable(fields, spec), []
    for key, labelled in (("level", _levels), ("time", _times), ("number", _numbers)):
        if spec.keys.get("band") == "mean" and key != "level" and key not in spec.keys:
            continue
        own = labelled(fields)
        if key == "time" and series:
            require_stamped(own, spec.label, key)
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
    _warn_of_periods(fields, spec.label, series)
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
        dated_by="the headers of its GRIB messages",
        declares_all=True,
    )


def list_grib(file: LocalFile, label: str) -> list[str]:
    """A line for each variable."""
    fields, lines = as_variables(fields_of(file, label)), []
    for name in dict.fromkeys(field.name for field in fields):
        own = [field for field in fields if field.name == name]
        levels, times = list(dict.fromkeys(_levels(own))), sorted(set(_times(own)))
        units = f" in {own[0].units}" * bool(own[0].units)
        lines.append(
            f"{name}: {own[0].title or 'unnamed'}{units}; level {span_text(levels)}; "
            f"{len(times)} of time, {span_text(times)}"
        )
    return lines


def _of_one_variable(fields: list[Field], spec: LayerSpec) -> list[Field]:
    wanted = spec.keys.get("var", "").lower()
    names: tuple[Callable[[Field], str], ...] = (
        lambda field: field.name,
        lambda field: field.gdal_name,
        lambda field: field.title,
        lambda field: f"{field.product.seconds / 3600:02.0f} hr {field.title}",
        lambda field: _XARRAY_NAMES.get(field.name, ""),
    )
    matches = ([f for f in fields if name(f).lower() == wanted] for name in names)
    chosen = next(filter(None, matches), []) if wanted else fields
    if len({field.name for field in chosen}) == 1:
        return chosen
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


def _levels(fields: list[Field]) -> list[str]:
    """A number, such as hPa. With its type if there are several, as in 2-HTGL."""
    parts = [field.level.rpartition("-") for field in fields]
    mixed = len({kind for _, _, kind in parts}) > 1
    return [
        f.level if mixed and p[2] != "ISBL" else p[0] for f, p in zip(fields, parts, strict=True)
    ]


def _times(fields: list[Field]) -> list[str]:
    return shortened([field.time for field in fields])


def _numbers(fields: list[Field]) -> list[str]:
    """Ensemble members by their numbers. Forecasts from several starts, in the file's order."""
    seen, labels = Counter[tuple[str, str, int | None]](), []
    members = len({field.product.member for field in fields}) > 1 or fields[0].product.member
    for field in fields:
        member = field.product.member if members else None
        earlier = seen[field.level, field.time, member]
        seen[field.level, field.time, member] += 1
        labels.append(
            str(earlier) if member is None else f"{member}" + f"_{earlier}" * bool(earlier)
        )
    return labels


def _warn_of_periods(fields: list[Field], label: str, series: bool) -> None:
    """The mean of a day is stamped with the next, and so pairs with another layer's next day."""
    product, lengths = fields[0].product, sorted({field.product.seconds for field in fields} - {0})
    by_its_end = fields[0].time == product.date
    if by_its_end and len(lengths) > 1:
        warn(
            f"{label}: its fields cover periods of {duration(lengths[0])} to "
            f"{duration(lengths[-1])}, as totals since a forecast's start do, and are dated by the "
            "end of each. For a step's own amount, take differences first, as with cdo deltat."
        )
    elif by_its_end and series and product.seconds >= DAY:
        warn(
            f"{label}: its fields cover {duration(product.seconds)}, and are dated by the end of "
            f"that period, as GRIB has it: the first is {shortened([fields[0].time])[0]}. Check "
            "that the other layers are dated in the same way."
        )


def _layout(home: GribFile, spec: LayerSpec) -> axes.Layout:
    if home.grid.kind == "projected":
        with home.opened() as dataset:
            return layout_of(dataset, spec)
    y, x = (axes.Coordinate(n, n, {}, v) for n, v in zip("yx", home.grid.axes(), strict=True))
    layout = axes.locate(y, x, WGS84, {}, spec.label, "")
    note = "Its rows are Gaussian, and were taken as even: none moves by over 3% of a cell."
    return replace(layout, notes=(note,)) if home.grid.kind == "Gaussian" else layout
