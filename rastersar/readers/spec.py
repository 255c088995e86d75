"""The LAYER syntax: `[name=]path[,key=value...]`."""

import glob
import math
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import xarray as xr
from pyproj import CRS
from pyproj.exceptions import CRSError

from rastersar.core.encoding import ANY_VALUE, Encoding
from rastersar.core.options import TRANSFORMS, one_of
from rastersar.core.urls import KEY_START, address_and_keys, is_url, without_secrets
from rastersar.errors import RasterSARError, warn

RESAMPLINGS = ("mean", "sum", "bilinear", "nearest", "mode")
KINDS = ("classes", "values")
MEASURES = ("length", "area", "count", "distance", "mean")
TABLE_KEYS = ("where", "lon", "lat")
KEYS = (
    "var",
    "band",
    "member",
    "nodata",
    "fill",
    "date_format",
    "crs",
    "scale",
    "offset",
    "units",
    "resampling",
    "transform",
    "kind",
    *TABLE_KEYS,
)

IN_MEMORY = "given in memory"
_ALSO_WHERE = ",where="  # Joins the values of that key, which alone may be repeated.
_NAMED = re.compile(r"([^=]+)=(.+)", re.DOTALL)


@dataclass(frozen=True)
class LayerSpec:
    path: str = field(repr=False)  # An address may hold a secret.
    keys: dict[str, str] = field(default_factory=dict)
    name: str | None = None
    data: Any = field(default=None, compare=False, repr=False)  # In memory, in place of a file.
    near: tuple[float, float] | None = field(default=None, repr=False)  # The middle of the area.

    @property
    def text(self) -> str:
        """The path and the keys, as one would type them."""
        return ",".join(
            [without_secrets(self.path), *(f"{key}={value}" for key, value in self.keys.items())]
        )

    @property
    def label(self) -> str:
        """How messages refer to the layer."""
        return self.label_as(self.name) if self.name else without_secrets(self.path)

    def label_as(self, name: str) -> str:
        return f"{name} ({without_secrets(self.path)})"

    @property
    def files(self) -> list[Path]:
        if self.data is None:
            return files_of(self.path)
        opened = (
            getattr(self.data, "encoding", {}).get("source")
            if isinstance(self.data, xr.DataArray)
            else None
        )
        return [Path(opened)] if opened else []

    @property
    def selection(self) -> dict[str, str]:
        """The keys that are left to name extra dimensions."""
        return {key: value for key, value in self.keys.items() if key not in KEYS}

    @property
    def where(self) -> list[str]:
        """Each COLUMN:VALUE."""
        return self.keys["where"].split(_ALSO_WHERE) if "where" in self.keys else []

    @property
    def nodata_word(self) -> str:
        """The key `nodata`, if it is a word such as ND, which only a table can hold."""
        word = self.keys.get("nodata", "")
        numeric = re.fullmatch(r"(?i)none|nan|[-+]?(\.?\d[-+\d.e]*|inf)(:.+)?", word)
        return "" if numeric else word

    def narrowed(self, condition: str) -> "LayerSpec":
        return self.having(where=_ALSO_WHERE.join(dict.fromkeys([*self.where, condition])))

    def having(self, **keys: str) -> "LayerSpec":
        return replace(self, keys=self.keys | keys)

    def without(self, key: str) -> "LayerSpec":
        return replace(self, keys={k: value for k, value in self.keys.items() if k != key})

    def number(self, key: str, part: int = 0) -> float | None:
        """`part` is the end of a range such as nodata=250:255."""
        if key not in self.keys:
            return None
        try:
            value = float(self.keys[key].split(":", key == "nodata")[part])
        except ValueError:
            value = math.inf
        if math.isinf(value) or (key != "nodata" and math.isnan(value)):
            raise RasterSARError(
                f"{self.label}: {key}={self.keys[key]} is not a number. Write it like {key}=0.5."
            )
        return value

    def applied_to(self, encoding: Encoding) -> Encoding:
        """A file's encoding with the keys `nodata`, `scale` and `offset`."""
        if self.keys.get("nodata", "").lower() == "none":
            encoding = replace(encoding, fills=(), holes=(), valid=ANY_VALUE)
        elif (low := self.number("nodata")) is not None:
            high = self.number("nodata", -1) or 0.0
            if ":" in self.keys["nodata"]:
                encoding = replace(encoding, holes=((min(low, high), max(low, high)),))
            else:
                encoding = replace(encoding, fills=(*encoding.fills, low))
        given = {key: v for key in ("scale", "offset") if (v := self.number(key)) is not None}
        for key, value in given.items():
            declared = getattr(encoding, key)
            if declared not in (key == "scale", value) and not encoding.doubt:
                warn(
                    f"{self.label}: {key}={value:g} replaces the file's own, {declared:g}, which "
                    f"unpacks its values. To change units, leave out {key}=: predict and scenario "
                    "convert stated units to the model's."
                )
        scale, offset = given.get("scale", encoding.scale), given.get("offset", encoding.offset)
        return replace(encoding, scale=scale, offset=offset, doubt="" if given else encoding.doubt)

    def refuse_unknown(self, dimensions: list[str]) -> None:
        for key in self.selection:
            if key not in dimensions:
                raise RasterSARError(
                    f"{self.label}: '{key}' is neither a key nor an extra dimension of this "
                    f"layer. Use one of: {', '.join([*KEYS, *dimensions])}."
                )


def parse_layer(layer: Any, name: str | None = None) -> LayerSpec:
    r"""Split a LAYER. A path that exists as typed is a path, commas and all.

    >>> spec = parse_layer(r"t=C:\data\era5.nc,var=t2m,time=mean")
    >>> spec.name, spec.path, spec.keys
    ('t', 'C:\\data\\era5.nc', {'var': 't2m', 'time': 'mean'})
    """
    if not isinstance(layer, str | os.PathLike):
        return _in_memory(layer, name)
    text = os.fspath(layer)
    readings: list[tuple[str | None, str]] = [(name, text)]
    if name is None and (named := _NAMED.fullmatch(text)):
        readings.append((named[1].strip(), named[2]))
    for given, rest in readings:
        for path, keys in _splits(rest):
            if files_of(path):
                return _checked(LayerSpec(path, _keys(keys, text), given))
    for given, rest in readings:
        if is_url(rest):
            path, keys = address_and_keys(rest)
            return _checked(LayerSpec(path, _keys(keys, without_secrets(path)), given))
    # Nothing exists, so take the likeliest reading for the message that follows.
    given, rest = readings[0] if "," in text.partition("=")[0] else readings[-1]
    if "://" in text:  # Of a kind that is not supported, and with secrets all the same.
        given, rest = readings[0] if "://" in text.partition("=")[0] else readings[-1]
    path, keys = address_and_keys(rest)
    return _checked(LayerSpec(path, _keys(keys, without_secrets(text)), given))


def is_pair(layers: Any) -> bool:
    """Is this one layer in memory with its keys, and not two layers?"""
    if not (isinstance(layers, tuple) and len(layers) == 2) or isinstance(
        layers[0], str | os.PathLike
    ):
        return False
    keys = layers[1]
    known = (*KEYS, "measure", "field", "time", "level")
    return isinstance(keys, Mapping) or (isinstance(keys, str) and keys.partition("=")[0] in known)


def _in_memory(layer: Any, name: str | None) -> LayerSpec:
    """A DataArray or a GeoDataFrame, alone or paired with its keys."""
    data, keys = layer if isinstance(layer, tuple) and len(layer) == 2 else (layer, "")
    if isinstance(keys, Mapping):
        listed = {key: v if isinstance(v, list) else [v] for key, v in keys.items()}
        keys = ",".join(f"{key}={value}" for key, values in listed.items() for value in values)
    if not (isinstance(data, xr.DataArray) or hasattr(data, "geom_type")) or not isinstance(
        keys, str
    ):
        raise RasterSARError(
            "A layer is a path with optional keys, such as 'gpw.tif,resampling=sum', a DataArray "
            f"or a GeoDataFrame, not a {type(data).__name__}. Save it as a file first."
        )
    return _checked(LayerSpec(IN_MEMORY, _keys(keys, name or "A layer"), name, data))


def files_of(path: str) -> list[Path]:
    """The file at `path`, or else those that it matches as a pattern."""
    if is_url(path) or "\0" in path:
        return []
    path = os.path.expanduser(path)  # noqa: PTH111  (Path's own raises on an unknown user)
    if os.path.exists(path):  # noqa: PTH110  (Path's own raises on a name that is too long)
        return [Path(path)]
    return sorted(map(Path, glob.glob(path)))  # noqa: PTH207  (the pattern may be absolute)


def parse_crs(value: Any, what: str) -> CRS:
    try:
        crs = CRS.from_user_input(value)
    except (CRSError, UnicodeError):
        raise RasterSARError(
            f"{what}: '{value}' is not a known CRS. Give a code such as EPSG:4326, WKT or a PROJ "
            "string."
        ) from None
    crs = crs.sub_crs_list[0] if crs.is_compound else crs
    if not (crs.is_geographic or crs.is_projected):
        raise RasterSARError(
            f"{what}: '{crs.name}' has no place on the Earth's surface. Give a geographic or "
            "projected CRS, such as crs=EPSG:4326."
        )
    return crs


def _splits(text: str) -> list[tuple[str, str]]:
    """Each way to cut `text` into a path and keys, the longest path first."""
    cuts = [(text[: key.start()], text[key.end() :]) for key in KEY_START.finditer(text)]
    return [(text, ""), *reversed(cuts)]


def _keys(text: str, layer: str) -> dict[str, str]:
    keys: dict[str, str] = {}
    for pair in KEY_START.split(text) if text else []:
        key, _, value = (part.strip() for part in pair.partition("="))
        if key == "where" and ":" not in value:
            raise RasterSARError(f"{layer}: write where=COLUMN:VALUE, as in where=year:2021.")
        if key == "where" and key in keys:
            value = keys.pop(key) + _ALSO_WHERE + value
        if key in keys or not value:
            raise RasterSARError(f"{layer}: give '{key}' once, with a value: {key}=VALUE.")
        keys[key] = "mean" if (key, value) == ("resampling", "average") else value
    return keys


def _checked(spec: LayerSpec) -> LayerSpec:
    known = {"resampling": RESAMPLINGS, "transform": TRANSFORMS, "kind": KINDS, "measure": MEASURES}
    for key, choices in known.items():
        if key in spec.keys:
            one_of(f"{spec.label}: {key}", spec.keys[key], choices)
    if ("lon" in spec.keys) != ("lat" in spec.keys):
        raise RasterSARError(f"{spec.label}: give lon= and lat= together, each with a column.")
    spec.number("fill")
    return spec
