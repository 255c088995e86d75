"""A covariate's footprint, as labelled arrays."""

import numpy as np
import xarray as xr

from rastersar.errors import RasterSARError
from rastersar.model.estimates import Value
from rastersar.model.fitted import require_model
from rastersar.model.profiles import band, profile_of
from rastersar.model.result import Model
from rastersar.terms.footprint import SPREADS


def footprint(model: Model, covariate: str) -> xr.Dataset:
    """Does a covariate spread, how much, how far and which way?

    With `form="auto"` the answer is the covariate's own kernel. In the other forms, and where it
    shares the errors' stencil, it is g plus b times (I - W)^-1.

    Parameters
    ----------
    model
        From `rastersar.fit` or `rastersar.load_model`.
    covariate
        One of `model.covariates`.

    Returns
    -------
    xarray.Dataset
        `effect` (north, east) is what one unit in the centre cell does to each cell. Offsets are in
        cells, from the source to the cell that it reaches: the mirror of a stencil's. `east_km` and
        `north_km` place them on the ground.

        `within`, `within_low` and `within_high` (distance) are the effect summed to each distance
        in km, with its 95% interval. They end at the total effect.

        `attrs["verdict"]` is "local", "spreads" or "undecided". `attrs["half_distance"]` is the km
        within which half of the effect on other cells lies, and NaN unless it spreads.
        `attrs["bearing"]` is where the effect is carried, in degrees clockwise from true north, and
        NaN unless that is established. Both come with `_low` and `_high`; a bearing's may lie below
        0 or above 360.

    Examples
    --------
    >>> import rastersar
    >>> stack = rastersar.simulate({(1, 0): 0.6}, shape=(60, 60), coefficients=[2])
    >>> model = rastersar.fit(stack, "response", radius=1, bootstrap=20)
    >>> found = rastersar.footprint(model, "x1")  # Each cell follows the one to its east.
    >>> found.attrs["verdict"], round(found.attrs["bearing"]), round(float(found["within"][-1]))
    ('spreads', 270, 5)
    """
    require_covariate(model, covariate)
    profile = profile_of(model, covariate)
    window, (low, high) = profile.window, band(profile.within)
    steps = np.arange(-window.radius, window.radius + 1)
    east, north = window.places * window.ground.unit
    summed = f"Effect of one unit of {covariate} on {model.response}, summed within the distance"
    variables = {
        "effect": (
            ("north", "east"),
            profile.effect.copy(),
            {"long_name": f"Effect of one unit of {covariate} on {model.response}"},
        ),
        "within": ("distance", profile.within[0].copy(), {"long_name": summed}),
        "within_low": ("distance", low, {"long_name": f"{summed}, lower 95% limit"}),
        "within_high": ("distance", high, {"long_name": f"{summed}, upper 95% limit"}),
    }
    coords = {
        "north": ("north", -steps, {"long_name": "cells north of the source"}),
        "east": ("east", steps, {"long_name": "cells east of the source"}),
        "north_km": (("north", "east"), north, {"units": "km"}),
        "east_km": (("north", "east"), east, {"units": "km"}),
        "distance": ("distance", profile.distances, {"units": "km"}),
    }
    half = profile.half_distance if profile.verdict == SPREADS else None
    attrs = {"covariate": covariate, "verdict": profile.verdict}
    figures = _flat("half_distance", half) | _flat("bearing", profile.bearing)
    return xr.Dataset(variables, coords, {**attrs, **figures})


def require_covariate(model: Model, covariate: str) -> None:
    require_model(model)
    if not isinstance(covariate, str) or covariate not in model.covariates:
        cure = f"Choose one of {', '.join(model.covariates)}."
        raise RasterSARError(
            f"The model has no covariate {covariate}. "
            + (cure if model.covariates else "Fit it with one.")
        )


def _flat(name: str, value: Value | None) -> dict[str, float]:
    parts = (value.estimate, value.low, value.high) if value else (None,) * 3
    numbers = (np.nan if part is None else part for part in parts)
    return dict(zip((name, f"{name}_low", f"{name}_high"), numbers, strict=True))
