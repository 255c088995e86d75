"""The grids of HDF-EOS5, which the text StructMetadata.0 defines in the terms of USGS's GCTP."""

import re
from typing import Any

import numpy as np
from pyproj import CRS

from rastersar.core.encoding import numbers_in
from rastersar.core.grid import WGS84
from rastersar.errors import RasterSARError
from rastersar.readers.formats.model_grids import Found
from rastersar.readers.georeferencing.axes import Coordinate

_ELLIPSOIDS = {0: "clrk66", 8: "GRS80", 12: "WGS84"}  # By GCTP's sphere code.
_RADII = {19: 6370997.0, 20: 6371228.0, 21: 6371007.181}
# For each projection: PROJ's name, and which of GCTP's parameters are which angles.
_PROJECTIONS = {
    "SNSOID": ("sinu", {"lon_0": 4}),
    "PS": ("stere", {"lon_0": 4, "lat_ts": 5}),
    "LAMAZ": ("laea", {"lon_0": 4, "lat_0": 5}),
    "CEA": ("cea", {"lon_0": 4, "lat_ts": 5}),
    "ALBERS": ("aea", {"lat_1": 2, "lat_2": 3, "lon_0": 4, "lat_0": 5}),
    "LAMCC": ("lcc", {"lat_1": 2, "lat_2": 3, "lon_0": 4, "lat_0": 5}),
}


def eos_grid(variable: Any, dataset: Any, given: CRS | None, label: str) -> Found | None:
    """None unless the variable is a field of such a grid. A CRS that is `given` counts first."""
    within = re.match("/HDFEOS/GRIDS/([^/]+)", variable.group().path)
    information = dataset.groups.get("HDFEOS INFORMATION")
    if not within or information is None or "StructMetadata.0" not in information.variables:
        return None
    stored = np.asarray(information.variables["StructMetadata.0"][...])
    text = stored.tobytes().decode(errors="replace") if stored.dtype.kind == "S" else str(stored)
    block = text.partition(f'GridName="{within[1]}"')[2].partition("GridName=")[0]
    keys = dict(reversed(re.findall(r"(\w+)=([^\s\0]+)", block)))
    try:
        listed = block.partition(f'DataFieldName="{variable.name}"')[2]
        order = re.findall(r'"(\w+)"', re.findall(r"DimList=(\S+)", listed)[0])
        down, across = order.index("YDim"), order.index("XDim")
        if (variable.shape[down], variable.shape[across]) != (int(keys["YDim"]), int(keys["XDim"])):
            raise ValueError("its size is not that of the grid")
        crs = given or _crs(keys)
        corners = [numbers_in(keys[key]) for key in ("UpperLeftPointMtrs", "LowerRightMtrs")]
        in_degrees = keys["Projection"].endswith("GEO")
        (west, north), (east, south) = _degrees(np.array(corners)) if in_degrees else corners
    except (KeyError, IndexError, ValueError) as error:
        raise RasterSARError(
            f"{label} is an HDF-EOS grid whose definition cannot be used ({error}). Give its CRS "
            "with crs=, or convert it with gdal_translate -a_srs -a_ullr."
        ) from None
    origin = keys.get("GridOrigin", "UL")[-2:]
    if origin[0] == "L":
        north, south = south, north
    if origin[1] == "R":
        west, east = east, west
    y = _axis(variable, down, north, south, in_degrees)
    x = _axis(variable, across, west, east, in_degrees)
    return y, x, crs


def _axis(variable: Any, index: int, first: float, last: float, in_degrees: bool) -> Coordinate:
    count, name = variable.shape[index], variable.dimensions[index]
    centres = first + (last - first) * (np.arange(count) + 0.5) / count
    return Coordinate(name, name, {"units": "degrees" if in_degrees else "m"}, centres)


def _degrees(packed: Any) -> Any:
    """GCTP writes an angle as DDDMMMSSS.SS."""
    size = np.abs(packed)
    return np.sign(packed) * (size // 1e6 + size % 1e6 // 1e3 / 60 + size % 1e3 / 3600)


def _crs(keys: dict[str, str]) -> CRS:
    kind = keys["Projection"].rpartition("_")[2]
    if kind == "GEO":
        return WGS84
    given = [*numbers_in(keys.get("ProjParams")), *[0.0] * 8]
    code, (major, minor) = int(keys.get("SphereCode", 12)), given[:2]
    earth: dict[str, Any] = {"ellps": _ELLIPSOIDS.get(code, "WGS84")}
    if kind == "UTM":
        zone = int(keys["ZoneCode"])
        return CRS(proj="utm", zone=abs(zone), **earth, **({"south": True} if zone < 0 else {}))
    if major and minor:  # The second is an axis, or else the square of the eccentricity.
        earth = {"a": major} | ({"b": minor} if minor > 1 else {"es": abs(minor)})
    elif major or code in _RADII:
        earth = {"R": major or _RADII[code]}
    name, places = _PROJECTIONS[kind]
    angles = {key: float(_degrees(given[at])) for key, at in places.items()}
    if kind == "PS":
        angles["lat_0"] = float(np.copysign(90, angles["lat_ts"]))
    return CRS(proj=name, x_0=given[6], y_0=given[7], **angles, **earth)
