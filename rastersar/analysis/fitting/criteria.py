"""A fit's log-likelihood, with the information criteria of Akaike (1974) and Schwarz (1978)."""

import math

import numpy as np

from rastersar.analysis.fitting.prepare import Prepared
from rastersar.analysis.fitting.residual_fit import Estimated
from rastersar.core.options import FitOptions


def information_criteria(
    prepared: Prepared, estimated: Estimated, options: FitOptions
) -> dict[str, float]:
    """In the response's own units. Nothing, if the fitter does not evaluate a likelihood.

    Fitters differ in the cells along edges that they use. So each one's mean over its cells is
    taken for all cells with data, and fits to the same layers can be compared.
    """
    if (per_cell := estimated.fit.log_density) is None:
        return {}
    cells, sd = prepared.problem.cells, prepared.problem.scaling.sd[0]
    log_likelihood = cells * (per_cell - math.log(sd))
    count = _parameters(estimated, options) + _fixed_effects(prepared, options.fixed)
    return {
        "log_likelihood": log_likelihood,
        "aic": 2 * count - 2 * log_likelihood,
        "bic": math.log(cells) * count - 2 * log_likelihood,
    }


def _parameters(estimated: Estimated, options: FitOptions) -> int:
    """With the intercept and the variance."""
    own, shared = estimated.fit.parameters, estimated.parts.shared
    weights = np.count_nonzero(own.weights) if options.weights == "estimated" else 1
    others = np.r_[own.spreading[shared], own.local[shared], own.error_weights]
    footprints = sum(own.parameters for own in estimated.parts.footprints.values())
    return int(2 + weights + np.count_nonzero(others) + footprints)


def _fixed_effects(prepared: Prepared, fixed: str) -> int:
    """One of each kind is the intercept."""
    if not (effects := prepared.effects):
        return 0
    kinds = {"cells": effects.cells[0], "dates": effects.dates[0]}
    return sum(
        int(np.isfinite(values).sum()) - 1
        for kind, values in kinds.items()
        if fixed in (kind, "both")
    )
