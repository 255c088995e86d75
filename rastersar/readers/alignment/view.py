"""Any layer on the target grid, as an array that makes only the window asked of it."""

from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np

from rastersar.core import metadata
from rastersar.core.arrays import Floats
from rastersar.core.grid import Grid
from rastersar.errors import RasterSARError
from rastersar.readers.alignment.region import Region
from rastersar.readers.spec import LayerSpec


class _Layer(Protocol):
    @property
    def spec(self) -> LayerSpec: ...

    @property
    def label(self) -> str: ...


class View(ABC):
    layer: _Layer
    target: Grid
    region: Region | None

    ndim = 2
    dtype = np.dtype(float)

    @property
    def spec(self) -> LayerSpec:
        return self.layer.spec

    @property
    def label(self) -> str:
        return self.layer.label

    @abstractmethod
    def attrs(self) -> dict[str, str]:
        """What the stack records of the layer."""

    @abstractmethod
    def _fill(self, values: Floats, rows: range, columns: range) -> None: ...

    @property
    def shape(self) -> tuple[int, int]:
        return self.target.shape

    def _origin(self) -> dict[str, str]:
        files = "\n".join(str(path.resolve()) for path in self.spec.files)
        return {metadata.SOURCE: self.spec.text, metadata.FILES: files}

    def __getitem__(self, key: tuple[slice | int, slice | int]) -> Floats:
        wanted = [np.arange(size)[part] for size, part in zip(self.shape, key, strict=True)]
        if not all(indices.size for indices in wanted):
            return np.empty([n for indices in wanted for n in indices.shape])
        rows, columns = (range(indices.min(), indices.max() + 1) for indices in wanted)
        values = np.empty((len(rows), len(columns)))
        self._fill(values, rows, columns)
        if self.region:
            values[~self.region.mask(self.target.window(rows, columns))] = np.nan
        if name := self.spec.keys.get("transform"):
            values = transformed(values, name, self.label)
        if all(isinstance(part, slice) and part.step in (None, 1) for part in key):
            return values
        return np.asarray(values[wanted[0] - rows.start][..., wanted[1] - columns.start])


def transformed(values: Floats, name: str, label: str) -> Floats:
    floor = 0 if name == "log" else -1
    if (values <= floor).any():
        cure = "transform=log1p" if np.nanmin(values) > -1 else "the layer without a transform"
        raise RasterSARError(
            f"{label} has values down to {np.nanmin(values):.6g}, and {name} needs them above "
            f"{floor}. Use {cure}, or nodata= if they are fills."
        )
    return np.asarray(getattr(np, name)(values))


def transformed_attrs(attrs: dict[str, str], name: str, label: str) -> dict[str, str]:
    if metadata.TRANSFORM in attrs:
        raise RasterSARError(
            f"{label} has already been through {attrs[metadata.TRANSFORM]}. Leave out transform=."
        )
    return attrs | {metadata.TRANSFORM: name, "units": f"{name}({attrs.get('units', '1')})"}
