"""Matched filters: how much of what is left of an image lies under a plume that is not yet fitted.

A filter's variance is measured on noise that has the errors' covariance, so it allows for clouds
and edges.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.special import ndtri

from rastersar.core.arrays import Floats, Vectors
from rastersar.core.patches import Box
from rastersar.fitters.factors import LUMPS
from rastersar.fitters.wind import priors
from rastersar.fitters.wind.day import Day
from rastersar.fitters.wind.image import Image
from rastersar.fitters.wind.state import State
from rastersar.terms.wind.paths import Paths
from rastersar.terms.wind.rasters import RasterPlume, centres_of

PROBES = 12  # Fields of noise, on all dates together.
_BLUR = 0.05  # Radians. The date's own turn is known by now.
_NEAR = 2.0  # Cells: the Gaussian's width over which a filter's variance is averaged.
_SPOTS = 0.8, 2.0  # Their widths, in cells.
_AT_ONCE, _CELLS_EACH = 3, 6000  # The most that a search finds, and one more for so many cells.
_APART = 8  # Cells between sources that are found at once: one plume shows at several.


def weighted_fields(
    image: Image, planes: Floats, given: Floats, probes: int, rng: np.random.Generator
) -> Floats:
    """The (rows, columns, fields) `planes` and then noise, times the errors' precision.

    They have lost what a level and the (rows, columns, layers) `given` explain.
    """
    white = image.whitened(np.dstack([planes, np.ones(image.known.shape), given]))
    white, given = np.split(white, [planes.shape[2]], axis=1)
    white = np.c_[white, rng.standard_normal((len(white), probes))]
    return image.weighted(white - given @ np.linalg.lstsq(given.T @ given, given.T @ white)[0])


@dataclass(frozen=True, eq=False)
class Survey:
    """The `scores` and the `informations` of a further amount in each cell.

    The first plane is for a source, and the others are for round spots that ignore the wind.
    """

    scores: Floats
    informations: Floats

    @classmethod
    def of(cls, day: Day, state: State, probes: int, rng: np.random.Generator) -> "Survey":
        plumes = day.plumes(state, state.amounts)
        planes = np.dstack([day.image.values - plumes - day.static @ state.slopes, plumes])
        fields = weighted_fields(day.image, planes, day.static, probes, rng)
        plume = RasterPlume(Paths(day.air, state.common + day.effects[:1], state.period, _BLUR))
        met = plume.met(centres_of(Box.of(day.air.shape)), fields * day.air.metric.per_km2)
        spots = (ndimage.gaussian_filter(fields, (0, width, width)) for width in _SPOTS)
        both = np.array([met.T.reshape(fields.shape), *spots])
        noise = zip(np.mean(both[:, 2:] ** 2, axis=1), (0, *_SPOTS), strict=True)
        variances = np.array([ndimage.gaussian_filter(own, _NEAR + 2 * w) for own, w in noise])
        # A plume that is there already has lumps, each of which looks like the start of another.
        weights = variances[0] / (variances[0] + (LUMPS * both[0, 1].clip(0)) ** 2 + 1e-300)
        return cls(weights * both[:, 0], weights * variances)

    def __add__(self, other: "Survey") -> "Survey":
        return Survey(self.scores + other.scores, self.informations + other.informations)

    @property
    def phantom(self) -> float:
        """The standard deviation of the amounts that the background mimics, beyond its model.

        A pattern that stays from date to date does that. Few cells have a source, so it is what
        gives their z-scores a median size that is normal: an empirical null (Efron 2004).
        """
        score, information = self.scores[0], self.informations[0]
        seen = information > np.mean(information) / 10
        amounts, variances = score[seen] / information[seen], 1 / information[seen]
        return float(np.sqrt(max(np.median((amounts / ndtri(0.75)) ** 2 - variances), 0)))

    @property
    def least_z(self) -> float:
        """Bonferroni's, over the cells."""
        return float(-ndtri(priors.FALSE_SOURCES / self.scores[0].size))

    def peaks(self) -> tuple[Vectors, Floats]:
        """The places and the amounts of the clear ones."""
        informations = self.informations + self.informations.mean(axis=(1, 2), keepdims=True) / 10
        z, *spots = self.scores / np.sqrt(informations)
        follows_wind = z > ndimage.maximum_filter(np.max(spots, axis=0), _APART + 1)
        z /= np.sqrt(1 + informations[0] * self.phantom**2)
        clear = (z == ndimage.maximum_filter(z, 2 * _APART + 1)) & (z > self.least_z) & follows_wind
        rows, columns = np.nonzero(clear)
        amounts = (self.scores[0] / informations[0])[clear]
        strongest = np.argsort(-amounts)[: _AT_ONCE + z.size // _CELLS_EACH]
        return (columns + 0.5 + 1j * (rows + 0.5))[strongest], amounts[strongest]
