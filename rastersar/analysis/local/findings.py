"""The outcome of `local` in sentences, shared by the terminal and the report."""

from collections.abc import Iterator

import xarray as xr

from rastersar.core.tables import number
from rastersar.model.fitted import FittedModel, bends

_LEVEL = 0.05


def verdict(result: xr.Dataset) -> str:
    """Of the test of one stencil."""
    if "p_value" not in result.attrs:
        return "Whether one stencil suffices was not tested: that needs a bootstrap."
    p_value = result.attrs["p_value"]
    evidence = f"(p = {p_value:.3g}, from {result.attrs['replicates']} bootstrap replicates)"
    if p_value <= _LEVEL:
        return f"One stencil does not suffice: it differs between parts of the area {evidence}."
    return f"One stencil is not rejected: the parts of the area differ as by chance {evidence}."


def tested(result: xr.Dataset) -> list[str]:
    """The covariates whose effect may differ by place. An earlier release's result has none."""
    if "effect_p_value" not in result:
        return []
    return list(result["effect_p_value"].dropna("covariate")["covariate"].values.tolist())


def differs(result: xr.Dataset, covariate: str) -> bool:
    return bool(result["effect_p_value"].sel(covariate=covariate) <= _LEVEL)


def effect_verdicts(result: xr.Dataset, model: FittedModel) -> Iterator[str]:
    """`model` is that of the whole area."""
    for name in tested(result):
        own = result.sel(covariate=name)
        evidence, effect = f"(p = {own['effect_p_value']:.2g})", own["effect"]
        if not differs(result, name):
            yield f"One effect of {name} for the whole area is not rejected {evidence}."
            continue
        low, high = (number(float(end), ".3g") for end in (effect.min(), effect.max()))
        text = f"The effect of {name} differs by region {evidence}, from {low} to {high}."
        if bends(model, name):
            text += " It also bends, so regions with other values of it have other slopes."
        elif name not in model.curves or model.curves[name].probability is None:
            text += " A curve would show in the same way: fit with --form auto to look for one."
        yield text
