"""The titles and units of an attribution's variables."""

import xarray as xr

from rastersar.core import metadata
from rastersar.core.intervals import LIMITS

CAVEAT = "This is attribution by a regression, and is only as causal as that."
_TITLES = {
    "contribution": "{response} from {covariate}",
    "share": "Share of {response} from {covariate}",
    "origin": "What each cell adds to the mean {response} of a receptor",
    "matrix": "What each source adds to the mean {response} of each receptor",
    "total": "Mean {response} from {covariate} in each receptor",
    "response_mean": "Mean {response} in each receptor",
}
ENDINGS = tuple(LIMITS)  # Of the names of an estimate and its limits.


def is_by_sector(result: xr.Dataset) -> bool:
    """Are its sources all covariates, and not the places of one?"""
    return "covariate" not in result.attrs


def described(result: xr.Dataset, response: str, units: str | None) -> xr.Dataset:
    """Each variable carries the doubts, so that they stay with it when it is taken out."""
    doubts = {"doubts": result.attrs["doubts"]} if result.attrs["doubts"] else {}
    covariate = result.attrs.get("covariate", "each source")
    for kind, title in _TITLES.items():
        own_units = {"units": "1"} if kind == "share" else {"units": units} if units else {}
        for ending, limit in LIMITS.items():
            if (name := kind + ending) in result:
                text = title.format(response=response, covariate=covariate) + limit
                result[name].attrs = {metadata.RESULT: name, "long_name": text} | own_units | doubts
    return result.assign_attrs(response=response, comment=CAVEAT)
