"""The equation of a model, or of an estimate."""

import numpy as np

from rastersar.algebra.equation import Equation
from rastersar.core.arrays import Floats
from rastersar.core.stencil import to_kernel, vector_of
from rastersar.model.result import Model


def equation_of(model: Model, draw: Floats | None = None) -> Equation:
    """Of the estimates, or of one row of their `draws`.

    It takes the layers as `sources.through_footprints` gives them.
    """
    found, count = model.estimates, len(model.covariates)
    if draw is None:
        values = [value.estimate for value in found.slopes.values()]
        draw = np.r_[vector_of(model.stencil), model.intercept, values]
        if model.form != "lag":
            draw = np.r_[draw, list(found.local.values()), found.pairs]
    size = len(vector_of(model.stencil))
    weights, [intercept], slopes, extra = np.split(draw, [size, size + 1, size + 1 + count])
    mean = np.array([model.layers[name].mean for name in model.covariates])
    kernel, rest = to_kernel(weights), 1 - weights.sum()
    if model.form == "lag":
        centre = model.layers[model.response].mean
        level = intercept - rest * centre + slopes @ mean
        return Equation(
            kernel, (0, 0), centre, level, slopes, np.zeros(count), mean, True, model.sigma**2
        )
    own = [model.covariates.index(name) for name in model.footprints]
    local = np.where(np.isin(np.arange(count), own), slopes, extra[:count])
    spreading = slopes - local
    centre = intercept + (local + spreading / rest) @ mean
    return Equation(
        kernel, (extra[-2], extra[-1]), centre, 0.0, spreading, local, mean, False, model.sigma**2
    ).with_contributions(own)
