"""A model's parameters, and its equation on arrays."""

import numpy as np

from rastersar.algebra.equation import Equation
from rastersar.core.parameters import Parameters
from rastersar.core.stencil import to_kernel, vector_of
from rastersar.model.fitted import FittedModel


def parameters_of(model: FittedModel) -> Parameters:
    """The estimate in the first row, and then its replicates."""
    return _point_estimate(model).followed_by(model.estimates.replicates)


def _point_estimate(model: FittedModel) -> Parameters:
    estimates = model.estimates
    return Parameters(
        vector_of(model.stencil),
        np.array(model.intercept, float),
        np.array([value.estimate for value in estimates.slopes.values()], float),
        np.array(list(estimates.local.values()), float),
        np.array(estimates.error_weights),
        model.form == "lag",
    )


def equation_of(model: FittedModel, replicate: Parameters | None = None) -> Equation:
    """Of the estimate, or of one replicate.

    It takes the layers as `through_footprints` gives them.
    """
    parameters = _point_estimate(model) if replicate is None else replicate
    mean = np.array([model.layers[name].mean for name in model.covariates])
    kernel, rest, variance = to_kernel(parameters.weights), 1 - parameters.c, model.sigma**2
    if parameters.lag_form:
        centre = model.layers[model.response].mean
        level = float(parameters.intercept - rest * centre + parameters.slopes @ mean)
        b, g = parameters.slopes, parameters.local
        return Equation(kernel, (0, 0), centre, level, b, g, mean, True, variance)
    own = [model.covariates.index(name) for name in model.footprints]
    g = np.where(np.isin(np.arange(len(mean)), own), parameters.slopes, parameters.local)
    b, (across, down) = parameters.slopes - g, parameters.error_weights
    centre = float(parameters.intercept + (g + b / rest) @ mean)
    equation = Equation(kernel, (across, down), centre, 0.0, b, g, mean, False, variance)
    return equation.with_contributions(own)
