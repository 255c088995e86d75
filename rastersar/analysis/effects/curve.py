"""A covariate's curve, as labelled arrays."""

import numpy as np
import xarray as xr

from rastersar.analysis.effects.footprint import require_covariate
from rastersar.core.intervals import LIMITS
from rastersar.model.curves import curve_of
from rastersar.model.effect_sizes import link_name
from rastersar.model.misfit import misfit
from rastersar.model.result import Model


def curve(model: Model, covariate: str) -> xr.Dataset:
    """How does the response change along a covariate's values?

    With `form="auto"` the effect may level off, peak or start at a threshold. In the other forms,
    and with `curves=False`, it is a straight line whose slope is the total effect.

    Parameters
    ----------
    model
        From `rastersar.fit` or `rastersar.load_model`.
    covariate
        One of `model.covariates`.

    Returns
    -------
    xarray.Dataset
        `effect` (value) is the total effect of that value against the covariate's median: what the
        response would gain if all cells went from the one to the other. `effect_low` and
        `effect_high` are its 95% interval. `value` spans what the fit saw, after any transform.
        For counts the effect is on the logarithm, and for yes or no on the log-odds.

        `attrs["verdict"]` is "straight", "curved" or "undecided", and `attrs["probability"]` that
        of a bend, or NaN if none was allowed. `attrs["reference"]` is the median. A model that an
        earlier release saved has none, and gives the mean.

    Examples
    --------
    >>> import rastersar
    >>> stack = rastersar.simulate({}, shape=(60, 60), coefficients=[0], sigma=0.2)
    >>> stack["response"] += stack["x1"].clip(max=0)  # It rises up to 0, and is flat above.
    >>> model = rastersar.fit(stack, "response", form="auto", bootstrap=0)
    >>> found = rastersar.curve(model, "x1")
    >>> found.attrs["verdict"], [round(x) for x in found["effect"].interp(value=[-2, 2]).values]
    ('curved', [-2, 0])
    """
    require_covariate(model, covariate)
    own, attrs = curve_of(model, covariate), model.layers[covariate].attrs
    title = f"Total effect of {covariate} on {link_name(model)}, against {own.reference:.4g}"
    variables = {
        "effect" + ending: ("value", row, {"long_name": title + limit})
        for (ending, limit), row in zip(LIMITS.items(), own.at(own.values), strict=True)
    }
    along = {"long_name": covariate} | ({"units": attrs["units"]} if "units" in attrs else {})
    figures = {
        "covariate": covariate,
        "verdict": own.verdict,
        "probability": np.nan if own.probability is None else own.probability,
        "reference": own.reference,
        "doubts": misfit(model, covariate),
    }
    return xr.Dataset(variables, {"value": ("value", own.values.copy(), along)}, figures)
