"""What the other dates of a panel tell of a gap."""

import numpy as np

from rastersar.algebra.inpainting import inpainted
from rastersar.core.arrays import Floats, present
from rastersar.core.tiles import Tiles
from rastersar.fitters.panels.fixed_effects import effects_of

_OTHER_DATES = 30
_OTHER_VALUES = 1e7
_CELLS_A_REGRESSOR = 100


def other_dates(tiles: Tiles, date: int, observed: int) -> list[Floats]:
    """Regressors for a fill: the mean of the layers on the nearest other dates, then anomalies.

    The date itself stays out, or its observed cells would seem to be predicted all too well.
    """
    count = int(np.clip(_OTHER_VALUES / np.prod(tiles.shape) / len(tiles.rasters), 4, _OTHER_DATES))
    nearest = sorted(range(tiles.dates), key=lambda other: abs(other - date))[1 : count + 1]
    dated = [0, *(i for i, raster in enumerate(tiles.rasters) if i and raster.ndim == 3)]
    planes = (tiles.on(other).whole("Filling gaps")[dated] for other in nearest)
    others = np.array([layers for layers in planes if present(layers).any()])
    if not len(others):
        return []
    effects = effects_of(Tiles(list(others.swapaxes(0, 1)), 1), "both")[0]
    most = min(observed // _CELLS_A_REGRESSOR, len(others) - 1)
    anomalies = [inpainted(layers[0] - effects.cells[0]) for layers in others[:most]]
    return [*map(inpainted, effects.cells), *anomalies]
