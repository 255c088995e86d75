"""What a short series of smooth fields does to the stencil between steps, and its undoing.

A cell's mean over a few dates holds part of the moving pattern. Taking it out makes a slow drift
seem faster (Nickell 1981). And smooth errors count for fewer cells than they cover, so that
chance weights far out would pass for real, and shorten a fast drift.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from rastersar.algebra.spectral import transfer
from rastersar.analysis.transport.steps import Steps
from rastersar.core.arrays import Floats

_ROUNDS = 2
_LEAST_LEFT = 0.1  # Of a frequency's variance, by the cell means.
_LARGEST_AREA = 30  # Cells that count as one.
_CELLS = 1e6


@dataclass(frozen=True, eq=False)
class BiasCorrection:
    """`lost` is what the means took of the products, as shares of the anomalies' squares."""

    lost: Floats
    area: float

    def __call__(self, products: Floats) -> Floats:
        return np.asarray((products + self.lost * products[1, 1]) / self.area)


def anomaly_spectrum(steps: Steps) -> Floats:
    """Of the earlier date of each step, on a torus of even sides."""
    rows, columns = (max(side + side % 2, 64) for side in steps.cells.shape)
    taper = np.outer(*(np.sin(np.linspace(0, np.pi, n + 2)[1:-1]) for n in steps.cells.shape))
    planes = (np.nan_to_num(steps.anomaly(start)) for start in steps.thinned(_CELLS).starts)
    return np.asarray(sum(np.abs(fft.rfft2(p * taper, (rows, columns))) ** 2 for p in planes))


def bias_correction(
    products: Floats, spectrum: Floats, dates: int, solve: Callable[[Floats], Floats]
) -> BiasCorrection:
    """Each frequency follows an autoregression, whose factor is the stencil's transfer function."""
    correction = BiasCorrection(np.zeros(products.shape), 1.0)
    size = len(spectrum), 2 * spectrum.shape[1] - 2
    spectrum = spectrum / (fft.irfft2(spectrum)[0, 0] or 1)
    for _ in range(_ROUNDS):
        kernel = solve(correction(products))
        factor = transfer(kernel / max(kernel.sum(), 1), size)
        taken = _taken_by_the_mean(factor, dates)
        whole = spectrum / np.maximum(1 - taken.real, _LEAST_LEFT)
        within, across = fft.irfft2(whole * taken.real), fft.irfft2(whole * taken)
        down, along = np.indices(kernel.shape).reshape(2, -1) - len(kernel) // 2
        lost = np.zeros(products.shape)
        lost[1, 1] = within[0, 0]
        lost[2:, 2:] = within[down[:, None] - down, along[:, None] - along]
        lost[1, 2:] = lost[2:, 1] = across[-down, -along]
        errors = fft.irfft2(whole * (1 - np.abs(factor) ** 2).clip(0))
        area = np.sum(errors**2) / errors[0, 0] ** 2 if errors[0, 0] > 0 else 1.0
        largest = min(_LARGEST_AREA, products[0, 0] / 10)
        correction = BiasCorrection(lost, float(np.clip(area, 1, largest)))
    return correction


def _taken_by_the_mean(factor: Floats, dates: int) -> Floats:
    """Of the covariance between steps, as a share of the variance. Its real part is of that."""
    power, with_last = np.ones_like(factor), np.ones_like(factor)
    of_mean = np.full(factor.shape, 1 / dates)
    for lag in range(1, min(dates, 200)):
        power = power * factor
        with_last += power
        of_mean += 2 * (dates - lag) / dates**2 * power.real
    return np.asarray(2 * (dates * of_mean - with_last.conj() / dates) / (dates - 1) - of_mean)
