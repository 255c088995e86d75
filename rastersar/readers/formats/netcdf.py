"""NetCDF files. The grid comes from the coordinates, never from a stored transform alone."""

import itertools
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import netCDF4
import numpy as np
from numpy.typing import NDArray
from pyproj import CRS
from scipy.io import netcdf_file

from rastersar.core import metadata
from rastersar.errors import RasterSARError
from rastersar.readers import axes
from rastersar.readers.choices import keeps_dates, pick, span_text
from rastersar.readers.encoding import encoding_of
from rastersar.readers.files import LocalFile
from rastersar.readers.formats.netcdf_variables import (
    attrs_of,
    axes_of,
    calendar_of,
    choose_variable,
    coordinates_of,
    fields_of,
    grid_mapping_of,
    own_date,
    steps_of,
    time_dimension,
)
from rastersar.readers.formats.source import Source, unreadable
from rastersar.readers.spec import LayerSpec, parse_crs


@contextmanager
def _opened(file: LocalFile, label: str) -> Iterator[Any]:
    try:
        with metadata.NETCDF_LOCK, netCDF4.Dataset(file.path) as dataset:
            dataset.set_auto_maskandscale(False)
            yield dataset
    except (OSError, RuntimeError) as error:
        raise unreadable(label, getattr(error, "strerror", None) or error) from None


@dataclass(frozen=True)
class _Planes:
    file: LocalFile
    label: str
    variable: str
    picks: tuple[list[int] | str, ...]  # For each dimension: indices, or "y" or "x".
    unsigned: bool

    def __call__(self, rows: slice, columns: slice) -> Iterator[NDArray[Any]]:
        window = {"y": [rows], "x": [columns]}
        keys = itertools.product(*(window[p] if isinstance(p, str) else p for p in self.picks))
        cells = (rows.stop - rows.start) * (columns.stop - columns.start)
        # Several planes to one opening, yet the lock is free while the caller works.
        while batch := list(itertools.islice(keys, max(4_000_000 // cells, 1))):
            with _opened(self.file, self.label) as dataset:
                planes = [np.asarray(dataset[self.variable][key]) for key in batch]
            for plane in planes:
                plane = _as_unsigned(plane) if self.unsigned else plane
                yield plane.T if self.picks.index("x") < self.picks.index("y") else plane


def open_netcdf(file: LocalFile, spec: LayerSpec) -> Source:
    with _opened(file, spec.label) as dataset:
        _require_whole(file, dataset, spec.label)
        metadata.require_readable(attrs_of(dataset), spec.label)
        path, variable = choose_variable(dataset, spec)
        y, x = axes_of(variable, spec.label)
        extra = [d for d in variable.dimensions if d not in (y.dimension, x.dimension)]
        clock = time_dimension(variable, extra)
        if clock not in (None, "time") and "time" in spec.keys:
            spec = spec.without("time").having(**{str(clock): spec.keys["time"]})
        series = spec.keys.get(clock or "time") == "all"
        (spec.without("time") if series else spec).refuse_unknown(extra)
        if "band" in spec.keys and "band" not in extra:
            raise RasterSARError(f"{spec.label} is NetCDF, which has no bands. Use var= instead.")
        attrs, mapping = attrs_of(variable), grid_mapping_of(variable)
        crs: CRS | None
        if "crs" in spec.keys:
            crs = parse_crs(spec.keys["crs"], spec.label)
        else:
            crs = axes.declared_crs(mapping, [attrs, attrs_of(dataset)], x, spec.label)
        cure = f"Give its CRS: {spec.having(crs='EPSG:CODE').text}"
        layout = axes.locate(y, x, crs, mapping, spec.label, cure)
        picks: dict[str, list[int] | str] = {y.dimension: "y", x.dimension: "x"}
        notes = []
        for dimension in extra:
            labels = steps_of(variable, dimension)
            if dimension != clock and keeps_dates(spec.keys.get(dimension)):
                raise RasterSARError(
                    f"{spec.label}: '{dimension}' holds no dates, so it cannot be kept. Pick one "
                    f"step, or use {dimension}=mean."
                )
            picks[dimension] = chosen = pick(spec, dimension, labels)
            if series and dimension == clock:
                continue
            what = labels[chosen[0]] if len(chosen) == 1 else f"the mean of {len(chosen)} steps"
            notes.append(f"Along '{dimension}' it is read at {what}.")
        unsigned = str(attrs.get("_Unsigned", "")).lower() == "true"
        order = tuple(picks[dimension] for dimension in variable.dimensions)
        name = str(attrs.get(metadata.NAME, variable.name))
        planes = _Planes(file, spec.label, path, order, unsigned)
        source = Source(
            layout,
            planes,
            encoding_of(attrs, variable.dtype),
            file.path.stem if name in ("Band1", "__xarray_dataarray_variable__") else name,
            {key: str(attrs[key]) for key in metadata.INHERITED if key in attrs},
            tuple(notes),
        )
        if not series or clock is None:
            return replace(source, steps=(planes,), dates=own_date(variable)) if series else source
        at, labels = variable.dimensions.index(clock), steps_of(variable, clock)
        steps = (
            replace(planes, picks=(*order[:at], [i], *order[at + 1 :])) for i in range(len(labels))
        )
        dates = () if labels[0].startswith("#") else tuple(labels)
        return replace(
            source, steps=tuple(steps), dates=dates, calendar=calendar_of(variable, clock)
        )


def stack_layers(file: LocalFile, label: str) -> list[dict[str, str]]:
    """The keys of each layer, if rastersar wrote this file. Its results are no layers."""
    with _opened(file, label) as dataset:
        if metadata.FORMAT not in attrs_of(dataset):
            return []
        fields = {n: v for n, v in fields_of(dataset).items() if metadata.RESULT not in attrs_of(v)}
        return [{"var": n} | ({"time": "all"} if v.ndim == 3 else {}) for n, v in fields.items()]


def list_netcdf(file: LocalFile, label: str) -> list[str]:
    """A line for each variable, and one for each extra dimension."""
    with _opened(file, label) as dataset:
        lines, extra = [], {}
        for path, variable in fields_of(dataset).items():
            units = attrs_of(variable).get("units")
            lines.append(
                f"{path} ({', '.join(variable.dimensions)})" + f" in {units}" * bool(units)
            )
            found = axes.find_axes(coordinates_of(variable)) or ()
            for dimension in set(variable.dimensions) - {axis.dimension for axis in found}:
                extra[dimension] = steps_of(variable, dimension)
        return lines + [
            f"axis {d}: {len(v)} steps, {span_text(v)}" for d, v in sorted(extra.items())
        ]


def _as_unsigned(values: NDArray[Any]) -> NDArray[Any]:
    return values.view(values.dtype.str.replace("i", "u"))


def _require_whole(file: LocalFile, dataset: Any, label: str) -> None:
    """The classic formats read what a truncated file lacks as zeros, without a word."""
    if not dataset.data_model.startswith("NETCDF3"):
        return
    short = (
        sum(v.size * v.dtype.itemsize for v in dataset.variables.values())
        > file.path.stat().st_size
    )
    if not short and dataset.data_model != "NETCDF3_64BIT_DATA":
        # scipy maps each variable at its offset, and so notices even a few missing bytes.
        with file.path.open("rb") as stream, warnings.catch_warnings(action="ignore"):
            try:
                netcdf_file(stream, mmap=True).close()
            except (ValueError, TypeError, IndexError):
                short = True
    if short:
        raise unreadable(label, "it is shorter than its header says")
