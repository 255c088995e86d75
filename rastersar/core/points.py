"""The points behind a layer, which a stack remembers: a cell does not say where in it they lie."""

import base64
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyproj import CRS
from pyproj.exceptions import CRSError

from rastersar import limits
from rastersar.core import metadata
from rastersar.core.arrays import Floats, Ints, Mask


@dataclass(frozen=True, eq=False)
class Points:
    """`places` is (points, 2), in the `crs` of their file. They have `names` if that has."""

    places: Floats
    values: Floats
    crs: CRS
    names: NDArray[np.object_] | None = None

    def only(self, rows: Ints | Mask) -> "Points":
        names = None if self.names is None else self.names[rows]
        return Points(self.places[rows], self.values[rows], self.crs, names)

    def attrs(self) -> dict[str, str]:
        if len(self.values) > limits.MAX_POINTS_REMEMBERED:
            return {}
        numbers = np.column_stack([self.places, self.values]).astype("<f8").tobytes()
        record: dict[str, Any] = {
            "crs": self.crs.to_string(),
            "x_y_value": base64.b64encode(numbers).decode(),
        }
        record |= {} if self.names is None else {"names": self.names.tolist()}
        return {metadata.PLACES: json.dumps(record)}

    @classmethod
    def of(cls, attrs: Mapping[str, str]) -> "Points | None":
        try:
            record = json.loads(attrs[metadata.PLACES])
            numbers = np.frombuffer(base64.b64decode(record["x_y_value"]), "<f8").reshape(-1, 3)
            names = (
                np.array(record["names"], object).reshape(len(numbers))
                if "names" in record
                else None
            )
            return cls(numbers[:, :2], numbers[:, 2], CRS.from_user_input(record["crs"]), names)
        except (KeyError, TypeError, ValueError, CRSError):
            return None
