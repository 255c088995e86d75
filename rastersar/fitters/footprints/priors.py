"""Every prior of the footprint model. docs/method/footprints.md gives the reason for each.

A kernel is a centre cell, 20 outer cells, up to three plumes, and a discrepancy. Layers are
standardised. A plume's shape is a point: four coordinates in the unit cube, which are uniform, and
then its kind. They are its extent, its power, how lopsided it is, and its bearing.
"""

from dataclasses import dataclass

import numpy as np

from rastersar.core.arrays import Floats, Ints
from rastersar.terms.ground import NEAR
from rastersar.terms.plumes import BELL

KINDS = ROUND, DRIFTING, ROSE = range(3)
BEARING = 3  # The axis of the cube that wraps round.
KIND_PROBABILITIES = np.array([0.35, 0.4, 0.25])
PLUME_COUNT_PROBABILITIES = 0.5, 0.27, 0.15, 0.08  # Of none, one, two and three.
BREADTH_PENALTY = 3.0  # In log prior, for an extent of the reach or the area: it could be a trend.
INTERCEPT_SD = 100.0
UNKNOWN_SOURCES_SD = 0.5  # Of each wave in a covariate beyond its data, over its regional spread.
STRENGTH_SD = 0.05  # Of each wave in the plumes' strength. They sum to about 10%.
DISCREPANCY_SD = 0.1  # Of each of its shapes, over the median total of the plumes.
CURVE_PROBABILITY = 0.25  # That an effect bends at all.
DEPARTURE_SDS = np.geomspace(0.01, 3, 12)  # Of what a bend or a regional difference adds.
LINE_SD = 10.0  # Of what the straight part adds beside it: so wide that the data decide.
_CURVE_RANGE = 0.5  # Of the nodes.
_REGION_RANGES = 0.15, 0.3, 0.6  # Of the area's longer side.
_LEAST_EXTENT = 1.5  # Cells. The most is half the reach.
_POWERS = 0.3, BELL  # From a sharp core with a long tail, to a bell.
# A round plume's power at three places along its axis. Beyond the bell, it is a buffer.
_ROUND_POWERS = {0: _POWERS[0], 0.88: BELL, 1: 8 * BELL}
_ROSE_POWERS = 0.3, 2.0
_DRIFTS = 0.4, 24.0  # Over the diffusion length.
_CONCENTRATIONS = 0.25, 3.0  # Of a rose, as in von Mises' distribution.

_FIRST_PLUME_SD = 2.0  # Over the `unit` of a `Prior`.
_FURTHER_PLUME_SDS = 0.8, 0.3  # Over its `size`.
_CENTRE_SD = 10.0  # Over the `unit`: so wide that the data decide.
_WEAK_CENTRE_SD = 2.5  # Where they may not: the weakly informative scale of Gelman et al. (2008).
# The outer cells' standard deviation over the `unit`, and its probability.
_OUTER_SDS, _OUTER_PROBABILITIES = (0.0, 0.02, 0.08, 0.32), (0.55, 0.15, 0.15, 0.15)


@dataclass(frozen=True)
class Prior:
    """On the sizes of one covariate's kernel.

    `unit` is the total of a middling plume that would explain all the response. `size` is that
    of the kernel in the round before: empirical Bayes.
    """

    unit: float
    size: float
    linked: bool = False
    at_stations: bool = False

    @property
    def centre_sd(self) -> float:
        """Stations may miss the sources' own cells, and a link may saturate there."""
        return _WEAK_CENTRE_SD if self.linked or self.at_stations else _CENTRE_SD * self.unit

    @property
    def outer_cells(self) -> list[tuple[Floats, float]]:
        """A mixture: for each part, a root R of the 20 cells' covariance R R', and its probability.

        Data behind a link cannot pay for 20 free cells, and would take a shift or a blur for a
        short plume. So two parts give way: to the eight adjacent cells, and to a round blur.
        """
        unit = 1.0 if self.linked or self.at_stations else self.unit
        roots = [sd * unit * np.eye(len(NEAR) - 1) for sd in _OUTER_SDS]
        if self.linked:
            squares = np.square(NEAR[1:]).sum(axis=1, keepdims=True)
            roots[1:3] = roots[3] * (squares <= 2), roots[3] @ np.exp(1 - squares) @ np.eye(1, 20)
        return list(zip(roots, _OUTER_PROBABILITIES, strict=True))

    @property
    def plume_sds(self) -> Floats:
        """Of the half-normal amplitude in each slot."""
        first = _FIRST_PLUME_SD * self.unit
        size = np.clip(self.size, first / 100, first)
        return np.asarray(np.r_[first, size * np.array(_FURTHER_PLUME_SDS)])


def curve_covariance(nodes: int) -> Floats:
    """Of a bend between its nodes: Matern's with a smoothness of 3/2, along their numbers."""
    steps = np.linspace(0, 1, nodes)
    apart = 3**0.5 * np.abs(np.subtract.outer(steps, steps)) / _CURVE_RANGE
    return np.asarray((1 + apart) * np.exp(-apart))


def wave_sds(frequencies: Floats) -> Floats:
    """(ranges, waves) for an effect by region: Matern's spectrum with a smoothness of 5/2."""
    return np.asarray((5 + np.outer(_REGION_RANGES, frequencies) ** 2) ** -1.75)


def discrepancy_shapes(reach: int) -> Floats:
    """Round plumes of halving extent, from the reach down to under 16 cells.

    Their amplitudes may have either sign, so a tail need have none of our shapes exactly: the model
    discrepancy of Kennedy and O'Hagan (2001).
    """
    extents = reach / 2.0 ** np.arange(reach.bit_length() - 3)
    return np.column_stack([extents / 2, 2 + 0 * extents, np.zeros((len(extents), 4))])


def shapes_at(points: Floats, reach: int) -> Floats:
    """The (points, 6) shapes, as `plumes` defines them."""

    def between(low: float, high: float, axis: int) -> Floats:
        return np.asarray(low * (high / low) ** points[:, axis])

    drifting, rose = (kinds_of(points) == kind for kind in (DRIFTING, ROSE))
    power = np.where(rose, between(*_ROSE_POWERS, 1), between(*_POWERS, 1))
    logs = np.interp(points[:, 1], list(_ROUND_POWERS), np.log(list(_ROUND_POWERS.values())))
    power = np.where(drifting | rose, power.clip(0, BELL), np.exp(logs))
    ratio, concentration = drifting * between(*_DRIFTS, 2), rose * between(*_CONCENTRATIONS, 2)
    length = between(_LEAST_EXTENT, reach / 2, 0) / np.sqrt(ratio**2 + 4)
    drift, bearing = ratio * length, 2 * np.pi * points[:, BEARING]
    # A thread that is narrower than a cell would slip between the cells' centres.
    length = np.sqrt(length**2 + 0.08 * drift)
    heading = np.array([np.sin(bearing), np.cos(bearing)])
    return np.column_stack([length, power, *(drift * heading), *(concentration * heading)])


def kinds_of(points: Floats) -> Ints:
    return points[..., 4].astype(np.int64)


def free_axes(point: Floats) -> int:
    return 2 if kinds_of(point) == ROUND else 4
