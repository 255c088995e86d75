"""NetCDF files, and all that is dressed as one.

The grid comes from the coordinates, never from a stored transform alone.
"""

import itertools
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import netCDF4
import numpy as np
from numpy.typing import NDArray
from scipy.io import netcdf_file

from rastersar.core import metadata
from rastersar.core.classes import flagged
from rastersar.core.encoding import encoding_left, encoding_of
from rastersar.errors import RasterSARError, warn
from rastersar.readers.choices import keeps_dates, pick, require_stamped, span_text
from rastersar.readers.files.kinds import is_locked
from rastersar.readers.files.local import LocalFile
from rastersar.readers.formats.hdf_eos import eos_grid
from rastersar.readers.formats.labelled import Variable
from rastersar.readers.formats.meshes import axes_of, cells_astray
from rastersar.readers.formats.model_grids import model_grid
from rastersar.readers.formats.netcdf_times import (
    dates_along,
    other_labels,
    steps_of,
    time_dimension,
)
from rastersar.readers.formats.netcdf_variables import (
    attrs_of,
    choose_variable,
    coordinates_of,
    fields_of,
    grid_mapping_of,
)
from rastersar.readers.formats.source import PlaneReader, Source, unreadable
from rastersar.readers.formats.swaths import is_swath, open_swath
from rastersar.readers.georeferencing import axes
from rastersar.readers.georeferencing.mappings import declared_crs
from rastersar.readers.spec import LayerSpec, parse_crs
from rastersar.runtime.locks import netcdf_lock
from rastersar.runtime.paths import plain_path

_CELLS_READ_AHEAD = 2_000_000


@contextmanager
def _opened(file: LocalFile, label: str) -> Iterator[Any]:
    try:
        if file.dataset is not None:
            yield file.dataset
            return
        with plain_path(file.path, True) as path, netcdf_lock(), netCDF4.Dataset(path) as dataset:
            dataset.set_auto_maskandscale(False)
            yield dataset
    except (OSError, RuntimeError) as error:
        if is_locked(file.path):
            raise RasterSARError(
                f"{label} is locked by a program that has it open for writing. Close it there, or "
                "wait until it is written."
            ) from None
        raise unreadable(label, getattr(error, "strerror", None) or error) from None


@dataclass(frozen=True)
class _Planes:
    file: LocalFile
    label: str
    variable: str
    picks: tuple[list[int] | str, ...]  # For each dimension: indices, or "y" or "x".

    def __call__(self, rows: slice, columns: slice) -> Iterator[NDArray[Any]]:
        window = {"y": [rows], "x": [columns]}
        keys = itertools.product(*(window[p] if isinstance(p, str) else p for p in self.picks))
        cells = (rows.stop - rows.start) * (columns.stop - columns.start)
        # Several planes to one opening, yet the lock is free while the caller works.
        while batch := list(itertools.islice(keys, max(4_000_000 // cells, 1))):
            with _opened(self.file, self.label) as dataset:
                planes = [np.asarray(dataset[self.variable][key]) for key in batch]
            for plane in planes:
                yield plane.T if self.picks.index("x") < self.picks.index("y") else plane


@dataclass(frozen=True, eq=False)
class _Series:
    """All the dates of a variable. Small windows are read a run of dates to one opening."""

    planes: _Planes
    axis: int
    length: int

    def step(self, index: int, rows: slice, columns: slice) -> Iterator[NDArray[Any]]:
        picks = self.planes.picks
        cells = (rows.stop - rows.start) * (columns.stop - columns.start)
        together = min(_CELLS_READ_AHEAD // cells, self.length)
        averaged = any(len(p) > 1 for i, p in enumerate(picks) if i != self.axis)
        if together < 2 or averaged or self.planes.file.dataset is not None:
            one = (*picks[: self.axis], [index], *picks[self.axis + 1 :])
            return replace(self.planes, picks=one)(rows, columns)
        first = index - index % together
        spans = (first, first + together), (rows.start, rows.stop), (columns.start, columns.stop)
        return iter([_run_of_dates(self, *spans)[index - first]])


@lru_cache(maxsize=4)
def _run_of_dates(series: _Series, *spans: tuple[int, int]) -> NDArray[Any]:
    """(dates, rows, columns), from the start and the stop of each."""
    planes = series.planes
    places = [series.axis, planes.picks.index("y"), planes.picks.index("x")]
    key: list[Any] = [None if isinstance(p, str) else p[0] for p in planes.picks]
    for place, span in zip(places, spans, strict=True):
        key[place] = slice(*span)
    with _opened(planes.file, planes.label) as dataset:
        block = np.asarray(dataset[planes.variable][tuple(key)])
    return block.transpose(np.argsort(np.argsort(places)))


def open_netcdf(file: LocalFile, spec: LayerSpec) -> Source:
    with _opened(file, spec.label) as dataset:
        _require_whole(file, dataset, spec.label)
        metadata.require_readable(attrs_of(dataset), spec.label)
        if file.dataset is None and is_swath(dataset):
            return open_swath(dataset, partial(_opened, file, spec.label), spec)
        path, variable = choose_variable(dataset, spec)
        layout, plane = _located(variable, dataset, spec)
        extra = [d for d in variable.dimensions if d not in plane]
        picked = [key for key, value in spec.selection.items() if not keeps_dates(value)]
        clock = time_dimension(variable, extra, picked)
        spec = _by_own_names(spec, variable, extra, clock)
        series = spec.keys.get(clock or "time") == "all"
        (spec.without("time") if series else spec).refuse_unknown(extra)
        if "band" in spec.keys and "band" not in extra:
            raise RasterSARError(f"{spec.label} is NetCDF, which has no bands. Use var= instead.")
        picks, notes = _picks(variable, [d for d in extra if d != clock], spec)
        dates, dated_by, calendar = dates_along(variable, clock, picks)
        if clock:
            known = (own for own in other_labels(variable, clock) if spec.keys.get(clock) in own)
            picks[clock] = pick(spec, clock, next(known, dates))
            notes += [] if series else [_note(clock, dates, picks[clock])]
        places: dict[str, list[int] | str] = {**picks, plane[0]: "y", plane[1]: "x"}
        planes = _Planes(file, spec.label, path, tuple(places[d] for d in variable.dimensions))
        attrs = attrs_of(variable)
        name = str(attrs.get(metadata.NAME, variable.name))
        source = Source(
            layout,
            planes,
            encoding_left(variable.own)
            if isinstance(variable, Variable)
            else encoding_of(attrs, variable.dtype),
            file.path.stem if name in ("Band1", "__xarray_dataarray_variable__") else name,
            metadata.kept(attrs, metadata.INHERITED) | flagged(attrs),
            tuple(notes),
            described=attrs,
        )
        if not series:
            return source
        steps: tuple[PlaneReader, ...] = (planes,)
        if clock:
            require_stamped(dates, spec.label, clock)
            whole = _Series(planes, variable.dimensions.index(clock), len(dates))
            steps = tuple(partial(whole.step, index) for index in range(len(dates)))
        stated = tuple(date for date in dates if not date.startswith("#"))
        return replace(source, steps=steps, dates=stated, dated_by=dated_by, calendar=calendar)


def _by_own_names(spec: LayerSpec, variable: Any, extra: list[str], clock: str | None) -> LayerSpec:
    """With the keys `time` and `level` under the names that the file has for those dimensions."""
    sizes = dict(zip(variable.dimensions, variable.shape, strict=True))
    levels = [d for d in extra if d != clock]
    if clock and "time" in spec.keys and not (clock in spec.keys and "time" in extra):
        spec = spec.without("time").having(**{clock: spec.keys["time"]})
    levels = [d for d in levels if sizes[d] > 1] or levels
    if len(levels) == 1 and "level" not in extra and "level" in spec.keys:
        spec = spec.without("level").having(**{levels[0]: spec.keys["level"]})
    return spec


def _picks(
    variable: Any, dimensions: list[str], spec: LayerSpec
) -> tuple[dict[str, list[int]], list[str]]:
    """The indices along dimensions that hold no dates, and a note on each."""
    picks, notes = {}, []
    for dimension in dimensions:
        if keeps_dates(spec.keys.get(dimension)):
            raise RasterSARError(
                f"{spec.label}: '{dimension}' holds no dates, so it cannot be kept. Pick one "
                f"step, or use {dimension}=mean."
            )
        labels = steps_of(variable, dimension)
        picks[dimension] = pick(spec, dimension, labels)
        notes.append(_note(dimension, labels, picks[dimension]))
    return picks, notes


def _note(dimension: str, labels: list[str], chosen: list[int]) -> str:
    what = labels[chosen[0]] if len(chosen) == 1 else f"the mean of {len(chosen)} steps"
    return f"Along '{dimension}' it is read at {what}."


def _located(variable: Any, dataset: Any, spec: LayerSpec) -> tuple[axes.Layout, tuple[str, str]]:
    """The grid, and the dimensions of its rows and columns."""
    attrs = attrs_of(dataset)
    given = parse_crs(spec.keys["crs"], spec.label) if "crs" in spec.keys else None
    of_model = model_grid(variable, attrs, spec.label)
    if not of_model and not axes.find_axes(coordinates_of(variable)):
        of_model = eos_grid(variable, dataset, given, spec.label)
    y, x = of_model[:2] if of_model else axes_of(variable, given, spec.label)
    mapping = grid_mapping_of(variable, (y.name, x.name))
    others = [attrs_of(variable), attrs]
    crs = given or (of_model[2] if of_model else declared_crs(mapping, others, x, spec.label))
    y, x = axes.centred(y, x, others, mapping, spec.label)
    cure = f"Give its CRS: {spec.having(crs='EPSG:CODE').text}"
    if spec.data is not None:
        cure = 'Set it first: layer.rio.write_crs("EPSG:CODE")'
    layout = axes.locate(y, x, crs, mapping, spec.label, cure, spec.near)
    if (apart := cells_astray(variable, layout, (y.dimension, x.dimension))) > 0.4:
        note = (
            f"Its axes and CRS put cells up to {apart:.2g} cells away from its own latitudes and "
            "longitudes. The axes were used. Check the CRS, and give the right one with crs=."
        )
        warn(f"{spec.label}: {note}")
        layout = replace(layout, notes=(*layout.notes, note))
    return layout, (y.dimension, x.dimension)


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
            units = metadata.kept(attrs_of(variable), ["units"]).get("units")
            lines.append(
                f"{path} ({', '.join(variable.dimensions)})" + f" in {units}" * bool(units)
            )
            pair = axes.find_axes(coordinates_of(variable)) or ()
            plane = {axis.dimension for axis in pair} or set(variable.dimensions[-2:])
            for dimension in set(variable.dimensions) - plane:
                extra[dimension] = steps_of(variable, dimension)
        return lines + [
            f"axis {d}: {len(v)} steps, {span_text(v)}" for d, v in sorted(extra.items())
        ]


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
