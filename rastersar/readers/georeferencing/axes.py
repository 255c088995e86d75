"""From coordinate variables and CF attributes to a regular north-up grid."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyproj import CRS

from rastersar.core.arrays import Ints
from rastersar.core.encoding import numbers_in
from rastersar.core.grid import WGS84, Grid, bounds_text
from rastersar.core.units import conversion
from rastersar.errors import RasterSARError, warn
from rastersar.readers.georeferencing.spacing import Spacing, even_spacing, tidy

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


@dataclass(frozen=True)
class Coordinate:
    name: str
    dimension: str
    attrs: Attrs
    values: NDArray[Any]
    bounds: NDArray[Any] | None = None  # Of each cell.

    @property
    def stated_units(self) -> str:
        return str(self.attrs.get("units", "")).strip()

    @property
    def units(self) -> str:
        return self.stated_units.lower()

    @property
    def in_degrees(self) -> bool:
        if self.units:
            return self.units.startswith("deg")
        return str(self.attrs.get("standard_name", self.name)).lower().startswith(("lat", "lon"))


@dataclass(frozen=True, eq=False)
class Layout:
    """A grid, and the stored index of each of its rows and columns."""

    grid: Grid
    row_order: Ints
    column_order: Ints
    notes: tuple[str, ...] = ()
    cut: tuple[int, ...] = (0, 0, 0, 0)  # Uneven cells left out to the west, south, east and north.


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
    by_role: dict[str | None, Coordinate] = {}
    for coordinate in ranked:
        by_role.setdefault(axis_by_attributes(coordinate.attrs), coordinate)
    for coordinate in ranked:
        if axis_by_attributes(coordinate.attrs) is None:
            by_role.setdefault(axis_by_name(coordinate.name), coordinate)
    return (by_role["y"], by_role["x"]) if "x" in by_role and "y" in by_role else None


def locate(
    y: Coordinate,
    x: Coordinate,
    crs: CRS | None,
    mapping: Attrs,
    label: str,
    cure: str,
    near: tuple[float, float] | None = None,
) -> Layout:
    """The regular grid through the coordinates. `cure` says how to supply a CRS.

    Of uneven axes it takes the even part, around the point `near` if there are several.
    """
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
    at = near or (None, None)
    across = _regular(x, factor, crs.is_geographic, stored[:2], at[0], label)
    down = _regular(y, factor, False, stored[2:], at[1], label)
    west, dx, columns = across.edge, across.step, across.order
    south, dy, rows = down.edge, down.step, down.order
    north = south + len(rows) * dy
    north = stored[2] if abs(stored[2] - north) < 1e-6 * dy else tidy(north, 1e-9 * dy)
    if factor != 1:
        notes.append(f"Its axes are in {x.units}, and were converted to the units of the CRS.")
    if rows[0] < rows[-1]:
        notes.append(TURNED)
    if np.any(np.diff(columns) != 1):
        notes.append(REORDERED)
    grid = Grid(len(rows), len(columns), west, north, dx, dy, crs)
    require_on_earth(grid, label, cure)
    if _off_centre(x) or _off_centre(y):
        notes.append("Its coordinates are not the centres of its cells, so their bounds count.")
    if any(cut := (across.cut[0], down.cut[0], across.cut[1], down.cut[1])):
        notes.append(f"Its steps are even only within {bounds_text(grid.bounds)}.")
    return Layout(grid, rows[::-1], columns, tuple(notes), cut)


def centred(
    y: Coordinate, x: Coordinate, others: Sequence[Attrs], mapping: Attrs, label: str
) -> tuple[Coordinate, Coordinate]:
    """Moved to the cells' centres if the attribute `transform` has them on corners (stackstac).

    GDAL's GeoTransform is too often stale to outrank the axes, so that one only warns.
    """
    affine = next((t for attrs in others if len(t := numbers_in(attrs.get("transform"))) >= 6), [])
    if affine and _on_edges(x, affine[2], affine[0]) and _on_edges(y, affine[5], affine[4]):
        return replace(y, values=y.values + affine[4] / 2), replace(
            x, values=x.values + affine[0] / 2
        )
    west, dx, north, dy = _geotransform(mapping)
    if _on_edges(x, west, dx) and _on_edges(y, north, dy):
        warn(
            f"{label}: by its GeoTransform, its coordinates are the corners of its cells. They "
            "were taken as centres, so it may lie half a cell off. If they are corners, move "
            "them by half a cell, as with xarray's assign_coords."
        )
    return y, x


def _on_edges(axis: Coordinate, edge: float, step: float) -> bool:
    if len(axis.values) < 2 or axis.bounds is not None or not abs(step) > 0:
        return False
    cells = (axis.values.astype(float) - edge) / step
    return bool(
        np.allclose(cells, cells.round(), 0, 0.02) and np.allclose(abs(np.diff(cells)), 1, 0.04)
    )


def could_be_degrees(x: NDArray[Any], y: NDArray[Any]) -> bool:
    """In range, and not merely counting cells."""
    counting = all(v.min() in (0, 0.5, 1) and np.ptp(v) == len(v) - 1 for v in (x, y))
    return not counting and x.min() >= -180.5 and x.max() <= 360.5 and np.abs(y).max() <= 90.001


def no_crs(label: str, cure: str) -> RasterSARError:
    return RasterSARError(f"{label} has no CRS, and its coordinates are not degrees. {cure}")


def not_a_grid(label: str, cause: str, operator: str | None = None) -> RasterSARError:
    return RasterSARError(
        f"{label} {cause}. A stencil needs a regular grid, so regrid it first, for example:\n"
        f"  cdo {f'{operator} IN OUT' if operator else 'remapbil,global_0.25 IN.nc OUT.nc'}"
    )


def require_on_earth(grid: Grid, label: str, cure: str) -> None:
    if grid.crs.is_geographic and max(abs(grid.y[0]), abs(grid.y[-1])) > 90 + grid.dy:
        raise RasterSARError(
            f"{label} has a CRS in degrees, but its extent ({bounds_text(grid.bounds)}) goes "
            f"beyond the poles. {cure}"
        )


def metres_in(units: str) -> float | None:
    """
    >>> metres_in("100km"), metres_in("feet"), metres_in("radian")
    (100000.0, 0.3048, None)
    """
    if units.lower() in ("m", "metre", "meter", "metres", "meters"):
        return 1.0
    spellings = (
        units,
        units.lower(),
        units.replace("survey foot", "survey_foot").replace("US ", "US_"),
    )
    conversions = (conversion(spelling, "m") for spelling in spellings if spelling)
    return next((change[0] for change in conversions if change and not change[1]), None)


def _to_crs_units(x: Coordinate, crs: CRS, label: str) -> float:
    if x.units in ("", "1", "unknown", crs.axis_info[0].unit_name.lower()):
        return 1.0
    if (metres := metres_in(x.stated_units)) is None:
        if x.units.startswith(("rad", "microrad")):
            raise not_a_grid(label, f"has projected axes in '{x.units}', not in metres or km")
        raise RasterSARError(
            f"{label} has projected axes in '{x.stated_units}', which is no known length. State "
            f"their units, as with: ncatted -a units,{x.name},o,c,m"
        )
    factor = float(metres / crs.axis_info[0].unit_conversion_factor)
    return 1.0 if abs(factor - 1) < 1e-7 else factor


def _geotransform(mapping: Attrs) -> tuple[float, ...]:
    """(west, dx, north, dy) as GDAL stored them. They may be stale, and never outrank the axes."""
    try:
        west, dx, _, north, _, dy = map(float, str(mapping["GeoTransform"]).split())
    except (KeyError, ValueError):
        return (np.nan,) * 4
    return west, abs(dx), north, abs(dy)


def _off_centre(axis: Coordinate) -> float:
    """How far the cells' centres lie from the coordinates. Half cells at a pole do not count."""
    if axis.bounds is None or axis.bounds.shape != (len(axis.values), 2):
        return 0.0
    low, high = axis.bounds.astype(float).T
    shift, size = np.median((low + high) / 2 - axis.values), np.median(np.abs(high - low))
    return float(shift) if 0.05 * size < abs(shift) <= 0.51 * size else 0.0


def _regular(
    axis: Coordinate,
    factor: float,
    longitude: bool,
    hint: tuple[float, ...],
    near: float | None,
    label: str,
) -> Spacing:
    values = axis.values + shift if (shift := _off_centre(axis)) else axis.values
    if not len(values) or not np.isfinite(values).all():
        raise not_a_grid(label, f"has missing values in its axis '{axis.name}'")
    if len(values) == 1:
        size = hint[1] if axis.bounds is None else float(np.ptp(axis.bounds)) * factor
        if not size > 0:
            raise RasterSARError(
                f"{label} has one cell along '{axis.name}', so its cell size is unknown. Use a "
                "larger part of the raster."
            )
        return Spacing(float(values[0]) * factor - size / 2, size, np.zeros(1, np.int64))
    if not (spacing := even_spacing(values, factor, longitude, hint, near)):
        gaps = np.diff(np.sort(values))
        raise not_a_grid(
            label, f"has uneven steps along '{axis.name}' ({gaps.min():.6g} to {gaps.max():.6g})"
        )
    return spacing
