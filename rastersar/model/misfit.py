"""The two misfits that void a model's spillovers: a rejected form, and c at its cap."""

import numpy as np

from rastersar.limits import MAX_C
from rastersar.model.fitted import FittedModel

TEST_LEVEL = 0.01  # Of the lag form's test. A false alarm costs only a second fit.
REJECTED = "the data reject the lag form"
_REJECTION = "The data reject the lag form"
_NEAR_CAP = 0.999


def is_rejected(model: FittedModel) -> bool:
    return model.diagnostics.get("lag_test_p", 1) < TEST_LEVEL


def rejected_by_test(model: FittedModel) -> str:
    """The start of a sentence, for a model whose form the data reject."""
    p_value = model.diagnostics["lag_test_p"]
    return f"{_REJECTION} (p {f'= {p_value:.2g}' if p_value > 1e-12 else '< 1e-12'})"


def rejection(model: FittedModel) -> str:
    """What must come before all else, with the cure. Empty unless the data reject the form."""
    if not is_rejected(model):
        return ""
    cure = "--form auto" + " with --method likelihood" * (model.method == "two-step")
    return (
        f"{rejected_by_test(model)}, in which every covariate spreads as the errors do. Its "
        f"effects, scenarios and predicted map are not to be trusted. Use {cure}, which tells a "
        "local effect from a spillover."
    )


def is_rejection(warning: str) -> bool:
    return warning.startswith(_REJECTION)


def full_rejection(model: FittedModel) -> str:
    """With the other signs of the same misfit, as the fit warned of them."""
    return next(filter(is_rejection, model.warnings), rejection(model))


def spreads_through_stencil(model: FittedModel, covariate: str) -> bool:
    indirect = model.estimates.effects[covariate]["indirect"]
    return covariate not in model.footprints and bool(indirect.estimate)


def any_spread_through_stencil(model: FittedModel) -> bool:
    return any(spreads_through_stencil(model, name) for name in model.covariates)


def cap_statement(model: FittedModel) -> str:
    """How c reaches its cap, if it does and a spillover is thereby divided by almost 0.

    `two-step` reports a mean, which lies below the cap even if most replicates reach it.
    """
    if not any_spread_through_stencil(model):
        return ""
    if round(model.c, 4) >= MAX_C:
        return f"c is at its cap of {MAX_C}"
    if model.c > _NEAR_CAP:
        return f"c is at its cap in effect ({model.c:.4f} of at most {MAX_C})"
    draws = model.estimates.replicates.c
    if model.method == "two-step" and 2 * np.sum(draws > _NEAR_CAP) > len(draws):
        return f"{np.mean(draws > _NEAR_CAP):.0%} of the replicates put c above {_NEAR_CAP}"
    return ""


def misfit(model: FittedModel, covariate: str | None = None) -> str:
    """Why the spillover of a covariate, or by default of any, is void. Empty if it is not."""
    if is_rejected(model):
        return REJECTED
    affected = covariate is None or spreads_through_stencil(model, covariate)
    return cap_statement(model) if affected else ""
