"""The priors on a plume's numbers, as `terms/wind/paths.py` has them, at each level of the model.

docs/method/wind.md gives the reason for each.
"""

import numpy as np

from rastersar.core.arrays import Floats
from rastersar.terms.wind import paths as at

LIFETIME = 4.0  # Hours: that of NO2 by day. Its prior spans half an hour to two days.


def _numbers(
    size: float = 0.0,
    lifetime: float = 0.0,
    spread: float = 0.0,
    extent: float = 0.0,
    place: float = 0.0,
    speed: float = 0.0,
    turn: float = 0.0,
    change: float = 0.0,
) -> Floats:
    """`change` is for each later correction of the wind."""
    later = [change] * (at.TURN - at.SPEED - 1)
    return np.array([size, lifetime, spread, extent, place, place, speed, *later, turn, *later])


MEANS = _numbers(0, np.log(LIFETIME), np.log(2.0), np.log(0.5))

# Standard deviations. A number that has none is not free at that level.
OF_ALL = _numbers(lifetime=1.2, spread=0.7, extent=0.7, turn=0.1, change=0.04)
OF_A_SOURCE = _numbers(size=np.inf, extent=0.3, place=0.1, turn=0.03)  # Its size is its amount.
OF_AN_UNLISTED_SOURCE = _numbers(size=np.inf, extent=0.3, place=1.5, turn=0.03)
# Those of a source, and the shared turn, are Student's: small as a rule, but not always.
FREEDOM = 2.0
OF_A_DATE = _numbers(0.05, 0.2, 0.2, speed=0.13, turn=0.13, change=0.2)
OF_A_PLUME = _numbers(0.15, 0.0, 0.2, speed=0.07, turn=0.07, change=0.15)

# The last two are learnt, and count for so many dates or plumes. Those of one kind stay alike: the
# images show the error in a wind's direction, and its speed is taken to be as wrong.
WEIGHT = 4.0
KINDS = _numbers(1, 2, 3, speed=4, turn=4, change=5).astype(int)

# The sd of the log of a speed that is wrong on all dates alike. It grows with the shared turn, to
# that of a wind from another height.
SPEED_OF_ALL = 0.05, 0.5
WRONG_TURN = 0.1  # The chance that the wind is turned by any angle, as at the wrong height.
FLIPPED = (
    0.02  # The chance that one of its two layers has the wrong sign, or that they are swapped.
)
BLOWS = 0.99  # The chance that a list or a raster of amounts blows, and that any other does not.
FALSE_SOURCES = 0.05  # The chance of any in an area, if its errors were normal.
