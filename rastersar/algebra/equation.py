"""The model's equation on arrays, for every form. It is centred, so that rounding is least."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from rastersar.algebra.lag import Lag
from rastersar.core.arrays import Floats, Mask

_ERROR_KERNELS = (
    np.array([[[0, 0, 0], [1, 0, 1], [0, 0, 0]], [[0, 1, 0], [0, 0, 0], [0, 1, 0]]]) / 2
)


@dataclass(frozen=True, eq=False)
class Equation:
    """z = W z + level + b . (X - mean) + u and u = M u + e, with z = y - centre - g . (X - mean).

    A cell without neighbours has W z = 0, so the centre stands in for them.

    A `bounded` equation, the lag form's, holds at edges too, with rescaled weights. Any other
    describes a field that goes on beyond the data, and rescales only where it must: to spread
    X b, and to give fitted values.
    """

    kernel: Floats
    error_weights: tuple[float, float]  # M's totals: east-west, and north-south.
    centre: float
    level: float
    spreading: Floats
    local: Floats
    mean: Floats  # Of each covariate.
    bounded: bool
    variance: float = 1.0  # Of e.

    @property
    def reach(self) -> int:
        """How far the cells lie that enter an error."""
        return len(self.kernel) // 2 + any(self.error_weights)

    def with_contributions(self, covariates: list[int]) -> "Equation":
        """For layers in which these covariates are replaced by what they add to y, about 0."""
        own = np.isin(np.arange(len(self.mean)), covariates)
        return replace(self, local=np.where(own, 1, self.local), mean=np.where(own, 0, self.mean))

    def own(self, covariates: Floats) -> Floats:
        """The part of y that stays in its cell. A covariate without a g may be missing."""
        total = np.full(covariates.shape[1:], self.centre)
        for index in np.flatnonzero(self.local):
            total += self.local[index] * (covariates[index] - self.mean[index])
        return total

    def source(self, covariates: Floats) -> Floats:
        """The part that spreads. It is NaN where any covariate is missing."""
        total = np.full(covariates.shape[1:], self.level)
        for layer, slope, mean in zip(covariates, self.spreading, self.mean, strict=True):
            total += slope * (layer - mean)
        return total

    def fitted(self, layers: Floats) -> Floats:
        """y less e, from the response and the covariates. It has a value in gaps too."""
        own = self.own(layers[1:])
        rest = layers[0] - own
        fitted = own + Lag(self.kernel, ~np.isnan(rest)).of(rest) + self.source(layers[1:])
        if any(self.error_weights):
            u = layers[0] - fitted
            for pair, kernel in zip(self.error_weights, _ERROR_KERNELS, strict=True):
                fitted += pair * Lag(kernel, ~np.isnan(u)).of(u)
        return np.asarray(fitted)

    def columns(self, cells: Mask, known: Mask, equations: Mask) -> sparse.csc_array:
        """How the error at each cell of `equations` changes with y at `cells`."""
        columns = Lag(self.kernel, known).columns(cells, equations)
        if not any(self.error_weights):
            return columns
        touched = np.zeros(cells.size, dtype=bool)
        touched[columns.indices] = True
        inner = sparse.csr_array(columns)[touched]
        result = (1 - sum(self.error_weights)) * columns
        for pair, kernel in zip(self.error_weights, _ERROR_KERNELS, strict=True):
            outer = Lag(kernel, equations).columns(touched.reshape(cells.shape), equations)
            result += pair * (outer @ inner)
        return sparse.csc_array(result)

    def whitening(self) -> Floats:
        """The kernel of (I - M)(I - W), away from edges."""
        lagged = np.pad(-self.kernel, int(any(self.error_weights)))
        lagged[self.reach, self.reach] = 1
        result = lagged.copy()
        for axis, pair in zip((1, 0), self.error_weights, strict=True):
            result -= pair / 2 * (np.roll(lagged, 1, axis) + np.roll(lagged, -1, axis))
        return result
