"""The grids of WRF, WPS and CMAQ's IOAPI, which global attributes define on a sphere."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from pyproj import CRS, Proj
from pyproj.exceptions import CRSError

from rastersar.core.arrays import Floats
from rastersar.core.encoding import number_in
from rastersar.core.grid import WGS84
from rastersar.errors import RasterSARError
from rastersar.readers.georeferencing.axes import Coordinate, not_a_grid

Found: TypeAlias = tuple[Coordinate, Coordinate, CRS]

_SPHERE = {"R": 6_370_000, "units": "m"}
_WRF_MESHES = {"": (0, 0), "_M": (0, 0), "_U": (0, 1), "_V": (1, 0)}  # Staggered down, across.


def model_grid(variable: Any, attrs: Mapping[str, Any], label: str) -> Found | None:
    """`attrs` are the file's. None if it is of neither kind."""
    down, across = variable.dimensions[-2:]
    try:
        if (
            "MAP_PROJ" in attrs
            and down.startswith("south_north")
            and across.startswith("west_east")
        ):
            return _wrf(variable, _Numbers(attrs), label)
        if "GDTYP" in attrs and (down, across) == ("ROW", "COL"):
            return _ioapi(variable, _Numbers(attrs), label)
    except (KeyError, CRSError) as error:
        raise RasterSARError(
            f"{label} is a model's output whose projection is not fully given ({error}). Copy the "
            "global attributes from the original file, as with ncks -A -x."
        ) from None
    return None


class _Numbers(dict[str, float]):
    def __init__(self, attrs: Mapping[str, Any]) -> None:
        numbers = {key: number_in(attrs, key, np.nan) for key in attrs}
        # Without float32's noise.
        single = {key for key in attrs if np.asarray(attrs[key]).dtype == np.float32}
        numbers |= {key: float(f"{numbers[key]:.7g}") for key in single}
        super().__init__({key: value for key, value in numbers.items() if not np.isnan(value)})


def _found(variable: Any, y: Floats, x: Floats, crs: CRS) -> Found:
    attrs = {"units": "degrees" if crs.is_geographic else "m"}
    down, across = variable.dimensions[-2:]
    return Coordinate(down, down, attrs, y), Coordinate(across, across, attrs, x), crs


def _wrf(variable: Any, attrs: _Numbers, label: str) -> Found:
    crs, (rows, columns) = _wrf_crs(attrs, label), variable.shape[-2:]
    mesh = _wrf_mesh(variable, label)
    if mesh is None:
        whole = (
            attrs["WEST-EAST_GRID_DIMENSION"] - columns,
            attrs["SOUTH-NORTH_GRID_DIMENSION"] - rows,
        )
        if crs.is_geographic or not set(whole) <= {0, 1}:
            raise KeyError("XLAT and XLONG")
        x, y = Proj(crs)(attrs["CEN_LON"], attrs["CEN_LAT"])
        down, across = (np.arange(n) - (n - 1) / 2 for n in (rows, columns))
        return _found(variable, y + down * attrs["DY"], x + across * attrs["DX"], crs)
    lat, lon, shift = mesh
    x, y = (np.unwrap(lon, period=360), lat) if crs.is_geographic else Proj(crs)(lon, lat)
    axes = []
    for values, half, count, key in zip(
        (y.T, x), shift, (rows, columns), ("DY", "DX"), strict=True
    ):
        cells = np.arange(values.shape[1])
        step = (values[:, -1] - values[:, 0]).mean() / max(cells[-1], 1)
        step = attrs[key] if abs(step - attrs.get(key, 0)) < 1e-4 * abs(step) else step
        first = (values - step * cells).mean()
        if not np.abs(values - step * cells - first).max() <= 0.1 * abs(step):
            cause = "has latitudes that do not lie on the grid that its attributes define"
            raise not_a_grid(label, "is on a rotated-pole grid" if crs.is_geographic else cause)
        line = first + step * (np.arange(count) + half)
        axes.append(line.astype(np.float32) if crs.is_geographic else line)
    return _found(variable, axes[0], axes[1], crs)


def _wrf_crs(attrs: _Numbers, label: str) -> CRS:
    kind = attrs["MAP_PROJ"]
    if kind == 6:
        return WGS84
    if kind not in (1, 2, 3):
        raise RasterSARError(
            f"{label} has MAP_PROJ = {kind:g}, an idealised run that has no place on the Earth. "
            "Give it coordinates with xarray, and fit that Dataset."
        )
    true, meridian = attrs["TRUELAT1"], attrs["STAND_LON"]
    if kind == 1:
        second = attrs["TRUELAT2"] if abs(attrs.get("TRUELAT2", 99)) <= 90 else true
        origin = attrs.get("MOAD_CEN_LAT", attrs.get("CEN_LAT", true))
        return CRS(proj="lcc", lat_1=true, lat_2=second, lat_0=origin, lon_0=meridian, **_SPHERE)
    if kind == 2:
        return CRS(
            proj="stere", lat_0=np.copysign(90, true).item(), lat_ts=true, lon_0=meridian, **_SPHERE
        )
    return CRS(proj="merc", lat_ts=true, lon_0=attrs.get("CEN_LON", meridian), **_SPHERE)


def _wrf_mesh(variable: Any, label: str) -> tuple[Floats, Floats, Floats] | None:
    """Latitudes, longitudes, and where the variable's first cell lies among them."""
    variables = variable.group().variables
    own = np.array([name.endswith("_stag") for name in variable.dimensions[-2:]], float)
    for ending, staggered in _WRF_MESHES.items():
        if {f"XLAT{ending}", f"XLONG{ending}"} <= set(variables):
            pair = variables[f"XLAT{ending}"], variables[f"XLONG{ending}"]
            first, last = (
                np.array([mesh[(at,) * (mesh.ndim - 2) + (...,)] for mesh in pair], float)
                for at in (0, -1)
            )
            if not np.allclose(first, last, atol=1e-4):
                raise not_a_grid(label, "is a moving nest, whose cells lie elsewhere at each step")
            return first[0], first[1], (staggered - own) / 2
    return None


def _ioapi(variable: Any, attrs: _Numbers, label: str) -> Found:
    kind, (rows, columns) = attrs["GDTYP"], variable.shape[-2:]
    if (attrs.get("NROWS", rows), attrs.get("NCOLS", columns)) != (rows, columns):
        raise RasterSARError(
            f"{label} has {rows} x {columns} cells, but its attributes describe another grid, so "
            "it was cut without them and its place is unknown. Use the whole file, with --bounds."
        )
    x = attrs["XORIG"] + attrs["XCELL"] * (np.arange(columns) + 0.5)
    y = attrs["YORIG"] + attrs["YCELL"] * (np.arange(rows) + 0.5)
    if kind == 1:
        return _found(variable, y, x, WGS84)
    alpha, beta, gamma, lon, lat = (attrs[k] for k in ("P_ALP", "P_BET", "P_GAM", "XCENT", "YCENT"))
    cone = {"lat_1": alpha, "lat_2": beta, "lat_0": lat, "lon_0": gamma}
    forms: dict[float, dict[str, Any]] = {
        2: {"proj": "lcc", **cone},
        6: {"proj": "stere", "lat_0": 90 * alpha, "lat_ts": beta, "lon_0": gamma},
        7: {"proj": "merc", "lat_ts": alpha, "lon_0": gamma},
        9: {"proj": "aea", **cone},
    }
    if kind not in forms:
        raise not_a_grid(label, f"has the IOAPI grid type {kind:g}, which is not supported")
    crs = CRS(**forms[kind], **_SPHERE)
    east, north = np.round(Proj(crs)(lon, lat), 3)  # Its coordinates count from here.
    return _found(variable, y + north, x + east, crs)
