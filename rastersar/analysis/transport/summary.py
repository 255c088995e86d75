"""The result of `transport` in words and a table, for the terminal and the report."""

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

from rastersar.core.dates import duration
from rastersar.core.stencil import compass
from rastersar.core.tables import Table, number

Figures: TypeAlias = Mapping[Any, Any]

CAVEAT = (
    "A drift is the movement of patterns, which need not be that of the air or the water: a wave "
    "or a front may travel across the flow, or against it."
)


def drift_finding(figures: Figures) -> str:
    return " ".join(filter(None, [_movement(figures), _fading(figures), _forecast(figures)]))


def _movement(figures: Figures) -> str:
    name, local = figures["response"], figures["windows_established"]
    windows = f"{local:,} of {figures['windows']:,} moving windows"
    if not figures["established"]:
        # About one window in twenty passes by chance.
        some = f", though one is in {windows}" * (local > 0.1 * figures["windows"])
        return f"No drift of {name} is established for the area as a whole{some}."
    cells = math.hypot(figures["mean_drift_east"], figures["mean_drift_north"])
    speed = f"{figures['speed']:.3g} m/s" if figures["speed"] > 0 else f"{cells:.2g} cells a step"
    if math.isnan(bearing := math.radians(figures["bearing"])):
        return (
            f"Patterns of {name} move at {speed}, in one direction on the grid, which has no "
            f"single bearing on the Earth. A local drift is established in {windows}."
        )
    towards, back = (compass(s * math.sin(bearing), s * math.cos(bearing)) for s in (1, -1))
    return (
        f"Patterns of {name} come from the {back} and move towards the {towards} (bearing "
        f"{figures['bearing']:.0f} degrees), at {speed}. A local drift is established in {windows}."
    )


def _fading(figures: Figures) -> str:
    likeness, step = max(figures["explained"], 0) ** 0.5, figures["step_seconds"]
    text = f"A pattern, once moved, has a correlation of {likeness:.2f} with the next date's"
    if not 0.5 < likeness < 0.995:
        return f"{text}."
    steps = math.log(0.5) / math.log(likeness)
    span = duration(steps * step, 2) if step > 0 else f"{steps:.2g} steps"
    return f"{text}; at that rate it fades to half in about {span}."


def _forecast(figures: Figures) -> str:
    if math.isnan(ratio := figures["forecast_ratio"]):
        return "The series is too short to test the forecast."
    return (
        f"On steps that the fit has not seen, the forecast's error is {ratio:.2f} times that of "
        "assuming no change."
    )


def drift_table(figures: Figures) -> Table:
    def row(label: str, key: str, style: str) -> list[str]:
        low, high = (number(figures.get(f"{key}_{end}"), style) for end in ("low", "high"))
        return [label, number(figures[key], style), "-" if low == "-" else f"{low} to {high}"]

    rows = [
        row("Bearing towards which patterns move, degrees", "bearing", ".0f"),
        row("Speed, m/s", "speed", ".3g"),
        row("Drift to the east, cells a step", "mean_drift_east", ".2f"),
        row("Drift to the north, cells a step", "mean_drift_north", ".2f"),
        row("Share of a broad pattern that is kept a step", "retained", ".3f"),
        row("R2 of the anomalies", "explained", ".3f"),
        row("Forecast error over that of persistence", "forecast_ratio", ".3f"),
    ]
    step = f" of {duration(figures['step_seconds'])}" if figures["step_seconds"] > 0 else ""
    note = (
        f"From {figures['steps']} steps{step}, at radius {figures['radius']}, with windows of "
        f"{figures['window']} cells."
    )
    return Table("Drift of the whole area", ["", "estimate", "95% interval"], rows, note)
