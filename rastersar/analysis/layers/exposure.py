"""The layer that counts are in proportion to."""

import numpy as np

from rastersar.core import metadata
from rastersar.core.arrays import Floats
from rastersar.core.stack import Stack
from rastersar.errors import RasterSARError


def exposure_of(stack: Stack, name: str) -> Floats:
    amounts = stack.tiles([name]).whole("An exposure")[0]
    if metadata.TRANSFORM in stack.attrs[name] or metadata.CLASSES in stack.attrs[name]:
        raise RasterSARError(
            f"The exposure {name} must be an amount as it is, such as people or days. Leave out "
            "transform=, since its logarithm is taken for you, and load it with kind=values."
        )
    if negative := np.count_nonzero(amounts < 0):
        raise RasterSARError(
            f"The exposure {name} is negative in {negative:,} cells, down to "
            f"{np.nanmin(amounts):g}. If that marks missing data, add the key nodata= to it."
        )
    return np.asarray(amounts)
