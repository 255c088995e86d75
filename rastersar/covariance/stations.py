"""The covariance of the errors at stations, by restricted maximum likelihood.

It is a nugget, a rough Matern field and a smooth one. Kriging errors may grow with the level of the
response, which geostatisticians call the proportional effect. The likelihood is the approximation
of Vecchia (1988), with the stations in maximin order (Guinness 2018). Places are (points, 2) km.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from rastersar.core.arrays import Floats, Ints
from rastersar.covariance.vecchia import ErrorModel

_NEIGHBOURS = 24
# Stations. Of more, the likelihood takes the first in order and a sample of the rest.
_SCORED = 600
_LOW = 0.05  # The quantile of the level, above which the variance grows.
# Normal priors on the logarithms of the nugget's and the smooth field's variance over the rough
# field's, of the two ranges over the network's extent, and of the growth.
_PRIOR_MEANS = np.log([0.1, 1.0, 0.5, 0.07, 0.3])
_NOISY = 20.0
_PRIOR_SDS = np.array([2.5, 2.5, 1.5, 1.5, 2.0])


@dataclass(frozen=True)
class Covariance:
    """Three variances, and two ranges in km.

    At a level of the response above `floor`, the variance of a prediction from other stations is
    1 + `growth` times the excess as large.
    """

    nugget: float
    rough: float
    smooth: float
    rough_range: float
    smooth_range: float
    growth: float = 0.0
    floor: float = 0.0

    @property
    def sill(self) -> float:
        return self.nugget + self.rough + self.smooth

    @property
    def half_distance(self) -> float:
        """At which the correlation of two errors falls below a half."""
        distances = np.linspace(0, 3 * max(self.rough_range, self.smooth_range), 2000)
        return float(distances[np.argmax(self.at(distances) < self.sill / 2)])

    def at(self, distances: Floats) -> Floats:
        """Without the nugget, and at the `floor`. The smoothnesses are 1/2 and 5/2."""
        steps = distances / self.smooth_range
        rough = self.rough * np.exp(distances * (-1 / self.rough_range))
        return np.asarray(rough + self.smooth * (1 + steps * (1 + steps / 3)) * np.exp(-steps))

    def sizes(self, levels: Floats) -> Floats:
        """What the kriging errors are multiplied by, at these levels."""
        return np.asarray(np.sqrt(1 + self.growth * (levels - self.floor).clip(0)))


@dataclass(frozen=True, eq=False)
class Network:
    """Stations, each with the nearest of those before it in maximin order."""

    places: Floats

    @cached_property
    def extent(self) -> float:
        """The root mean square distance from their middle."""
        return float(np.sqrt(self.places.var(axis=0).sum()))

    @cached_property
    def ordered(self) -> tuple[Ints, Ints]:
        """The order, and (stations, 1 + neighbours): each itself, and padded with itself."""
        (east, north), count = self.places.T, len(self.places)
        neighbours = np.tile(np.arange(count)[:, None], 1 + _NEIGHBOURS)
        order, apart = np.empty(count, np.int64), np.full(count, np.inf)
        own = int(np.square(self.places - self.places.mean(axis=0)).sum(axis=1).argmin())
        for rank in range(count):
            squares, earlier = (east - east[own]) ** 2 + (north - north[own]) ** 2, order[:rank]
            if rank > _NEIGHBOURS:
                earlier = earlier[np.argpartition(squares[earlier], _NEIGHBOURS)[:_NEIGHBOURS]]
            neighbours[own, 1 : 1 + len(earlier)], order[rank] = earlier, own
            own = int(np.minimum(apart, squares, out=apart).argmax())
        return order, neighbours

    @property
    def neighbours(self) -> Ints:
        return self.ordered[1]

    def errors(self, covariance: Covariance, nuggets: Floats) -> ErrorModel:
        """`nuggets` multiply the nugget."""
        weights = _Conditionals(self.places, self.neighbours, nuggets).weights(covariance)
        return ErrorModel(self.neighbours, weights)


class _Conditionals:
    """Some stations, each given its `neighbours`. A pair that recurs is evaluated once."""

    def __init__(self, places: Floats, neighbours: Ints, nuggets: Floats) -> None:
        self.nuggets = nuggets[neighbours]
        used = (neighbours != neighbours[:, :1]) | (np.arange(neighbours.shape[1]) == 0)
        one, other = neighbours[:, :, None], neighbours[:, None]
        codes = np.minimum(one, other) * len(places) + np.maximum(one, other)
        pairs, index = np.unique(codes, return_inverse=True)
        self.distances = np.hypot(*(places[pairs // len(places)] - places[pairs % len(places)]).T)
        both = used[:, :, None] & used[:, None]
        self.index = np.where(both, index.reshape(codes.shape), len(pairs))

    def weights(self, covariance: Covariance) -> Floats:
        matrices = np.append(covariance.at(self.distances), 0)[self.index]
        diagonal = np.arange(matrices.shape[1])
        field = (covariance.rough + covariance.smooth) * (1 + 1e-8)
        matrices[:, diagonal, diagonal] = field + covariance.nugget * self.nuggets
        first = np.linalg.solve(matrices, (1.0 * (diagonal == 0))[None, :, None])[..., 0]
        return np.asarray(first / np.sqrt(first[:, :1]))


def fit_covariance(
    network: Network, values: Floats, levels: Floats, nuggets: Floats | None = None
) -> Covariance:
    """Of `values` about a line in the model's `levels`.

    Counts and yes or no have `nuggets`, which multiply the nugget. It is then expected to be large.
    """
    priors = _PRIOR_MEANS if nuggets is None else np.r_[np.log(_NOISY), _PRIOR_MEANS[1:]]
    order, count = network.ordered[0], len(values)
    scored = order[np.unique(np.r_[: min(count, _SCORED // 3), _spaced(count, 2 * _SCORED // 3)])]
    neighbours = network.neighbours[scored]
    nuggets = np.ones(count) if nuggets is None else nuggets
    conditionals = _Conditionals(network.places, neighbours, nuggets)
    trend = [levels - levels.mean()] if np.ptp(levels) > 1e-9 * values.std() else []
    columns = np.column_stack([np.ones(count), *trend, values - values.mean()])
    floor = float(np.quantile(levels, _LOW))
    excess = float((levels - floor).clip(0).mean())

    def shape(logs: Floats) -> Covariance:
        nugget, smooth, *ranges, growth = np.exp(logs).tolist()
        rough_range, smooth_range = (network.extent * share for share in ranges)
        growth = excess and growth / excess
        return Covariance(nugget, 1.0, smooth, rough_range, smooth_range, growth, floor)

    def profiled(logs: Floats) -> tuple[float, float]:
        """Minus twice the log-posterior, and the rough field's variance that goes with it."""
        covariance = shape(logs)
        weights = conditionals.weights(covariance) / covariance.sizes(levels[scored])[:, None]
        white = np.einsum("ij,ijk->ik", weights, columns[neighbours])
        squares = np.diag(np.linalg.qr(white, "r")) ** 2 + 1e-30
        freedom = len(scored) - len(squares) + 1
        loss = freedom * np.log(squares[-1]) + np.log(squares[:-1]).sum()
        loss += np.square((logs - priors) / _PRIOR_SDS).sum()
        return float(loss - 2 * np.log(weights[:, 0]).sum()), float(squares[-1] / freedom)

    bounds = np.column_stack([priors - 3 * _PRIOR_SDS, priors + 3 * _PRIOR_SDS])
    options = {"ftol": 1e-4, "eps": 1e-5, "maxiter": 25}
    best = scipy.optimize.minimize(lambda x: profiled(x)[0], priors, bounds=bounds, options=options)
    own, variance = shape(best.x), profiled(best.x)[1]
    return replace(own, nugget=variance * own.nugget, rough=variance, smooth=variance * own.smooth)


def _spaced(count: int, most: int) -> Ints:
    return np.linspace(0, count - 1, min(most, count)).round().astype(np.int64)
