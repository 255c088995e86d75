"""From coordinate variables and CF attributes to a regular north-up grid."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyproj import CRS
from pyproj.exceptions import CRSError

from rastersar.core.arrays import Floats, Ints
from rastersar.core.grid import TOLERANCE, WGS84, Grid, bounds_text
from rastersar.errors import RasterSARError
from rastersar.readers.spec import parse_crs

Attrs = Mapping[str, Any]

TURNED = "It is stored south-up, and was turned north-up."
REORDERED = "Its columns were put in order from west to east."
ASSUMED_DEGREES = "It has no CRS and its axes are in degrees: taken as EPSG:4326."
GUESSED_DEGREES = (
    "It has no CRS, and its coordinates look like degrees: taken as EPSG:4326. If they are not, "
    "give the CRS."
)

_NAMES = {
    "x": {"x", "lon", "long", "longitude", "ix", "jx", "xc", "easting", "nlon", "xdim", "rlon"},
    "y": {"y", "lat", "latitude", "iy", "jy", "yc", "northing", "nlat", "ydim", "rlat"},
}
_STANDARD_NAMES = {
    "x": {"longitude", "projection_x_coordinate", "grid_longitude"},
    "y": {"latitude", "projection_y_coordinate", "grid_latitude"},
}
_DEGREES = {"x": ("degreee", "degreeeast"), "y": ("degreen", "degreenorth")}
_METRES = dict.fromkeys(("m", "meter", "metre"), 1.0) | dict.fromkeys(
    ("km", "kilometer", "kilometre"), 1000.0
)
_CRS_ATTRS = ("crs_wkt", "spatial_ref", "esri_pe_string")
_LOOSE_CRS_ATTRS = ("crs", "proj4", "proj4_params", "proj4text", "proj4string", "epsg_code")


@dataclass(frozen=True)
class Coordinate:
    name: str
    dimension: str
    attrs: Attrs
    values: NDArray[Any]

    @property
    def units(self) -> str:
        return str(self.attrs.get("units", "")).strip().lower()

    @property
    def in_degrees(self) -> bool:
        if self.units:
            return self.units.startswith("deg")
        return str(self.attrs.get("standard_name", self.name)).lower().startswith(("lat", "lon"))


@dataclass(frozen=True)
class Layout:
    """A grid, and the stored index of each of its rows and columns."""

    grid: Grid
    row_order: Ints
    column_order: Ints
    notes: tuple[str, ...] = ()


def axis_by_attributes(attrs: Attrs) -> str | None:
    units = str(attrs.get("units", "")).lower().replace("degrees", "degree")
    units = units.replace("_", "").replace(" ", "")
    for axis in "xy":
        if (
            str(attrs.get("axis", "")).lower() == axis
            or str(attrs.get("standard_name", "")).lower() in _STANDARD_NAMES[axis]
            or units in _DEGREES[axis]
        ):
            return axis
    return None


def axis_by_name(name: str) -> str | None:
    return next((axis for axis in "xy" if name.lower() in _NAMES[axis]), None)


def find_axes(candidates: Sequence[Coordinate]) -> tuple[Coordinate, Coordinate] | None:
    """The (y, x) coordinates: by CF attributes, then by name. A dimension's own comes first."""
    ranked = sorted(candidates, key=lambda c: c.name != c.dimension)
    found: dict[str | None, Coordinate] = {}
    for coordinate in ranked:
        found.setdefault(axis_by_attributes(coordinate.attrs), coordinate)
    for coordinate in ranked:
        if axis_by_attributes(coordinate.attrs) is None:
            found.setdefault(axis_by_name(coordinate.name), coordinate)
    return (found["y"], found["x"]) if "x" in found and "y" in found else None


def declared_crs(mapping: Attrs, others: Sequence[Attrs], x: Coordinate, label: str) -> CRS | None:
    """The CRS in a grid mapping's attributes, or else in those of the variable or the file."""
    if "rotated" in str(mapping.get("grid_mapping_name", "")):
        return None  # `locate` refuses it.
    for key in _CRS_ATTRS:
        if isinstance(mapping.get(key), str) and mapping[key]:
            return _crs_from_text(mapping[key], label)
    if "grid_mapping_name" in mapping:
        parameters = dict(mapping)
        for key in {"false_easting", "false_northing"} & set(mapping):  # In the axes' units.
            parameters[key] = float(mapping[key]) * _METRES.get(x.units.removesuffix("s"), 1)
        try:
            return WGS84 if _is_plain_lonlat(mapping) else CRS.from_cf(parameters)
        except (CRSError, KeyError, ValueError, TypeError) as error:
            raise RasterSARError(
                f"{label} has a grid mapping that cannot be read ({error}). Give its CRS with crs=."
            ) from None
    for attrs in (mapping, *others):
        for key in (*_CRS_ATTRS, *_LOOSE_CRS_ATTRS):
            try:
                return _crs_from_text(str(attrs[key]), label)
            except (KeyError, RasterSARError):
                continue
    return None


@lru_cache(maxsize=32)
def _crs_from_text(text: str, label: str) -> CRS:
    return parse_crs(text.replace("+init=", ""), label)


def _is_plain_lonlat(mapping: Attrs) -> bool:
    """No datum is named, so there is nothing to shift by."""
    return mapping["grid_mapping_name"] == "latitude_longitude" and not (
        mapping.get("longitude_of_prime_meridian") or mapping.get("horizontal_datum_name")
    )


def locate(
    y: Coordinate, x: Coordinate, crs: CRS | None, mapping: Attrs, label: str, cure: str
) -> Layout:
    """The regular grid through the coordinates. `cure` says how to supply a CRS."""
    rotated = "rotated" in str(mapping.get("grid_mapping_name", "")) or x.name.lower() == "rlon"
    if rotated or x.attrs.get("standard_name") == "grid_longitude":
        raise not_a_grid(label, "is on a rotated-pole grid, whose rows do not run east")
    notes = []
    if crs is None:
        if not (x.in_degrees or (not x.units and could_be_degrees(x.values, y.values))):
            raise no_crs(label, cure)
        crs = WGS84
        notes.append(ASSUMED_DEGREES if x.in_degrees else GUESSED_DEGREES)
    elif crs.is_projected and x.units.startswith("deg"):
        raise RasterSARError(f"{label} has axes in degrees but a projected CRS. {cure}")
    stored = _geotransform(mapping)
    factor = 1.0 if crs.is_geographic else _to_crs_units(x, crs, label)
    west, dx, columns = _regular(x, factor, crs.is_geographic, stored[:2], label)
    south, dy, rows = _regular(y, factor, False, stored[2:], label)
    north = south + len(rows) * dy
    north = stored[2] if abs(stored[2] - north) < 1e-6 * dy else _tidy(north, 1e-9 * dy)
    if factor != 1:
        notes.append(f"Its axes are in {x.units}, and were converted to the units of the CRS.")
    if rows[0] < rows[-1]:
        notes.append(TURNED)
    if np.any(np.diff(columns) != 1):
        notes.append(REORDERED)
    grid = Grid(len(rows), len(columns), west, north, dx, dy, crs)
    require_on_earth(grid, label, cure)
    return Layout(grid, rows[::-1], columns, tuple(notes))


def could_be_degrees(x: NDArray[Any], y: NDArray[Any]) -> bool:
    """In range, and not merely counting cells."""
    counting = all(v.min() in (0, 0.5, 1) and np.ptp(v) == len(v) - 1 for v in (x, y))
    return not counting and x.min() >= -180.5 and x.max() <= 360.5 and np.abs(y).max() <= 90.001


def no_crs(label: str, cure: str) -> RasterSARError:
    return RasterSARError(f"{label} has no CRS, and its coordinates are not degrees. {cure}")


def not_a_grid(label: str, cause: str) -> RasterSARError:
    return RasterSARError(
        f"{label} {cause}. A stencil needs a regular grid, so regrid it first, for example:\n"
        "  cdo remapbil,global_0.25 IN.nc OUT.nc"
    )


def require_on_earth(grid: Grid, label: str, cure: str) -> None:
    if grid.crs.is_geographic and max(abs(grid.y[0]), abs(grid.y[-1])) > 90 + grid.dy:
        raise RasterSARError(
            f"{label} has a CRS in degrees, but its extent ({bounds_text(grid.bounds)}) goes "
            f"beyond the poles. {cure}"
        )


def _to_crs_units(x: Coordinate, crs: CRS, label: str) -> float:
    metres = _METRES.get(x.units.removesuffix("s"))
    if metres is not None:
        return float(metres / crs.axis_info[0].unit_conversion_factor)
    if x.units.startswith(("rad", "10")):
        raise not_a_grid(label, f"has projected axes in '{x.units}', not in metres or km")
    return 1.0


def _geotransform(mapping: Attrs) -> tuple[float, ...]:
    """(west, dx, north, dy) as GDAL stored them. They may be stale, and never outrank the axes."""
    try:
        west, dx, _, north, _, dy = map(float, str(mapping["GeoTransform"]).split())
    except (KeyError, ValueError):
        return (np.nan,) * 4
    return west, abs(dx), north, abs(dy)


def _regular(
    axis: Coordinate, factor: float, longitude: bool, stored: tuple[float, ...], label: str
) -> tuple[float, float, Ints]:
    """The low edge, the step, and the stored indices in rising order."""
    values = axis.values.astype(float) * factor
    count = len(values)
    if not count or not np.isfinite(values).all():
        raise not_a_grid(label, f"has missing values in its axis '{axis.name}'")
    if count == 1:
        if np.isnan(stored[1]):
            raise RasterSARError(
                f"{label} has one cell along '{axis.name}', so its cell size is unknown. Use a "
                "larger part of the raster."
            )
        return values[0] - stored[1] / 2, stored[1], np.zeros(1, np.int64)
    single = np.array_equal(axis.values.astype(np.float32), axis.values)
    # Doubles often hold float32 coordinates, and so their rounding.
    noise = float(np.abs(values).max() * (np.finfo(np.float32).eps if single else 1e-14))
    order = np.argsort(values, kind="stable")
    if longitude:
        values, order = _unwrapped(values)
    values = values[order]
    steps = np.arange(count) - (count - 1) / 2
    step = float(steps @ (values - values.mean()) / (steps @ steps))
    jitter = float(np.abs(values - values.mean() - step * steps).max())
    if step <= 0 or jitter > max(TOLERANCE * step, min(noise, 0.4 * step)):
        spacing = np.diff(values)
        raise not_a_grid(
            label,
            f"has uneven steps along '{axis.name}' ({spacing.min():.6g} to {spacing.max():.6g})",
        )
    # Exactly even values are taken at their word. Otherwise the roundest grid within the noise.
    slack = max(noise, jitter) if jitter > 1e-9 * step else 1e-9 * step
    if abs(stored[1] - step) * count < 1e-6 * step:
        step = stored[1]
    else:
        step = _tidy(step, 2 * slack / count)
    edge = float(values.mean() - step * count / 2)
    if abs(stored[0] - edge) < 1e-6 * step:
        return stored[0], step, order
    halves = round(2 * edge / step) * step / 2
    if abs(halves - edge) <= slack:
        return _tidy(halves, 1e-9 * step), step, order
    return _tidy(edge, slack), step, order


def _unwrapped(longitudes: Floats) -> tuple[Floats, Ints]:
    """Longitudes made continuous across a seam inside the axis, and their rising order."""
    values = np.unwrap(longitudes, period=360)
    order = np.argsort(values, kind="stable")
    if np.ptp(np.diff(values[order])) > np.diff(values[order]).min() / 2:
        # Sorted as numbers, not as places: the widest hole is the outside of the area.
        values = longitudes.copy()
        order = np.argsort(values, kind="stable")
        cut = int(np.diff(values[order]).argmax()) + 1
        values[order[:cut]] += 360
        order = np.roll(order, -cut)
    return values, order


def _tidy(value: float, slack: float) -> float:
    """The simplest number within `slack`: few decimals, or whole arc seconds."""
    decimals = [round(value, digits) for digits in range(13)]
    forms = [*decimals[:4], round(value * 3600) / 3600, *decimals[4:]]
    return next((form for form in forms if abs(form - value) <= slack), value)
