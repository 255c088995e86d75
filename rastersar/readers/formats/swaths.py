"""Level-2 swaths, as TROPOMI ships them: pixels with four corners and a quality value.

A swath has no grid. It is given one of round degrees, until `load` knows the stack's. Each cell is
the mean of the good pixels over it, weighted by the area that they share.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from rastersar.core import metadata
from rastersar.core.arrays import Floats
from rastersar.core.dates import STANDARD, is_date
from rastersar.core.encoding import Encoding, encoding_of
from rastersar.core.grid import WGS84, Grid
from rastersar.errors import RasterSARError
from rastersar.readers.dates.axis import labels_of
from rastersar.readers.formats.netcdf_variables import attrs_of, choose_variable, visible_from
from rastersar.readers.formats.pixels import area_means
from rastersar.readers.formats.source import Source
from rastersar.readers.georeferencing.axes import Layout
from rastersar.readers.spec import LayerSpec

_CORNERS = ("longitude_bounds", "latitude_bounds"), ("lonc", "latc")  # The second is ddeq's.
_QUALITY = "qa_value"
# Each product's main variable, and the least quality that its readme recommends.
_PRODUCTS = {
    "nitrogendioxide_tropospheric_column": 0.75,
    "sulfurdioxide_total_vertical_column": 0.5,
    "carbonmonoxide_total_column": 0.5,
    "formaldehyde_tropospheric_vertical_column": 0.5,
    "methane_mixing_ratio_bias_corrected": 0.5,
}
_CELL_SIZES = np.array([0.0001, 0.0005, 0.002, 0.01, 0.05, 0.25, 1])  # Degrees.


def _all_of(group: Any) -> dict[str, Any]:
    """The variables of all groups by name, the outermost winning."""
    found = dict[str, Any]()
    for child in group.groups.values():
        found |= _all_of(child)
    return found | dict(group.variables)


def _corners(dataset: Any) -> list[Any]:
    """A model's grid may have corners too, but no quality value and no scan lines."""
    every = _all_of(dataset)
    for names in _CORNERS:
        pair = [every[name] for name in names if name in every]
        if len(pair) == 2 and all(own.ndim > 2 and own.shape[-1] == 4 for own in pair):
            scanned = _QUALITY in every or "scanline" in pair[0].dimensions or "lonc" in names
            return pair if scanned else []
    return []


def is_swath(dataset: Any) -> bool:
    return bool(_corners(dataset))


def _decoded(variable: Any) -> Floats:
    return encoding_of(attrs_of(variable), variable.dtype).decode(np.asarray(variable[...]))


@dataclass(frozen=True, eq=False)
class Swath:
    """The reader of a `Source`. It gives the values of one `variable` on a `grid`.

    Pixels count if their quality is above `least`, where that is given.
    """

    opened: Callable[[], AbstractContextManager[Any]]
    variable: str
    encoding: Encoding
    least: float | None
    grid: Grid

    def __call__(self, rows: slice, columns: slice) -> Iterator[Floats]:
        window = self.grid.window(range(rows.start, rows.stop), range(columns.start, columns.stop))
        yield area_means(*_good_pixels(self), window)


@lru_cache(maxsize=2)
def _good_pixels(swath: Swath) -> tuple[Floats, Floats]:
    """Their (2, pixels, 4) corners in degrees, and their values."""
    with swath.opened() as dataset:
        corners = np.array([_decoded(own) for own in _corners(dataset)]).reshape(2, -1, 4)
        values = swath.encoding.decode(np.asarray(dataset[swath.variable][...])).ravel()
        good = np.isfinite(values) & np.isfinite(corners).all(axis=(0, 2))
        if swath.least is not None:  # It is stored in hundredths, and scaled in float32.
            good &= _decoded(_all_of(dataset)[_QUALITY]).ravel().round(4) > swath.least
    return corners[:, good], values[good]


def open_swath(
    dataset: Any, opened: Callable[[], AbstractContextManager[Any]], spec: LayerSpec
) -> Source:
    spec.refuse_unknown(["qa", "time"])
    every, corners = _all_of(dataset), _corners(dataset)
    product = next((name for name in _PRODUCTS if name in every), None)
    chosen = spec.having(var=product) if product and "var" not in spec.keys else spec
    path, variable = choose_variable(dataset, chosen)
    if variable.shape != corners[0].shape[:-1]:
        raise RasterSARError(
            f"{spec.label}: {variable.name} has not one value for each pixel of the swath, but the "
            f"dimensions {', '.join(variable.dimensions)}. Pick another with var=."
        )
    least, attrs = _least_quality(spec, every, product), attrs_of(variable)
    grid = _grid_under(np.array([_decoded(own) for own in corners]).reshape(2, -1, 4), spec.label)
    swath = Swath(opened, path, spec.applied_to(encoding_of(attrs, variable.dtype)), least, grid)
    kept = "all pixels" if least is None else f"the pixels whose {_QUALITY} is above {least:g}"
    note = f"It is a swath of {variable.name}: {kept} are averaged by area."
    inherited = metadata.kept(attrs, metadata.INHERITED)
    source = Source(_layout(grid), swath, Encoding(), variable.name, inherited, (note,))
    source = replace(source, described=attrs, declares_all=True)
    if spec.keys.get("time") != "all":
        return source
    dates, dated_by = _overpass(variable), "the middle of its scan"
    return replace(source, steps=(swath,), dates=dates, dated_by=dated_by, calendar=STANDARD)


def on_grid(source: Source, grid: Grid) -> Source:
    assert isinstance(source.planes, Swath)
    return replace(source, layout=_layout(grid), planes=replace(source.planes, grid=grid))


def _layout(grid: Grid) -> Layout:
    return Layout(grid, np.arange(grid.rows), np.arange(grid.columns))


def _least_quality(spec: LayerSpec, every: dict[str, Any], product: str | None) -> float | None:
    if (least := spec.number("qa")) is None:
        return _PRODUCTS.get(product or "", 0.75) if _QUALITY in every else None
    if not 0 <= least < 1:
        raise RasterSARError(
            f"{spec.label}: qa= is the quality that a pixel must exceed, from 0 to under 1, as in "
            f"qa=0.75, not {least:g}."
        )
    if _QUALITY not in every:
        raise RasterSARError(f"{spec.label} has no {_QUALITY} to choose pixels by. Leave out qa=.")
    return least


def _grid_under(corners: Floats, label: str) -> Grid:
    """Its cells are about as large as a pixel, and the same for all files of a product."""
    lon, lat = corners[:, np.isfinite(corners).all(axis=(0, 2))]
    if not len(lon) or np.abs(lat).max() > 90:
        raise RasterSARError(f"{label} has no pixel with corners on the Earth. Download it again.")
    lon = (lon + 180) % 360 - 180
    east = ((lon - lon[:, :1] + 180) % 360 - 180) * np.cos(np.radians(lat))
    areas = np.abs(np.sum(east * (np.roll(lat, 1, 1) - np.roll(lat, -1, 1)), axis=1)) / 2
    size = float(
        _CELL_SIZES[np.abs(np.log(_CELL_SIZES / np.median(areas + 1e-12) ** 0.5)).argmin()]
    )
    west, south = np.floor([lon.min() / size, lat.min() / size]).astype(int).tolist()
    right, north = np.ceil([lon.max() / size, lat.max() / size]).astype(int).tolist()
    corner = round(west * size, 6), round(north * size, 6)
    return Grid(max(north - south, 1), max(right - west, 1), *corner, size, size, WGS84)


def _overpass(variable: Any) -> tuple[str, ...]:
    """To the second, if the file tells it. TROPOMI's `time` is the midnight before."""
    visible = visible_from(variable)
    for name in ("delta_time", "time"):
        if name in visible and len(times := (own := _decoded(visible[name]))[~np.isnan(own)]):
            [label] = labels_of(np.array([np.median(times)]), attrs_of(visible[name]), name="time")
            if is_date(label):
                return (label[:19],)
    return ()
