"""The covariance of a regression's errors, at every distance that a footprint can reach.

The model is a nested variogram: a sum of Matern fields of several ranges and axes, and a nugget.
Their variances are fitted to the mean squares of differences between cells 1, 2, 4, ... apart, by
weighted least squares (Cressie 1985). Differences of higher order are among them, since only those
show how smooth a field is.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.optimize import nnls

from rastersar.core.arrays import Floats, Ints
from rastersar.covariance.lattice import farthest_in
from rastersar.runtime.jit import kernel

_AXES = ((0, 1), (1, 0), (1, 1), (1, -1))  # Rows and columns.
_DIFFERENCES = np.array([[1, -1, 0, 0, 0], [1, -2, 1, 0, 0], [1, -4, 6, -4, 1]], dtype=float)
_LENGTHS = np.array([2, 3, 5])
_STRETCH = 4.0  # Of an anisotropic field: its range along its axis over that across it.
_REWEIGHTINGS = 5
_MISFIT = 0.05  # Of a mean square, however many differences it has.
_LEAST_STRUCTURED = 0.05
_LEAST_NUGGET = 1e-3  # Of the semivariance between neighbours. It keeps kriging well conditioned.


@dataclass(frozen=True)
class Variogram:
    """A row of `fields` is a range in cells, an axis in radians, a stretch and a smoothness."""

    fields: Floats
    variances: Floats

    @cached_property
    def between_neighbours(self) -> float:
        """The semivariance, as the mean over rows and columns."""
        covariances = self._at(np.array([0, 0, 1]), np.array([0, 1, 0]))
        return float(covariances[0] - covariances[1:].mean())

    @property
    def nugget(self) -> float:
        return float(self.variances[self.fields[:, 0] == 0].sum())

    def less_nugget(self, amount: float) -> "Variogram":
        """As far as it has one."""
        return Variogram(self.fields, (self.variances - amount * (self.fields[:, 0] == 0)).clip(0))

    def covariances(self, shape: tuple[int, ...]) -> Floats:
        """Over the lags of a torus, as far as an `Ordering` of a grid of this shape needs them."""
        farthest = farthest_in(shape)
        rows, columns = np.minimum(shape, 2 * farthest).tolist()
        size = 2 << (max(rows, columns) - 1).bit_length()
        down, across = np.ogrid[:rows, 1 - columns : columns]
        table = np.zeros((size, size))
        table[down, across] = table[-down, -across] = self._at(down, across)
        table[0, 0] += _LEAST_NUGGET * self.between_neighbours + 1e-12
        return table

    def _at(self, down: Ints, across: Ints) -> Floats:
        table = np.zeros(np.broadcast_shapes(down.shape, across.shape))
        for field, variance in zip(self.fields, self.variances, strict=True):
            table += variance * _correlation(field, down, across)
        return table


def fit_variogram(
    errors: list[Floats], cell_weights: list[Floats], noisy: bool = False
) -> Variogram:
    """By weighted least squares, from planes that are NaN where there is no data.

    A difference counts as much as the least of its cells' `cell_weights`. `noisy` errors are mostly
    a nugget, as those of counts are, under which a faint broad field must still be found.
    """
    contrasts, fields, expected = _design(max(max(plane.shape) for plane in errors))
    sums = list(map(_squared_differences, errors, cell_weights, [contrasts] * len(errors)))
    squares, counts = np.sum(sums, axis=0)
    if not (seen := counts > 0).any():  # A few scattered cells.
        return Variogram(fields[:1], np.array([np.mean([np.nanvar(plane) for plane in errors])]))
    observed, expected = squares[seen] / counts[seen] + 1e-14, expected[seen]
    # Differences over a longer lag overlap, and so count for less.
    lags = np.abs(contrasts[seen, :2]).max(axis=1)
    freedom = counts[seen] / lags**2
    precision = 1 / np.sqrt(2 / freedom + _MISFIT**2)
    if noisy:  # The nugget's part of a long difference is as well known as that of a short one.
        nugget = expected[:, 0] * np.min(observed / expected[:, 0])
        structured = (1 - nugget / observed).clip(_LEAST_STRUCTURED)
        precision = 1 / np.sqrt((2 / freedom + _MISFIT**2) * structured**2 + 2 / counts[seen])
    fitted = observed
    for _ in range(_REWEIGHTINGS):
        weights = precision / np.sqrt(fitted * (fitted + observed) / 2)
        design = expected * weights[:, None]
        sizes = np.linalg.norm(design, axis=0)
        # A slight ridge shares the variance among fields that the data cannot tell apart.
        ridged = np.vstack([design / sizes, 0.02 * np.eye(len(sizes))])
        variances = nnls(ridged, np.r_[observed * weights, 0 * sizes], maxiter=10_000)[0] / sizes
        fitted = expected @ variances
    if noisy:  # Stripes or a step fit no field. What the longest lag lacks goes to a broad one.
        far = (lags == lags.max()) & (contrasts[seen, 2] == 0)
        variances[1] += max((observed - fitted)[far].sum(), 0) / expected[far, 1].sum()
    return Variogram(fields[variances > 0], variances[variances > 0])


def _correlation(field: Floats, down: Ints, across: Ints) -> Floats:
    """Matern's, with a smoothness of 1/2, 3/2 or infinity. A range of 0 is the nugget."""
    reach, angle, stretch, smoothness = field
    if not reach:
        return np.asarray((down == 0) & (across == 0), dtype=float)
    cos, sin = np.cos(angle) / reach, np.sin(angle) / reach
    along, beside = across * cos / stretch + down * sin / stretch, down * cos - across * sin
    r = np.sqrt(along**2 + beside**2)
    if smoothness == np.inf:
        return np.asarray(np.exp(-np.minimum(r * r / 2, 100)))
    return np.asarray((1 if smoothness < 1 else 1 + r) * np.exp(-r))


@lru_cache(maxsize=16)
def _design(side: int) -> tuple[Ints, Floats, Floats]:
    """The contrasts (lag and order), the fields, and each contrast's variance under each field."""
    steps = [2**k for k in range(side.bit_length()) if 2**k <= max(side / 1.9, 1)]
    contrasts = np.array(
        [
            (step * down, step * across, order)
            for step in steps
            for down, across in _AXES
            for order in range(3 if step == 1 else 2)
        ]
    )
    ranges = [0.5 * 2**k for k in range(side.bit_length() + 1)]
    fields = [(0.0, 0.0, 1.0, 0.0), (side, 0, 1, 0.5)]
    fields += [(reach, 0, 1, np.inf) for reach in (0.8, 1.3, 2, 3.2, 5)]
    fields += [(reach, 0, 1, 1.5) for reach in ranges]
    fields += [(r / 2, axis * np.pi / 4, _STRETCH, 1.5) for r in ranges[:-1] for axis in range(4)]
    products = np.array([np.correlate(row, row, "full") for row in _DIFFERENCES])[contrasts[:, 2]]
    down, across = contrasts[:, :2].T[:, :, None] * np.arange(-4, 5)
    table = np.array(fields, dtype=float)
    expected = [(products * _correlation(field, down, across)).sum(axis=1) for field in table]
    return contrasts, table, np.maximum(np.transpose(expected), 1e-15)


@kernel
def _squared_differences(errors: Floats, cell_weights: Floats, contrasts: Ints) -> Floats:
    """(2, contrasts): the sum of squares, and how many places have all the cells that it takes."""
    rows, columns = errors.shape
    sums = np.zeros((2, len(contrasts)))
    line, weight = np.empty(columns), np.empty(columns)
    for index in range(len(contrasts)):
        down, across, order = contrasts[index, 0], contrasts[index, 1], contrasts[index, 2]
        last, squares, count = _LENGTHS[order] - 1, 0.0, 0.0
        first, width = max(0, -last * across), columns - last * abs(across)
        for i in range(rows - last * down):
            line[:], weight[:] = 0.0, 1.0
            for k in range(last + 1):
                row, start, factor = i + k * down, first + k * across, _DIFFERENCES[order, k]
                values, own = errors[row, start:], cell_weights[row, start:]
                for j in range(width):
                    line[j] += factor * values[j]
                    weight[j] = min(weight[j], own[j])
            for j in range(width):
                if not np.isnan(line[j]):
                    squares += weight[j] * line[j] * line[j]
                    count += weight[j]
        sums[0, index], sums[1, index] = squares, count
    return sums
