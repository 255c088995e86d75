"""Whatever xarray holds, dressed as an open NetCDF file, so that one reader serves them all."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rastersar.core import metadata
from rastersar.errors import RasterSARError
from rastersar.readers.formats.source import unreadable


class Variable:
    def __init__(self, name: str, own: xr.Variable, home: "Group") -> None:
        self.name, self.own, self.home = name, own, home
        self.dimensions = tuple(map(str, own.dims))
        self.shape, self.ndim, self.size = own.shape, own.ndim, own.size
        self.dtype = np.dtype("u1") if own.dtype == bool else own.dtype
        kept = ("grid_mapping", "bounds", "coordinates")
        self.described = {key: own.encoding[key] for key in kept if key in own.encoding} | own.attrs

    def __getitem__(self, key: Any) -> NDArray[Any]:
        return np.asarray(self.own[key].values)

    def group(self) -> "Group":
        return self.home


class Group:
    data_model = ""

    def __init__(self, datasets: Mapping[str, xr.Dataset], path: str = "/", parent: Any = None):
        dataset = datasets[path]
        self.path, self.parent, self.described = path, parent, dataset.attrs
        self.variables = {str(n): Variable(str(n), v, self) for n, v in dataset.variables.items()}
        inner = (p for p in datasets if p != path and (p.rpartition("/")[0] or "/") == path)
        self.groups = {child: Group(datasets, child, self) for child in inner}

    def __getitem__(self, path: str) -> Variable:
        if path in self.variables:
            return self.variables[path]
        child, _, rest = path.partition("/")
        return self.groups[f"{self.path.rstrip('/')}/{child}"][rest]


def array_group(array: xr.DataArray, name: str) -> Group:
    """Its other coordinates are no layers."""
    beside = " ".join(map(str, array.coords))
    dataset = array.to_dataset(name="layer")
    dataset["layer"].attrs = array.attrs | {"coordinates": beside, metadata.NAME: name}
    return Group({"/": dataset})


def zarr_group(path: Path, label: str) -> Group:
    import zarr

    try:
        with warnings.catch_warnings(action="ignore"):
            groups = {"/": zarr.open_group(path, mode="r")}
            for name in (names := list(groups)):
                nested = {
                    f"{name.rstrip('/')}/{key}": group for key, group in groups[name].groups()
                }
                groups |= nested
                names += nested
            options: dict[str, Any] = {"decode_cf": False, "chunks": None, "consolidated": False}
            return Group({n: xr.open_zarr(path, n.strip("/") or None, **options) for n in groups})
    except KeyError:
        raise _without_axes(label) from None
    except (OSError, ValueError, TypeError) as error:
        if (path / ".zarray").exists() or "array" in str(error).lower():
            raise _without_axes(label) from None
        raise unreadable(label, error) from None


def _without_axes(label: str) -> RasterSARError:
    return RasterSARError(
        f"{label} is a Zarr array without named axes, so its place is unknown. Name the store "
        "that holds it with its coordinates, and pick it with var=."
    )
