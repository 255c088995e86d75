"""Layers from files onto one grid."""

import os
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from rastersar import limits
from rastersar.core.arrays import Raster
from rastersar.core.grid import Bounds, Grid
from rastersar.core.options import whole_number
from rastersar.core.stack import RESERVED, Stack
from rastersar.core.tiles import lazy_raster, lazy_series, lazy_tile_rows
from rastersar.errors import ChoiceNeededError, RasterSARError
from rastersar.readers.alignment.align import Aligned, align
from rastersar.readers.alignment.bounds import middle_of, require_even, wanted_box
from rastersar.readers.alignment.region import read_region
from rastersar.readers.alignment.target import checked_resolution, choose_grid, grid_over
from rastersar.readers.alignment.view import View
from rastersar.readers.dates.matching import shared_dates
from rastersar.readers.files.kinds import kind_of
from rastersar.readers.files.resolve import local_files
from rastersar.readers.formats.netcdf import stack_layers
from rastersar.readers.layer import Layer, open_layer
from rastersar.readers.spec import LayerSpec, is_pair, parse_crs, parse_layer
from rastersar.readers.surroundings import Surroundings
from rastersar.readers.vectors.layer import VectorLayer, grid_around, is_vector
from rastersar.readers.vectors.view import measured
from rastersar.runtime.progress import busy, log, track

PathLike: TypeAlias = str | os.PathLike[str]
# A layer is a path with keys, or a DataArray or GeoDataFrame, alone or paired with its keys.
Layers: TypeAlias = Mapping[str, Any] | Sequence[Any] | PathLike | xr.DataArray


AnyLayer: TypeAlias = Layer | VectorLayer


def load(
    layers: Layers,
    *,
    bounds: Bounds | None = None,
    lonlat_bounds: Bounds | None = None,
    region: Any = None,
    resolution: float | tuple[float, float] | None = None,
    crs: Any = None,
    like: PathLike | None = None,
    chunks: int | None = None,
) -> xr.Dataset:
    """Read layers onto one grid: by default the first layer's, cut to where all overlap.

    Parameters
    ----------
    layers
        `{name: "path[,key=value...]"}`, or a list of `"[name=]path[,key=value...]"`. A stack
        that rastersar wrote stands for all of its layers. In place of a path there may be a
        DataArray or a GeoDataFrame, or a pair of one and its keys: `(roads, "measure=length")`.
    bounds
        West, south, east and north in the grid's CRS. Cells whose centres are inside are kept.
    lonlat_bounds
        The same in degrees, whatever the CRS. On a projected grid it keeps the rectangle around.
    region
        Polygons to crop and mask to: a vector file or a GeoDataFrame in any CRS, or a shapely
        geometry in the grid's.
    resolution
        The cell size in the units of the grid's CRS: one number, or (across, down).
    crs
        The grid's CRS, as anything that pyproj understands.
    like
        A raster whose grid to use.
    chunks
        Rows in each tile of a dask-backed stack. By default the stack is in memory up to ten
        million cells, and dask-backed beyond.

    Returns
    -------
    xarray.Dataset
        North-up, with dimensions (y, x), NaN for no data, and a CRS that rioxarray reads. A layer
        with `time=all` or a range of dates has (time, y, x), on the dates that all of those share.

    Examples
    --------
    >>> import rastersar
    >>> fine = rastersar.simulate({}, shape=(20, 20))["x1"]  # A path would do as well.
    >>> rastersar.load({"people": (fine, "resampling=sum")}, resolution=5000)["people"].shape
    (4, 4)
    """
    return load_opened(
        open_layers(layers, lonlat_bounds if bounds is None else bounds),
        bounds=bounds,
        lonlat_bounds=lonlat_bounds,
        region=region,
        resolution=resolution,
        crs=crs,
        like=like,
        chunks=chunks,
    )


@busy("Reading")
def load_opened(
    layers: Sequence[AnyLayer],
    *,
    bounds: Bounds | None = None,
    lonlat_bounds: Bounds | None = None,
    region: Any = None,
    resolution: float | tuple[float, float] | None = None,
    crs: Any = None,
    like: PathLike | Grid | None = None,
    chunks: int | None = None,
    anchor: Grid | None = None,
) -> xr.Dataset:
    if like is not None and (resolution is not None or crs is not None):
        raise RasterSARError(
            "--like already sets the CRS and the cell size. Leave out --crs and --resolution."
        )
    if like is not None and not isinstance(like, Grid):
        like = _grid_of(like)
    gridded = [layer for layer in layers if isinstance(layer, Layer)]
    own = None if gridded or like else _extent(layers[0], resolution)
    crs = (like or own or gridded[0].grid).crs if crs is None else parse_crs(crs, "--crs")
    area = None if region is None else read_region(region, crs)
    even = [layer.grid for layer in gridded if not any(layer.sources[0].layout.cut)]
    box = wanted_box(bounds, lonlat_bounds, crs, even)
    size = None if resolution is None else checked_resolution(resolution)
    wanted = box or (area.bounds if area else like.bounds if like else None)
    if own and size:
        grid = grid_over(wanted, own, crs, size, anchor)
    else:
        grid = choose_grid(gridded, crs, box, area.bounds if area else None, size, like, anchor)
    for layer in gridded:
        require_even(layer, wanted, grid)
    dated = {layer.name: layer.dates for layer in layers if layer.dates}
    dates, picks = shared_dates(dated) if dated else (None, {})
    if dates and grid.rows * grid.columns > limits.MAX_CELLS_A_DATE:
        raise RasterSARError(
            f"The grid would have {grid.rows:,} x {grid.columns:,} cells of {grid.cell_text()}, "
            f"and a layer with dates may have {limits.MAX_CELLS_A_DATE:,} on each. Use a coarser "
            "--resolution, smaller --bounds, or one date."
        )
    if chunks is not None:
        chunks = whole_number("chunks", chunks, 1)
    elif grid.rows * grid.columns > limits.MAX_CELLS_IN_MEMORY:
        log.info(
            "The grid has %s cells, so it is worked tile by tile.", f"{grid.rows * grid.columns:,}"
        )
        chunks = lazy_tile_rows(grid.columns)
    views = {
        layer.name: align(layer, grid, area)
        if isinstance(layer, Layer)
        else measured(layer, grid, area)
        for layer in layers
    }
    rasters = {
        name: _series(view, picks[name], bool(chunks))
        if isinstance(view, Aligned) and name in picks
        else _raster(view, chunks)
        for name, view in views.items()
    }
    attrs = {name: view.attrs() for name, view in views.items()}
    around = {layer.name: Surroundings(layer) for layer in layers if not layer.dates}
    return Stack(grid, rasters, attrs, dates=dates, surroundings=around).dataset()


def open_layers(layers: Layers, bounds: Any = None) -> list[AnyLayer]:
    """`bounds` choose among the even parts of an uneven axis."""
    if isinstance(layers, xr.Dataset):
        layers = {str(name): layer for name, layer in layers.data_vars.items() if layer.ndim > 1}
    if isinstance(layers, Mapping):
        specs = [parse_layer(layer, str(name)) for name, layer in layers.items()]
    elif isinstance(layers, str) or not isinstance(layers, Sequence) or is_pair(layers):
        specs = [parse_layer(layers)]
    else:
        specs = [parse_layer(layer) for layer in layers]
    if not specs:
        raise RasterSARError("No layer was given. Name at least one raster.")
    opened: list[AnyLayer] = []
    for spec in specs:
        spec = _with_its_dates(replace(spec, near=middle_of(bounds)))
        files = local_files(spec)
        if is_vector(spec, files):
            opened.append(VectorLayer.of(spec, files))
            continue
        bare = not (spec.name or spec.keys) and len(files) == 1 and kind_of(files[0]) == "netcdf"
        variables = stack_layers(files[0], spec.label) if bare else []
        opened += [
            open_layer(one, files) for one in [spec.having(**keys) for keys in variables] or [spec]
        ]
    _require_good_names(opened)
    return opened


def _with_its_dates(spec: LayerSpec) -> LayerSpec:
    """Who hands over a DataArray has chosen its dates already."""
    if not isinstance(spec.data, xr.DataArray) or spec.selection:
        return spec
    axes = (spec.data[name].values for name, size in spec.data.sizes.items() if size > 1)
    dated = any(axis.dtype.kind == "M" or hasattr(axis[0], "calendar") for axis in axes)
    return spec.having(time="all") if dated else spec


def _require_good_names(layers: list[AnyLayer]) -> None:
    seen: dict[str, AnyLayer] = {}
    for layer in layers:
        control = any(unicodedata.category(letter) in ("Cc", "Cs") for letter in layer.name)
        dated = layer.name == "time" and any(other.dates for other in layers)
        if layer.name in RESERVED or dated or control or not layer.name.strip():
            raise RasterSARError(
                f"A layer cannot be named {layer.name!r}: x, y, time and spatial_ref are the "
                "stack's coordinates, and a name is one line of text. Give it another: "
                f"my_name={layer.spec.text}"
            )
        if (other := seen.setdefault(layer.name, layer)) is not layer:
            raise RasterSARError(
                f"Two layers are named '{layer.name}' ({other.spec.text} and {layer.spec.text}). "
                f"Give one of them another name: {layer.name}_2={layer.spec.text}"
            )


def _extent(layer: AnyLayer, resolution: Any) -> Grid:
    """One cell around the features of a vector layer."""
    assert isinstance(layer, VectorLayer)
    table = layer.table()
    if resolution is None:
        raise RasterSARError(
            f"{layer.label} is a vector layer, and has no grid. Put a raster before it, or give "
            f"--like or --resolution. {layer.choices(table)}"
        )
    return grid_around(table, margin=0)


def _grid_of(raster: PathLike) -> Grid:
    """The grid of a file, for which any band or step will do."""
    spec = parse_layer(raster)
    files = local_files(spec)
    if is_vector(spec, files):
        raise RasterSARError(
            f"{spec.label} is a vector file, and has no grid. Give it as --region."
        )
    while True:
        try:
            return open_layer(spec, files).grid
        except ChoiceNeededError as choice:
            # Variables may lie on different grids, except in a stack of our own.
            ours = kind_of(files[0]) == "netcdf" and stack_layers(files[0], spec.label)
            tried = spec.keys.get(choice.key, "") == choice.first  # Or there is nothing to try.
            if tried or (choice.key == "var" and not ours):
                raise
            spec = spec.having(**{choice.key: choice.first})


def _series(view: Aligned, picks: list[int], lazy: bool) -> Raster:
    steps = view.layer.by_step()
    views = [replace(view, layer=steps[index]) for index in picks]
    if lazy or len(views) * np.prod(view.shape) > limits.MAX_CELLS_IN_MEMORY:
        return lazy_series(views)
    return np.array([one[:, :] for one in track(views, f"Reading {view.layer.name}", len(views))])


def _raster(view: View, chunks: int | None) -> Raster:
    if chunks is None:
        values = view[:, :]
        if np.isnan(values).all():
            raise RasterSARError(
                f"{view.label} has no data in the study area: every cell there is empty. "
                "Choose another area, or leave it out."
            )
        return values
    return lazy_raster(view, chunks)
