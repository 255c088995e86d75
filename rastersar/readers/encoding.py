"""From stored numbers to physical values: declared fills, packing and valid ranges."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rastersar.core.arrays import Floats
from rastersar.errors import warn
from rastersar.readers.spec import LayerSpec


@dataclass(frozen=True)
class Encoding:
    """How stored values become physical ones. Fills and the valid range are as stored."""

    fills: tuple[float, ...] = ()
    scale: float = 1.0
    offset: float = 0.0
    valid: tuple[float, float] = (-np.inf, np.inf)

    def masked(self, stored: NDArray[Any]) -> Floats:
        """The stored values as floats, with NaN for fills and infinities."""
        values = np.array(stored, dtype=float)
        if stored.dtype.kind == "f":
            values[np.isinf(values)] = np.nan
        for fill in self.fills:
            if (fill.is_integer() and abs(fill) < 2**24) or stored.dtype.kind != "f":
                values[values == fill] = np.nan
            elif np.isfinite(fill):  # Declared and stored in different precisions.
                values[np.abs(values - fill) <= 2e-6 * abs(fill)] = np.nan
        return values

    def in_range(self, values: Floats) -> Floats:
        if self.valid != (-np.inf, np.inf):
            values[(values < self.valid[0]) | (values > self.valid[1])] = np.nan
        return values

    def decode(self, stored: NDArray[Any]) -> Floats:
        values = self.in_range(self.masked(stored))
        if (self.scale, self.offset) != (1, 0):
            values *= self.scale
            values += self.offset
        return values

    def overridden(self, spec: LayerSpec) -> "Encoding":
        """With the layer's `nodata`, `scale` and `offset` keys applied."""
        result = self
        if spec.keys.get("nodata", "").lower() == "none":
            result = Encoding(scale=self.scale, offset=self.offset)
        elif (nodata := spec.number("nodata")) is not None:
            result = replace(self, fills=(*self.fills, nodata))
        for key, neutral in (("scale", 1), ("offset", 0)):
            if (value := spec.number(key)) is not None:
                if (declared := getattr(self, key)) not in (neutral, value):
                    warn(
                        f"{spec.label}: {key}={value:g} replaces the file's own, {declared:g}, "
                        f"which unpacks its values. To change units, leave out {key}=: predict "
                        "and scenario convert stated units to the model's."
                    )
                result = replace(result, **{key: value})  # type: ignore[arg-type]
        return result


def encoding_of(attrs: Mapping[str, Any], dtype: np.dtype[Any]) -> Encoding:
    """The CF attributes for fills, packing and the valid range."""
    unsigned = str(attrs.get("_Unsigned", "")).lower() == "true" and dtype.kind == "i"

    def numbers(*keys: str) -> list[float]:
        found = []
        for key in keys:
            try:
                values = np.atleast_1d(attrs.get(key, [])).astype(float)
            except (ValueError, TypeError):  # Text such as "none".
                continue
            found += (values % 256.0**dtype.itemsize if unsigned else values).tolist()
        return found

    scale, offset = number_in(attrs, "scale_factor", 1), number_in(attrs, "add_offset", 0)
    valid = numbers("valid_range")
    if len(valid) != 2:
        valid = [
            min(numbers("valid_min"), default=-np.inf),
            max(numbers("valid_max"), default=np.inf),
        ]
    limits = (np.asarray(attrs[k]) for k in ("valid_range", "valid_min", "valid_max") if k in attrs)
    if dtype.kind in "iu" and any(limit.dtype.kind == "f" for limit in limits) and scale:
        # Floats on packed integers are physical values, as in NCEP's files.
        low, high = sorted((limit - offset) / scale for limit in valid)
        valid = [low - 0.01, high + 0.01]
    elif dtype == np.float32:
        with np.errstate(over="ignore"):
            valid = np.float32(valid).tolist()  # type: ignore[arg-type,assignment]
    fills = numbers("_FillValue", "missing_value", "nodata")
    return Encoding(tuple(dict.fromkeys(fills)), scale, offset, (valid[0], valid[1]))


def number_in(attrs: Mapping[str, Any], key: str, default: float) -> float:
    return float(np.ravel(attrs.get(key, default))[0])
