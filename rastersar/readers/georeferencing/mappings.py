"""The CRS that a file's attributes declare, by CF's appendix F."""

import re
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from pyproj import CRS
from pyproj.exceptions import CRSError

from rastersar.core.encoding import number_in
from rastersar.core.grid import WGS84
from rastersar.errors import RasterSARError
from rastersar.readers.georeferencing.axes import Attrs, Coordinate, metres_in
from rastersar.readers.spec import parse_crs

_CRS_ATTRS = ("crs_wkt", "spatial_ref", "esri_pe_string")
_LOOSE_CRS_ATTRS = (
    *("crs", "proj4", "proj4_params", "proj4text", "proj4string", "epsg_code", "pyproj_srs"),
    "_CRS",  # GDAL's, in Zarr.
)
_CONICS = ("lambert_conformal_conic", "albers_conical_equal_area")


def mapping_name(attribute: str, axes: Collection[str]) -> str:
    """Of several grid mappings, the one for these axes.

    >>> mapping_name("wgs: lat lon osgb: x y", ["y", "x"]), mapping_name("crs", ["y", "x"])
    ('osgb', 'crs')
    """
    _, *parts = re.split(r"(\S+?):", attribute)
    pairs = list(zip(parts[::2], parts[1::2], strict=True))
    own = (name for name, listed in pairs if set(axes) & set(listed.split()))
    return next(own, "" if len(pairs) > 1 else attribute.split(":")[0]).strip().split("/")[-1]


def declared_crs(mapping: Attrs, others: Sequence[Attrs], x: Coordinate, label: str) -> CRS | None:
    """The CRS in a grid mapping's attributes, or else in those of the variable or the file."""
    if "rotated" in str(mapping.get("grid_mapping_name", "")):
        return None  # `locate` refuses it.
    for key in _CRS_ATTRS:
        if isinstance(mapping.get(key), str) and mapping[key]:
            return _crs_from_text(mapping[key], label)
    if "grid_mapping_name" in mapping:
        try:
            return WGS84 if _is_plain_lonlat(mapping) else CRS.from_cf(_completed(mapping, x))
        except (CRSError, KeyError, ValueError, TypeError) as error:
            raise RasterSARError(
                f"{label} has a grid mapping that cannot be read ({error}). Give its CRS with crs=."
            ) from None
    for attrs in (mapping, *others):
        for key in (*_CRS_ATTRS, *_LOOSE_CRS_ATTRS):
            try:
                text = attrs[key]
                text = text.get("wkt", text.get("url")) if isinstance(text, Mapping) else text
                return _crs_from_text(str(text), label)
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


def _completed(mapping: Attrs, x: Coordinate) -> dict[str, Any]:
    """Spelt out where pyproj would fill in something else than CF means."""
    given, name = dict(mapping), str(mapping["grid_mapping_name"])
    for key in {"false_easting", "false_northing"} & set(mapping):  # In the axes' units.
        given[key] = number_in(mapping, key, 0) * (metres_in(x.stated_units) or 1)
    if name in _CONICS and np.size(parallel := mapping.get("standard_parallel", ())) == 1:
        if isinstance(parallel, str) and len(parts := re.split(r"[ ,]+", parallel.strip())) == 2:
            given["standard_parallel"] = list(map(float, parts))
        else:
            given["standard_parallel"] = [number_in(mapping, "standard_parallel", 0)] * 2
    pole = number_in(mapping, "latitude_of_projection_origin", 0)
    if name == "polar_stereographic" and pole and "standard_parallel" in mapping:
        # pyproj takes the hemisphere from the parallel, and CF from the origin.
        given["standard_parallel"] = np.copysign(number_in(mapping, "standard_parallel", 90), pole)
    flat = number_in(mapping, "inverse_flattening", 0) or number_in(mapping, "semi_minor_axis", 0)
    if "semi_major_axis" in mapping and not flat:
        given.pop("inverse_flattening", None)
        given["earth_radius"] = given.pop("semi_major_axis")
    if "earth_radius" in given:
        radius = number_in(given, "earth_radius", 0)
        given["earth_radius"] = radius * (1000 if radius < 1e4 else 1)  # Some give km.
    return given
