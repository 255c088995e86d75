"""Step 1 of `fit`: are these layers a response and its covariates?"""

from collections.abc import Sequence

from rastersar.core.stack import Stack
from rastersar.errors import RasterSARError


def check_layers(
    stack: Stack, response: str, covariates: Sequence[str] | None, form: str
) -> list[str]:
    """The response, then the covariates."""
    if covariates is None:
        covariates = [name for name in stack.rasters if name != response]
    names = [response, *([covariates] if isinstance(covariates, str) else covariates)]
    stack.require(names)
    if len(names) < 2 and form == "lag" and not stack.dates:
        raise RasterSARError(
            f"There is no covariate for {response}, and the lag form needs one. Add a layer, or "
            "use --form auto, which then gives the stencil's axes and fills the gaps."
        )
    if twice := [name for name in names if names.count(name) > 1]:
        raise RasterSARError(f"{twice[0]} is given twice. Name each layer once.")
    return names
