"""From stored numbers to physical values: fills, sign, valid ranges and packing.

Every format and a user's own Dataset are decoded here, by CF 2.2, 2.5.1 and 8.1.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rastersar.core.arrays import Floats, Raster
from rastersar.errors import warn

Span: TypeAlias = tuple[float, float]

ANY_VALUE = -np.inf, np.inf
RANGE_KEYS = ("valid_range", "valid_min", "valid_max")
# What netCDF leaves in a cell that was never written. Bytes have none.
_DEFAULT_FILLS = {"i2": -32767.0, "u2": 65535.0, "i4": 1.0 - 2**31, "u4": 2.0**32 - 1}
_DEFAULT_FLOAT_FILL = 9.969209968386869e36
_FLAGS = 16  # More distinct values than this beyond a range are data.


@dataclass(frozen=True)
class Encoding:
    """Fills, `holes` and the valid range are as stored."""

    fills: tuple[float, ...] = ()
    scale: float = 1.0
    offset: float = 0.0
    valid: Span = ANY_VALUE
    holes: tuple[Span, ...] = ()
    sign: str = ""  # "u" or "i", if the stored type has the other.
    otherwise: Span | None = None  # The valid range, should its numbers be physical ones.
    doubt: str = ""  # About the scale and the offset.

    def masked(self, stored: NDArray[Any]) -> Floats:
        """The stored values as floats, with NaN for fills and infinities."""
        if self.sign and stored.dtype.kind in "iu":
            stored = stored.view(re.sub("[iu]", self.sign, stored.dtype.str))
        values = np.array(stored, dtype=float)
        if stored.dtype.kind == "f":
            values[np.isinf(values)] = np.nan
        for fill in self.fills:
            if (fill.is_integer() and abs(fill) < 2**24) or stored.dtype.kind != "f":
                values[values == fill] = np.nan
            elif np.isfinite(fill):  # Declared and stored in different precisions.
                values[np.abs(values - fill) <= 2e-6 * abs(fill)] = np.nan
        for low, high in self.holes:
            values[(values >= low) & (values <= high)] = np.nan
        return values

    def in_range(self, values: Floats) -> Floats:
        if self.valid != ANY_VALUE:
            values[_beyond(values, self.valid)] = np.nan
        return values

    def decode(self, stored: NDArray[Any]) -> Floats:
        values = self.in_range(self.masked(stored))
        if (self.scale, self.offset) != (1, 0):
            values *= self.scale
            values += self.offset
        return values


def _beyond(values: Floats, span: Span) -> Any:
    return (values < span[0]) | (values > span[1])


def encoding_of(attrs: Mapping[Any, Any], dtype: np.dtype[Any], netcdf: bool = True) -> Encoding:
    sign = _sign(attrs, dtype)
    kind = np.dtype(f"{sign}{dtype.itemsize}") if sign else dtype

    def numbers(*keys: str) -> list[float]:
        stated = [number for key in keys for number in numbers_in(attrs.get(key))]
        least, turn = np.iinfo(kind).min if sign else 0, 256.0**dtype.itemsize
        return [(number - least) % turn + least for number in stated] if sign else stated

    fills = numbers("_FillValue", "missing_value", "nodata")
    encoding = _packing(attrs)
    if netcdf and "_FillValue" not in attrs and (encoding.scale, encoding.offset) != (1, 0):
        # Packing spans the whole type, so that this fill would not stand out among the values.
        fills += [fill for name, fill in _DEFAULT_FILLS.items() if kind.str[1:] == name]
    ends = numbers("valid_range")
    if len(ends) != 2:
        ends = [
            min(numbers("valid_min"), default=-np.inf),
            max(numbers("valid_max"), default=np.inf),
        ]
    encoding = replace(encoding, fills=tuple(dict.fromkeys(fills)), sign=sign)
    typed_as_floats = any(np.asarray(attrs[k]).dtype.kind in "fU" for k in RANGE_KEYS if k in attrs)
    if kind.kind in "iu" and typed_as_floats and encoding.scale:
        return _with_float_range(encoding, (ends[0], ends[1]), kind)
    with np.errstate(over="ignore"):
        low, high = np.array(ends, np.float32 if dtype == np.float32 else float).tolist()
    return replace(encoding, valid=(low, high))


def numbers_in(value: Any) -> list[float]:
    """Of an attribute, which GDAL gives as text such as "{0,100}"."""
    parts = re.split(r"[\s,;]+", value.strip("{}[]() ")) if isinstance(value, str) else value
    try:
        return [] if value is None else np.ravel(np.asarray(parts, float)).tolist()
    except (ValueError, TypeError):  # Text such as "none".
        return []


def number_in(attrs: Mapping[Any, Any], key: str, default: float) -> float:
    return next(iter(numbers_in(attrs.get(key))), float(default))


def _sign(attrs: Mapping[Any, Any], dtype: np.dtype[Any]) -> str:
    """Classic NetCDF has only signed types.

    `_Unsigned`, or a byte's valid range, says otherwise.
    """
    stated = {"true": "u", "false": "i"}.get(str(attrs.get("_Unsigned", "")).lower())
    if stated is None and dtype == np.int8:
        ends = numbers_in(attrs.get("valid_range")) or [0.0, *numbers_in(attrs.get("valid_max"))]
        whole = all(end.is_integer() for end in ends)
        stated = "u" if whole and ends[0] >= 0 and (ends[-1] < 0 or 127 < ends[-1] < 256) else None
    return stated if stated and dtype.kind in "iu" and stated != dtype.kind else ""


def _packing(attrs: Mapping[Any, Any]) -> Encoding:
    """HDF4 subtracts the offset first, and MODIS's land products divide by a scale over 1."""
    scale, offset = number_in(attrs, "scale_factor", 1), number_in(attrs, "add_offset", 0)
    if not {"calibrated_nt", "scale_factor_err"} & set(attrs):
        return Encoding((), scale, offset)
    factor = 1 / scale if scale > 1 else scale
    addend = 0.0 - factor * offset if offset.is_integer() and scale != 1 else offset
    if (factor, addend) == (scale, offset):
        return Encoding((), scale, offset)
    doubt = (
        f"It is packed as in HDF4, with a scale of {scale:g} and an offset of {offset:g}, which "
        "MODIS products use in several ways. It was read as with "
        f"scale={factor:g},offset={addend:g}. If its guide multiplies and then adds, give "
        f"scale={scale:g},offset={offset:g}."
    )
    return Encoding((), factor, addend, doubt=doubt)


def _with_float_range(encoding: Encoding, ends: Span, kind: np.dtype[Any]) -> Encoding:
    """CF has the range as stored, but some files, such as NCEP's, give physical values."""
    low, high = sorted((end - encoding.offset) / encoding.scale for end in ends)
    physical, limits = (low - 0.01, high + 0.01), np.iinfo(kind)
    given = [end for end in ends if np.isfinite(end)]
    if all(end.is_integer() and limits.min <= end <= limits.max for end in given):
        packed = (encoding.scale, encoding.offset) != (1, 0)
        return replace(encoding, valid=ends, otherwise=physical if packed else None)
    return replace(encoding, valid=physical)


@dataclass(frozen=True)
class RangeCheck:
    """What a valid range does to some values."""

    has_values: bool
    keeps_any: bool
    cuts_data: bool  # Not just a few flags.
    other_keeps_more: bool

    @classmethod
    def of(cls, planes: Iterable[tuple[Encoding, Floats]]) -> "RangeCheck":
        total = lost = lost_otherwise = 0
        distinct: set[float] = set()
        for encoding, plane in planes:
            values = plane[~np.isnan(plane)]
            beyond = values[_beyond(values, encoding.valid)]
            total, lost = total + len(values), lost + len(beyond)
            lost_otherwise += _beyond(values, encoding.otherwise or encoding.valid).sum()
            if len(distinct) <= _FLAGS:
                distinct.update(np.unique(beyond)[: _FLAGS + 1].tolist())
        return cls(total > 0, lost < total, len(distinct) > _FLAGS, lost_otherwise < lost)

    @property
    def sound(self) -> bool:
        worse = self.cuts_data and self.other_keeps_more
        return not self.has_values or (self.keeps_any and not worse)

    def mended(self, encoding: Encoding) -> Encoding:
        other = encoding.otherwise if self.other_keeps_more else None
        return replace(encoding, valid=other or ANY_VALUE, otherwise=None)

    @property
    def doubt(self) -> str:
        return (
            ""
            if self.other_keeps_more
            else "Its valid range would mask every value, so it was ignored."
        )


def encoding_left(variable: xr.Variable) -> Encoding:
    """What is still to do for a variable that xarray or rioxarray may have decoded in part."""
    attrs, done = variable.attrs, variable.encoding
    dtype = np.dtype(done.get("dtype", variable.dtype))
    if dtype.kind not in "iuf" or not (variable.dtype.kind == "f" or "_Unsigned" in done):
        dtype = variable.dtype
    declared = {key: done[key] for key in ("_FillValue", "_Unsigned") if done.get(key) is not None}
    packing = {key: done[key] for key in ("scale_factor", "add_offset") if key in done}
    from_netcdf = "source" in done and "rasterio_dtype" not in done
    encoding = encoding_of(declared | packing | attrs, dtype, from_netcdf)
    own = encoding_of(attrs, dtype, False).fills if declared else encoding.fills
    own += (_DEFAULT_FLOAT_FILL,) * (from_netcdf and dtype.kind == "f" and not declared)
    if not packing or "scale_factor" in attrs:
        return replace(encoding, fills=tuple(fill for fill in own if not np.isnan(fill)))
    scale, offset = number_in(done, "scale_factor", 1), number_in(done, "add_offset", 0)

    def unpacked(span: Span) -> Span:
        slack = 0.4 * (dtype.kind in "iu")
        low, high = sorted(end * scale + offset for end in (span[0] - slack, span[1] + slack))
        return low, high

    ratio = encoding.scale / scale if scale else 1.0
    return Encoding(
        scale=ratio,
        offset=encoding.offset - ratio * offset,
        valid=unpacked(encoding.valid) if scale else ANY_VALUE,
        holes=tuple(unpacked((fill, fill)) for fill in own if not np.isnan(fill)),
        otherwise=encoding.otherwise and unpacked(encoding.otherwise),
        doubt=encoding.doubt,
    )


def decoded(name: str, variable: xr.Variable) -> Raster:
    """The physical values of a variable in a user's Dataset, lazy if it is."""
    encoding, raster = encoding_left(variable), variable.data
    if encoding.doubt:
        warn(f"{name}: {encoding.doubt}")
    if encoding.valid != ANY_VALUE:
        step = int((raster.size / 1e6) ** (1 / raster.ndim)) or 1
        sample = encoding.masked(np.asarray(raster[(slice(None, None, step),) * raster.ndim]))
        if not (check := RangeCheck.of([(encoding, sample)])).sound:
            encoding = check.mended(encoding)
            if check.doubt:
                warn(f"{name}: {check.doubt}")
        elif check.cuts_data:
            warn(
                f"{name} has many values outside the valid range in its attributes, and they were "
                "masked. If that range is from before a change of units, delete the attribute."
            )
    if encoding == Encoding():
        return raster
    if isinstance(raster, np.ndarray):
        return encoding.decode(raster)
    return raster.map_blocks(encoding.decode, dtype=float)
