"""NetCDF files, and all that is dressed as one.

The grid comes from the coordinates, never from a stored transform alone.
"""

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
from rastersar.core.classes import flagged
from rastersar.core.encoding import encoding_left, encoding_of
from rastersar.errors import RasterSARError, warn
from rastersar.readers import axes
from rastersar.readers.choices import keeps_dates, pick, span_text
from rastersar.readers.formats.labelled import Variable
from rastersar.readers.formats.model_grids import model_grid
from rastersar.readers.formats.netcdf_variables import (
    attrs_of,
    axes_of,
    calendar_of,
    cells_astray,
    choose_variable,
    coordinates_of,
    fields_of,
    grid_mapping_of,
    own_date,
    steps_of,
    time_dimension,
)
from rastersar.readers.formats.source import Source, unreadable
from rastersar.readers.kinds import is_locked
from rastersar.readers.local import LocalFile
from rastersar.readers.mappings import declared_crs
from rastersar.readers.spec import LayerSpec, parse_crs
from rastersar.runtime.locks import netcdf_lock
from rastersar.runtime.paths import plain_path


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


def open_netcdf(file: LocalFile, spec: LayerSpec) -> Source:
    with _opened(file, spec.label) as dataset:
        _require_whole(file, dataset, spec.label)
        metadata.require_readable(attrs_of(dataset), spec.label)
        path, variable = choose_variable(dataset, spec)
        layout, plane = _located(variable, attrs_of(dataset), spec)
        extra = [d for d in variable.dimensions if d not in plane]
        clock = time_dimension(variable, extra)
        levels = [d for d in extra if d != clock]
        for key, own in (("time", clock), ("level", levels[0] if len(levels) == 1 else None)):
            if own not in (None, key) and key in spec.keys:
                spec = spec.without(key).having(**{str(own): spec.keys[key]})
        series = spec.keys.get(clock or "time") == "all"
        (spec.without("time") if series else spec).refuse_unknown(extra)
        if "band" in spec.keys and "band" not in extra:
            raise RasterSARError(f"{spec.label} is NetCDF, which has no bands. Use var= instead.")
        attrs = attrs_of(variable)
        picks: dict[str, list[int] | str] = dict(zip(plane, "yx", strict=True))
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
        order = tuple(picks[dimension] for dimension in variable.dimensions)
        name = str(attrs.get(metadata.NAME, variable.name))
        planes = _Planes(file, spec.label, path, order)
        source = Source(
            layout,
            planes,
            encoding_left(variable.own)
            if isinstance(variable, Variable)
            else encoding_of(attrs, variable.dtype),
            file.path.stem if name in ("Band1", "__xarray_dataarray_variable__") else name,
            metadata.kept(attrs, metadata.INHERITED) | flagged(attrs),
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


def _located(
    variable: Any, attrs: dict[str, Any], spec: LayerSpec
) -> tuple[axes.Layout, tuple[str, str]]:
    """The grid, and the dimensions of its rows and columns. `attrs` are the file's."""
    crs: CRS | None
    y, x, crs = model_grid(variable, attrs, spec.label) or (*axes_of(variable, spec.label), None)
    mapping = grid_mapping_of(variable, (y.name, x.name))
    if "crs" in spec.keys:
        crs = parse_crs(spec.keys["crs"], spec.label)
    crs = crs or declared_crs(mapping, [attrs_of(variable), attrs], x, spec.label)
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
            found = axes.find_axes(coordinates_of(variable)) or ()
            plane = {axis.dimension for axis in found} or set(variable.dimensions[-2:])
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
