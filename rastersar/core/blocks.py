"""Work that reaches far in both directions goes block by block, with its results on disk.

Blocks depend on the grid's shape alone, so a result is the same in memory and in tiles.
"""

import os
import tempfile
import weakref
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from rastersar.core.arrays import Floats
from rastersar.errors import RasterSARError

SIDE = 1024
LATTICE = 64  # Blocks start at multiples of this.


@dataclass(frozen=True)
class Block:
    """`own` are its cells, and `window` those with their halo, within the grid."""

    own: tuple[slice, slice]
    window: tuple[slice, slice]
    whole_halo: bool

    @classmethod
    def whole(cls, shape: tuple[int, ...]) -> "Block":
        cells = slice(0, shape[0]), slice(0, shape[1])
        return cls(cells, cells, False)

    @property
    def inner(self) -> tuple[slice, ...]:
        """Its own cells within the window."""
        pairs = zip(self.own, self.window, strict=True)
        return tuple(slice(own.start - wide.start, own.stop - wide.start) for own, wide in pairs)


def blocks_of(shape: tuple[int, ...], halo: tuple[int, ...]) -> list[Block]:
    """`halo` is to the north, the south, the west and the east."""
    axes = []
    for size, before, after in zip(shape, halo[::2], halo[1::2], strict=True):
        count = 1 if size <= 1.5 * SIDE else -(-size // SIDE)
        step = -(-size // (count * LATTICE)) * LATTICE
        ends = [(start, min(start + step, size)) for start in range(0, size, step)]
        axes.append(
            [
                (
                    slice(a, b),
                    slice(max(a - before, 0), min(b + after, size)),
                    before <= a and b + after <= size,
                )
                for a, b in ends
            ]
        )
    return [Block((r[0], c[0]), (r[1], c[1]), r[2] and c[2]) for r, c in product(*axes)]


class DiskPlane:
    """A grid of numbers in a temporary file, to read and write by windows."""

    ndim = 2
    dtype = np.dtype(float)

    def __init__(self, shape: tuple[int, int]) -> None:
        handle, name = tempfile.mkstemp(prefix="rastersar-")
        self.shape, self.path = shape, Path(name)
        weakref.finalize(self, self.path.unlink, missing_ok=True)
        size = 8 * shape[0] * shape[1]
        try:  # Now, since a full disk under a mapped file would end the process.
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(handle, 0, size)
            os.ftruncate(handle, size)
        except OSError as error:
            raise RasterSARError(
                f"A map of this grid needs {size / 1e9:.2g} GB in {self.path.parent} "
                f"({error.strerror}). Free some space, or set TMPDIR to a larger disk."
            ) from None
        finally:
            os.close(handle)

    def __deepcopy__(self, memo: Any) -> "DiskPlane":
        return self

    def __getitem__(self, key: Any) -> Floats:
        # Mapped anew each time, so that what was read does not stay in this process's memory.
        return np.array(np.memmap(self.path, float, "r", shape=self.shape)[key])

    def __setitem__(self, key: Any, values: Floats) -> None:
        np.memmap(self.path, float, "r+", shape=self.shape)[key] = values
