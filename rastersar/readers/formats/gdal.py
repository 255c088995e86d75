"""GeoTIFF, ASCII grids, and whatever else GDAL reads."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import rasterio
from numpy.typing import NDArray
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.windows import Window

from rastersar.core import metadata
from rastersar.core.dates import shortened, some
from rastersar.core.encoding import RANGE_KEYS, Encoding, encoding_of
from rastersar.core.grid import TOLERANCE, WGS84, Grid
from rastersar.core.urls import without_secrets
from rastersar.errors import ChoiceNeededError, RasterSARError
from rastersar.readers.choices import pick, span_text
from rastersar.readers.files.kinds import not_readable, raster_tables
from rastersar.readers.files.local import LocalFile
from rastersar.readers.files.remote import gdal_settings
from rastersar.readers.files.web import not_served
from rastersar.readers.formats.ascii_grid import require_sound_ascii
from rastersar.readers.formats.band_dates import BandDates, band_dates
from rastersar.readers.formats.legends import legend_attrs
from rastersar.readers.formats.source import Source, unreadable
from rastersar.readers.georeferencing import axes
from rastersar.readers.spec import LayerSpec, parse_crs
from rastersar.runtime.paths import plain_path

_ACE2_SEA = -500.0
_ALPHA_NOTE = (
    "Band 4 is marked as alpha, so its zeros mask the others. If it is data, declare a nodata "
    "value in the file."
)
# GDAL's default cache is 5% of the machine's memory, and it parses text grids to float32.
_SETTINGS = {"GDAL_CACHEMAX": 64 * 2**20, "AAIGRID_DATATYPE": "Float64"}


@contextmanager
def _opened(file: LocalFile, label: str) -> Iterator[Any]:
    if file.address:
        try:
            with (
                rasterio.Env(**_SETTINGS, **gdal_settings(file.address)),
                rasterio.open(file.address, driver="GTiff") as dataset,
            ):
                yield dataset
        except RasterioError as error:
            raise not_served(label, error.__cause__ or error) from None
        return
    with rasterio.Env(**_SETTINGS), plain_path(file.path) as path:
        try:
            dataset = rasterio.open(path, **({"TABLE": file.table} if file.table else {}))
        except (RasterioError, UnicodeError):
            raise not_readable(file, label, str(file.path)) from None
        if dataset.driver == "XYZ":  # It would read a missing value as 0, and guess the columns.
            dataset.close()
            raise RasterSARError(
                f"{label} is a table whose columns are not clear. Give it a header such as "
                "x,y,value."
            )
        try:
            with dataset:
                yield dataset
        except RasterioError as error:
            raise unreadable(label, error.__cause__ or error) from None


@dataclass(frozen=True)
class _Planes:
    file: LocalFile
    label: str
    bands: tuple[int, ...]

    def __call__(self, rows: slice, columns: slice) -> Iterator[NDArray[Any]]:
        window = Window.from_slices(rows, columns)
        count = max(4_000_000 // int(window.width * window.height), 1)
        for start in range(0, len(self.bands), count):
            with _opened(self.file, self.label) as dataset:
                flags, alphas = dataset.mask_flag_enums[self.bands[0] - 1], _alpha_bands(dataset)
                masked = MaskFlags.per_dataset in flags and MaskFlags.alpha not in flags
                planes = [
                    _plane(dataset, b, window, alphas, masked)
                    for b in self.bands[start : start + count]
                ]
            yield from planes


def _plane(dataset: Any, band: int, window: Any, alphas: list[int], own_mask: bool) -> NDArray[Any]:
    plane = dataset.read(band, window=window)
    # GDAL overlooks an alpha band beside a nodata value, and one that is not of integers.
    masks = [dataset.read(alpha, window=window) for alpha in alphas if band not in alphas]
    if own_mask:
        masks.append(dataset.read_masks(band, window=window))
    for mask in masks:
        plane = np.where(mask == 0, np.nan, plane)
    return np.asarray(plane)


def open_gdal(file: LocalFile, spec: LayerSpec) -> Source:
    series = spec.keys.get("time") == "all"
    if tables := raster_tables(file):
        file, spec = replace(file, table=_one_table(tables, spec)), spec.without("var")
    quiet = warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning)
    with quiet, _opened(file, spec.label) as dataset:
        (spec.without("time") if series else spec).refuse_unknown([])
        if not dataset.count or dataset.dtypes[0].startswith("complex"):
            raise RasterSARError(
                f"{spec.label} holds no band of real numbers. Extract the part that you want "
                "with gdal_translate."
            )
        _require_whole(dataset, file, spec.label)
        layout = layout_of(dataset, spec)
        data = _data_bands(dataset)
        dated = band_dates(dataset, data, file, spec)
        own = _of_one_variable(dataset, dated, spec)
        data, dates = [data[i] for i in own], [dated.dates[i] for i in own if dated.dates]
        every = series and "band" not in spec.keys and (dates or len(data) == 1)
        bands = tuple(data) if every else _bands(dataset, data, spec, dates)
        first = bands[0] - 1
        if len({(dataset.scales[b - 1], dataset.offsets[b - 1]) for b in bands}) > 1:
            raise RasterSARError(
                f"{spec.label} has bands of different scale or offset. Pick one with band=, or "
                "unpack them with gdal_translate -unscale."
            )
        tags = dataset.tags(bands[0])
        attrs = {key: tags.get(key) for key in metadata.INHERITED}
        attrs["units"] = dataset.units[first] or attrs["units"] or dataset.tags().get("units")
        if len(bands) == 1 and not attrs["long_name"]:
            attrs["long_name"] = dataset.descriptions[first]
        point = dataset.tags().get("AREA_OR_POINT") == "Point"
        planes = _Planes(file, spec.label, bands)
        steps = tuple(replace(planes, bands=(band,)) for band in bands) if every else (planes,)
        return Source(
            layout,
            planes,
            _encoding(dataset, bands[0]),
            spec.keys.get("var", file.table if len(tables) > 1 else file.path.stem),
            metadata.kept(attrs, filter(attrs.get, attrs)) | legend_attrs(dataset, bands[0]),
            ("Its values are points (PixelIsPoint), taken as cell centres.",) * point
            + (_ALPHA_NOTE,)
            * (_may_be_data(dataset) and 4 in _alpha_bands(dataset) and bands != (4,)),
            steps * series,
            tuple(dates) if every else (),
            dated.calendar,
            dated.dated_by,
            dataset.tags() | tags,
        )


def _one_table(tables: list[str], spec: LayerSpec) -> str:
    wanted = spec.keys.get("var", tables[0] if len(tables) == 1 else "")
    if wanted not in tables:
        cure = spec.having(var=tables[0]).text
        message = f"{spec.label} has the rasters {some(tables, 20)}.\nPick one: {cure}"
        raise RasterSARError(message) if wanted else ChoiceNeededError(message, "var", tables[0])
    return wanted


def _encoding(dataset: Any, band: int) -> Encoding:
    """Tags hold what the file was converted from.

    Those of packing may be stale, so GDAL's count.
    """
    tags, dtype = dataset.tags() | dataset.tags(band), np.dtype(dataset.dtypes[band - 1])
    variable = tags.get("NETCDF_VARNAME", "")
    tags = {key.removeprefix(f"{variable}#"): value for key, value in tags.items()}
    scale, offset = dataset.scales[band - 1], dataset.offsets[band - 1]
    attrs = {key: tags[key] for key in ("calibrated_nt", "scale_factor_err") if key in tags}
    attrs |= {"scale_factor": scale, "add_offset": offset}
    # Floats with the tags of packed integers were unpacked, and their range is the old one.
    unpacked = dtype.kind == "f" and (scale, offset) == (1, 0) and "scale_factor" in tags
    attrs |= {key: tags[key] for key in RANGE_KEYS if key in tags and not unpacked}
    nodata = dataset.nodatavals[band - 1]
    if dataset.driver == "ACE2" and dtype.kind == "f":
        nodata = _ACE2_SEA
    return encoding_of(attrs | {"_FillValue": nodata}, dtype, netcdf=False)


def list_gdal(file: LocalFile, label: str) -> list[str]:
    """A line for each band, or for each of a GeoPackage's rasters."""
    if len(tables := raster_tables(file)) > 1:
        return [f"raster {table}" for table in tables]
    with warnings.catch_warnings(action="ignore"), _opened(file, label) as dataset:
        data = _data_bands(dataset)
        return [
            f"band {band}: {dtype}" + (f", {text}" if text else "") + ", alpha" * (band not in data)
            for band, dtype, text in zip(
                dataset.indexes, dataset.dtypes, dataset.descriptions, strict=True
            )
        ]


def _may_be_data(dataset: Any) -> bool:
    """A GeoTIFF of four byte bands calls the last alpha, unless its writer said otherwise."""
    return bool(dataset.count == 4 and dataset.dtypes[3] == "uint8")


def _alpha_bands(dataset: Any) -> list[int]:
    if dataset.count == 1:
        return []
    if _may_be_data(dataset) and dataset.nodata is not None:
        return []
    kinds = zip(dataset.indexes, dataset.colorinterp, strict=True)
    return [band for band, kind in kinds if kind == ColorInterp.alpha]


def _data_bands(dataset: Any) -> list[int]:
    alphas = _alpha_bands(dataset)
    return [band for band in dataset.indexes if band not in alphas] or list(dataset.indexes)


def _of_one_variable(dataset: Any, dated: BandDates, spec: LayerSpec) -> list[int]:
    """The places among the data bands of the variable asked for, where a date has several."""
    names, wanted = list(dict.fromkeys(dated.variables)), spec.keys.get("var")
    several = len(set(dated.dates)) < len(dated.dates) and len(names) > 1
    if wanted in names and dated.dates:
        return [i for i, name in enumerate(dated.variables) if name == wanted]
    if several and (wanted or spec.keys.get("band", "mean") == "mean"):
        problem = f"has no variable '{wanted}'. It has" if wanted else "has several variables"
        cure = spec.having(var=names[0]).text
        message = f"{spec.label} {problem}: {some(names, 20)}.\nPick one: {cure}"
        raise RasterSARError(message) if wanted else ChoiceNeededError(message, "var", names[0])
    if wanted:
        raise RasterSARError(f"{spec.label} is not NetCDF, and has no variables. Use band=.")
    return list(range(len(_data_bands(dataset))))


def _bands(dataset: Any, bands: list[int], spec: LayerSpec, dates: list[str]) -> tuple[int, ...]:
    wanted = spec.keys.get("band")
    if wanted is None and len(bands) > 1 and (dates or "time" in spec.keys):
        cure = f"keep the dates: {spec.having(time='all').text}"
        if not dates:
            cure = "give each its date as a description, such as 2020-01-31"
        raise ChoiceNeededError(
            f"{spec.label} has {len(bands)} steps along 'band', "
            f"{span_text(shortened(dates)) if dates else 'without dates'}.\nPick one as in "
            f"{spec.without('time').having(band='1').text}, average them with band=mean, or {cure}",
            "band",
            "#0",
        )
    if wanted and wanted in map(str, _alpha_bands(dataset)):
        return (int(wanted),)
    if wanted and dataset.descriptions.count(wanted) == 1 and not wanted.isdigit():
        return (dataset.descriptions.index(wanted) + 1,)
    return tuple(bands[i] for i in pick(spec, "band", [str(band) for band in bands]))


def _require_whole(dataset: Any, file: LocalFile, label: str) -> None:
    """A window may miss the lost part of a truncated file, so look at the file's end."""
    if dataset.driver == "AAIGrid":
        require_sound_ascii(file.path, dataset.shape, label)
    for band in () if file.address else {1, dataset.count}:
        dataset.read(band, window=Window(dataset.width - 1, dataset.height - 1, 1, 1))


def layout_of(dataset: Any, spec: LayerSpec) -> axes.Layout:
    dx, skew_x, west, skew_y, dy, north = dataset.transform[:6]
    rows, columns = dataset.shape
    if (dataset.transform.is_identity and not dataset.crs) or not (dx or skew_x):
        raise RasterSARError(
            f"{spec.label} is not georeferenced, so its place and orientation are unknown. Add "
            "them first: gdal_translate -a_srs CRS -a_ullr WEST NORTH EAST SOUTH IN OUT.tif"
        )
    if abs(skew_x) * rows > TOLERANCE * abs(dx) or abs(skew_y) * columns > TOLERANCE * abs(dy):
        raise RasterSARError(
            f"{spec.label} is rotated: its rows do not run east, so offsets would have no "
            "direction. Make it north-up first:\n"
            f'  gdalwarp -r bilinear "{without_secrets(spec.path)}" north_up.tif'
        )
    given = spec.keys.get("crs") or (dataset.crs and dataset.crs.to_wkt(version="WKT2_2019"))
    crs = parse_crs(given, spec.label) if given else WGS84
    west, north = min(west, west + columns * dx), max(north, north + rows * dy)
    grid = Grid(rows, columns, west, north, abs(dx), abs(dy), crs)
    cure = f"Give its CRS: {spec.having(crs='EPSG:CODE').text}"
    if not given and not axes.could_be_degrees(grid.x, grid.y):
        raise axes.no_crs(spec.label, cure)
    axes.require_on_earth(grid, spec.label, cure)
    notes = (
        [axes.GUESSED_DEGREES] * (not given)
        + [axes.TURNED] * (dy > 0)
        + [axes.REORDERED] * (dx < 0)
    )
    row_order, column_order = np.arange(rows), np.arange(columns)
    return axes.Layout(
        grid, row_order[:: -1 if dy > 0 else 1], column_order[:: -1 if dx < 0 else 1], tuple(notes)
    )
