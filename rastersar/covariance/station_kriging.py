"""Ordinary kriging from stations to any places (Cressie 1993), each from all the other stations.

Places are (points, 2), in km. The targets are split into patches that share the nearest stations.
"""

from collections.abc import Iterator

import numpy as np
import scipy

from rastersar.core.arrays import Floats, Ints, Mask
from rastersar.covariance.stations import Covariance
from rastersar.runtime.parallel import ordered_map
from rastersar.runtime.progress import track

_NEAREST = 400  # Stations for each patch.
_INSIDE = 50  # At most so many of them lie within it, if there are more in all.
_TARGETS = 4096
_SAME_PLACE = 1e-9  # km.


def krige(
    covariance: Covariance, stations: Floats, values: Floats, targets: Floats
) -> tuple[Floats, Floats]:
    """The (targets, fields) predictions of (stations, fields) `values`, and each one's variance.

    A target at a station is predicted without that station (Dubrule 1983).
    """
    cdist = scipy.spatial.distance.cdist
    tree, most = scipy.spatial.KDTree(stations), min(_NEAREST, len(stations))
    distances, nearest = tree.query(targets)
    own = np.where(distances < _SAME_PLACE, nearest, -1)

    def work(patch: Ints) -> tuple[Floats, Floats]:
        at = own[patch] >= 0
        near = np.union1d(tree.query(targets[patch].mean(axis=0), most)[1], own[patch][at])
        count = len(near)
        system = np.ones((count + 1, count + 1))  # The unknown mean borders it.
        among = covariance.at(cdist(stations[near], stations[near]))
        system[:count, :count] = among / covariance.sill
        system[range(count + 1), range(count + 1)] = np.r_[np.full(count, 1 + 1e-8), 0]
        right = np.ones((len(patch), count + 1))
        right[:, :count] = covariance.at(cdist(targets[patch], stations[near])) / covariance.sill
        inverse = np.linalg.inv(system)
        weights = right @ inverse
        variances = 1 - np.einsum("ij,ij->i", weights, right)
        index = np.searchsorted(near, own[patch][at])
        variances[at] = 1 / inverse[index, index]
        weights[at] = np.eye(count + 1)[index] - inverse[index] * variances[at, None]
        return weights[:, :count] @ values[near], variances.clip(0) * covariance.sill

    inside = (own >= 0) & (len(stations) > _NEAREST)
    patches = list(_patches(targets, inside, np.arange(len(targets))))
    predictions = np.empty((len(targets), values.shape[1]))
    variances = np.empty(len(targets))
    done = track(ordered_map(work, patches, None), "Kriging", len(patches))
    for patch, result in zip(patches, done, strict=True):
        predictions[patch], variances[patch] = result
    return predictions, variances


def _patches(targets: Floats, counted: Mask, members: Ints) -> Iterator[Ints]:
    """Halved across their longer side, until each is small and has few of the `counted`."""
    if len(members) <= _TARGETS and counted[members].sum() <= _INSIDE:
        yield members
        return
    along = targets[members, np.ptp(targets[members], axis=0).argmax()]
    for half in np.array_split(members[np.argpartition(along, len(along) // 2)], 2):
        yield from _patches(targets, counted, half)
