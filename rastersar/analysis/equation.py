"""The model's equation on arrays, about the mean of the response, where rounding is least."""

from dataclasses import dataclass

import numpy as np

from rastersar.algebra.lag import Lag
from rastersar.core.arrays import Floats
from rastersar.core.stencil import kernel_of, to_kernel
from rastersar.fitters.problem import Estimate, Scaling
from rastersar.model.result import Model


@dataclass(frozen=True)
class Equation:
    """u = W u + level + slopes . (X - mean of X) + e, with u = y - mean of y.

    A cell without neighbours has W u = 0, so the mean of y stands in for them.
    """

    kernel: Floats
    level: float
    slopes: Floats
    mean: Floats  # Of the response, then of each covariate.

    @classmethod
    def of(cls, model: Model) -> "Equation":
        mean = np.array([model.layers[name].mean for name in (model.response, *model.covariates)])
        slopes = np.array([value.estimate for value in model.estimates.slopes.values()])
        level = model.intercept - (1 - model.c) * mean[0] + slopes @ mean[1:]
        return cls(kernel_of(model.stencil), level, slopes, mean)

    @classmethod
    def fitted_by(cls, estimate: Estimate, scaling: Scaling) -> "Equation":
        beta = estimate.beta * scaling.sd[0]
        return cls(to_kernel(estimate.weights), beta[0], beta[1:] / scaling.sd[1:], scaling.mean)

    @property
    def radius(self) -> int:
        return len(self.kernel) // 2

    def source(self, covariates: Floats) -> Floats:
        """The right-hand side without W u and e."""
        total = np.full(covariates.shape[1:], self.level)
        for layer, slope, mean in zip(covariates, self.slopes, self.mean[1:], strict=True):
            total += slope * (layer - mean)
        return total

    def fitted(self, layers: Floats) -> Floats:
        """a + X b + W y, from the response and the covariates."""
        lag = Lag(self.kernel, ~np.isnan(layers[0])).of(layers[0] - self.mean[0])
        return np.asarray(self.source(layers[1:]) + lag + self.mean[0])
