"""The field that a stencil describes, and simple kriging of it (Cressie 1993).

Covariances come as a (size, size) table over the lags of a torus, whose side is a power of two.
"""

import numpy as np
from scipy import fft, ndimage

from rastersar.algebra.spectral import transfer
from rastersar.core.arrays import Floats, Ints
from rastersar.covariance.lattice import ABSENT, Neighbourhood, Ranks, neighbours_of
from rastersar.covariance.vecchia import ErrorModel

_FLOOR = 1e-9  # Under a squared transfer function: the covariances then stay well conditioned.
_ALL_AROUND = Neighbourhood(6, 1, 12, 12)
_CELLS_AT_ONCE = 20_000


def spectrum(whitening: Floats, size: int) -> Floats:
    """Of the field that a kernel turns into white noise of variance 1."""
    return np.asarray(1 / (np.abs(transfer(whitening, (size, size))) ** 2 + _FLOOR))


def covariances(power: Floats) -> Floats:
    return np.asarray(fft.irfft2(power, (len(power), len(power))))


def observed_ranks(values: Floats) -> Ranks:
    return np.where(np.isnan(values), ABSENT, 0).astype(np.int8)


def leave_one_out_errors(values: Floats, noise: Floats, cells: Ints, whitening: Floats) -> Floats:
    """At `cells`, a row each: the error of predicting the value from the others around it.

    `noise` is in units of the variance that `whitening` leaves.
    """
    rank, table = observed_ranks(values), covariances(spectrum(whitening, 256))
    places = np.ravel_multi_index(tuple(cells.T), values.shape)
    chunks = np.array_split(places, len(places) // _CELLS_AT_ONCE + 1)
    models = (ErrorModel.on_grid(neighbours_of(rank, c, _ALL_AROUND), table, noise) for c in chunks)
    return np.concatenate([errors.leave_one_out(values.ravel()) for errors in models])


def extrapolated(surface: Floats) -> tuple[Floats, Floats]:
    """A surface carried on into its holes, and the variance of the error that this makes.

    A response that is observed where a covariate is not, as at sea, still tells of the coast.
    """
    holes = np.isnan(surface)
    if not holes.any():
        return surface, np.zeros(surface.shape)
    distance, nearest = ndimage.distance_transform_edt(holes, return_indices=True)
    steps = np.abs(np.concatenate([np.diff(surface, axis=axis).ravel() for axis in (0, 1)]))
    steps = steps[~np.isnan(steps)]
    return surface[tuple(nearest)], distance * (np.median(steps) ** 2 if len(steps) else 0)
