"""A simulated stack as GeoTIFFs, with the truth beside them."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from rastersar.core.stencil import Stencil
from rastersar.writers.gis.rasters import sheets_of, write_rasters


def write_simulated(
    stack: xr.Dataset, stencil: Stencil, settings: Mapping[str, Any], folder: Path
) -> None:
    """`settings` are the keyword arguments that `rastersar.simulate` was given."""
    write_rasters(sheets_of(stack), folder, None, {"comment": "Simulated data."})
    truth = {
        "data": "simulated",
        "c": stencil.c,
        "stencil": [
            {"east": east, "north": north, "weight": weight}
            for (east, north), weight in stencil.to_dict().items()
        ],
        **settings,
        "coefficients": dict(zip(list(stack)[1:], settings["coefficients"], strict=True)),
    }
    if "local" in settings:
        truth["local"] = dict(zip(list(stack)[1:], settings["local"], strict=True))
    (folder / "truth.json").write_text(json.dumps(truth, indent=2) + "\n")
