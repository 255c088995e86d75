"""log|I - W| per cell, by the approximation of Whittle (1954), and what else frequencies give.

It is the mean over frequencies omega of log|1 - sum_d w_d exp(i omega . d)|, with d over the
stencil's offsets. That is exact on an endless grid, and needs no (n, n) matrix.
"""

from functools import cache
from typing import Any

import numpy as np
from scipy import fft

from rastersar.core.arrays import Floats
from rastersar.core.stencil import radius_of
from rastersar.runtime.jit import kernel

_SIZES = (32, 48, 64, 96, 128, 192, 256, 384, 512)
_CROWDING = 0.95
_COSINES = np.cos((np.arange(128) + 0.5) * np.pi / 128)
_TWO_COSINES = np.cos(np.array([0.25, 0.75]) * np.pi)  # Exact at M = 0.


@cache
def frequencies(radius: int, size: int) -> Floats:
    """Cosines and sines of lag * frequency for lags up to 2 * radius, and quadrature weights.

    The result has shape (3, lags, size); the weights are in `[2, 0]`.
    """
    # Half a step off zero: at frequency zero the logarithm diverges as c nears 1.
    even = (np.arange(size) + 0.5) * 2 * np.pi / size
    # The integrand is sharp only near zero. A smooth periodic map crowds the nodes there and
    # keeps the exponential convergence of the midpoint rule.
    angles = np.outer(np.arange(-2 * radius, 2 * radius + 1), even - _CROWDING * np.sin(even))
    weights = np.broadcast_to((1 - _CROWDING * np.cos(even)) / size, angles.shape)
    return np.stack([np.cos(angles), np.sin(angles), weights])


def coarsest_frequencies(radius: int) -> Floats:
    return frequencies(radius, next(size for size in _SIZES if size >= 10 * radius))


def adequate_frequencies(weights: Floats, tolerance: float, enough: float = np.inf) -> Floats:
    """The coarsest frequencies whose gradient at `weights` a doubling moves less than `tolerance`.

    The tolerance is relative to the largest element of the gradient, if that exceeds 1. The
    search also ends at `enough` frequencies along each axis.
    """
    radius = radius_of(weights)
    for size in (size for size in _SIZES if size >= 10 * radius):
        if size >= enough:
            break
        grids = frequencies(radius, size), frequencies(radius, 2 * size)
        coarse, fine = (log_determinant(weights, grid)[1] for grid in grids)
        if np.abs(coarse - fine).max() <= tolerance * max(np.abs(fine).max(), 1):
            break
    return frequencies(radius, size)


@kernel
def log_determinant(weights: Floats, frequency_grid: Floats) -> tuple[float, Floats, Floats]:
    """log|I - W| per cell, with its (m,) gradient and (m, m) Hessian.

    With z = 1 - w(omega), the gradient at d is minus the Fourier coefficient of 1 / z at lag d,
    and the Hessian at (d, e) that of 1 / z**2 at lag d + e. Both transforms are separable.

    Parameters
    ----------
    weights
        (m,) one for each offset, in the order of `offsets(radius)`.
    frequency_grid
        (3, lags, size) from `frequencies`, for the same radius.
    """
    cos, sin, share = frequency_grid[0], frequency_grid[1], frequency_grid[2, 0]
    lags, size = cos.shape
    side = lags // 2 + 1
    radius, count = side // 2, len(weights)
    row, column = np.empty(count, np.int64), np.empty(count, np.int64)
    for d in range(count):
        row[d], column[d] = divmod(d + (d >= count // 2), side)

    value = 0.0
    coefficients = np.zeros((2, lags, lags))
    real, imag = np.empty((2, size)), np.empty((2, size))
    line_real, line_imag = np.empty(lags), np.empty(lags)
    for j in range(size // 2):  # The other half is the complex conjugate.
        line_real[:] = 0.0
        line_imag[:] = 0.0
        for d in range(count):
            line_real[column[d]] += weights[d] * cos[row[d] + radius, j]
            line_imag[column[d]] += weights[d] * sin[row[d] + radius, j]
        real[0, :] = 1.0
        imag[0, :] = 0.0
        for k in range(side):
            a, b, lag = line_real[k], line_imag[k], k + radius
            for i in range(size):
                real[0, i] -= a * cos[lag, i] - b * sin[lag, i]
                imag[0, i] -= a * sin[lag, i] + b * cos[lag, i]
        for i in range(size):
            square = real[0, i] ** 2 + imag[0, i] ** 2
            both = share[i] * share[j]
            value += both * np.log(square)
            a, b = real[0, i] / square, -imag[0, i] / square
            real[0, i], imag[0, i] = 2 * both * a, 2 * both * b
            real[1, i], imag[1, i] = 2 * both * (a * a - b * b), 4 * both * a * b
        for power in range(2):
            reach = radius * (power + 1)
            for k in range(reach + 1):
                rc = rs = ic = is_ = 0.0
                lag, opposite = 2 * radius + k, 2 * radius - k
                for i in range(size):
                    rc += real[power, i] * cos[lag, i]
                    rs += real[power, i] * sin[lag, i]
                    ic += imag[power, i] * cos[lag, i]
                    is_ += imag[power, i] * sin[lag, i]
                line_real[lag], line_imag[lag] = rc - is_, ic + rs
                line_real[opposite], line_imag[opposite] = rc + is_, ic - rs
            for lag in range(2 * radius - reach, 2 * radius + reach + 1):
                a, b = cos[lag, j], sin[lag, j]
                for k in range(2 * radius - reach, 2 * radius + reach + 1):
                    coefficients[power, lag, k] += a * line_real[k] - b * line_imag[k]

    gradient, hessian = np.empty(count), np.empty((count, count))
    for d in range(count):
        gradient[d] = -coefficients[0, row[d] + radius, column[d] + radius]
        for e in range(count):
            hessian[d, e] = -coefficients[1, row[d] + row[e], column[d] + column[e]]
    return value, gradient, hessian


@kernel
def error_log_determinant(total: float, difference: float) -> tuple[float, Floats, Floats]:
    """log|I - M| per cell, with derivatives, by the sum and the difference of M's two numbers.

    Along rows, the mean of log(a - m cos u) is log((a + s) / 2), with s the root of a**2 - m**2.
    """
    across, down = (total + difference) / 2, (total - difference) / 2
    value = g1 = g2 = h11 = h12 = h22 = 0.0
    nodes = _COSINES if across or down else _TWO_COSINES
    for cos in nodes:
        a = 1 - down * cos
        s = np.sqrt(a * a - across * across)
        q = s * (a + s)
        value += np.log((a + s) / 2)
        g1 -= across / q
        g2 -= cos / s
        h11 -= 1 / q + across * across * (a + 2 * s) / (s * q * q)
        h12 -= cos * across / s**3
        h22 -= cos * cos * a / s**3
    gradient, hessian, count = np.empty(2), np.empty((2, 2)), len(nodes)
    gradient[0], gradient[1] = (g1 + g2) / 2 / count, (g1 - g2) / 2 / count
    hessian[0, 0] = (h11 + 2 * h12 + h22) / 4 / count
    hessian[1, 1] = (h11 - 2 * h12 + h22) / 4 / count
    hessian[0, 1] = hessian[1, 0] = (h11 - h22) / 4 / count
    return value / count, gradient, hessian


def transfer(weights: Floats, shape: tuple[int, ...], dtype: type = float) -> Any:
    """What correlating with a square of weights does to each frequency of `scipy.fft.rfft2`."""
    steps = np.arange(len(weights)) - len(weights) // 2
    down = np.exp(2j * np.pi * np.outer(np.fft.fftfreq(shape[0]), steps))
    across = np.exp(2j * np.pi * np.outer(steps, np.fft.rfftfreq(shape[1])))
    kind = np.result_type(dtype, np.complex64)
    return (down @ weights).astype(kind) @ across.astype(kind)


def impulse_response(weights: Floats, radius: int) -> Floats:
    """(I - W)^-1 of one unit in the middle of a square, north up. It wraps round at that radius."""
    shape = (2 * radius + 1,) * 2
    return np.asarray(fft.fftshift(fft.irfft2(1 / (1 - transfer(weights, shape)), shape)))


def direct_multiplier(weights: Floats, frequency_grid: Floats) -> float:
    """The diagonal of (I - W)^-1, for (m,) weights: the direct effect over b.

    It is what a cell keeps of its own source, with the feedback from its neighbours (LeSage and
    Pace 2009).
    """
    # 1 / (1 - w) = 1 + w / (1 - w), and the mean of the last term is in the gradient.
    return float(1 - weights @ log_determinant(weights, frequency_grid)[1])
