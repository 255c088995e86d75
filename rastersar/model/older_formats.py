"""The record of a model.json from any release, as today's release would have written it."""

from typing import Any

from rastersar.model.fitted import LINK_FORMAT, MODEL_FORMAT
from rastersar.model.model_json import ERROR_WEIGHTS


def upgraded(record: dict[str, Any]) -> dict[str, Any]:
    """It keeps its `format_version`, by which it is saved again."""
    if record["format_version"] == 1:  # It had only the lag form.
        slopes = {name: entry | {"local": 0.0} for name, entry in record["coefficients"].items()}
        errors = dict.fromkeys(ERROR_WEIGHTS, 0.0)
        record = record | {"form": "lag", "error_weights": errors, "coefficients": slopes}
    if record["format_version"] < LINK_FORMAT:
        record = record | {"family": "normal", "exposure": None, "covariance": None}
    # An auto form that says nothing of curves had none.
    defaults = {"curves": record["form"] != "auto", "wind": None, "strengths": True}
    settings = defaults | record["settings"]
    record = {"curves": {}} | record | {"settings": settings}
    own = record["footprints"] if record["format_version"] >= MODEL_FORMAT else {}
    return record | {"footprints": {n: {"discrepancy": False} | entry for n, entry in own.items()}}
