"""The sections of a report."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import pandas as pd

from rastersar.analysis.validation.compare import ERRORS
from rastersar.analysis.validation.held_out import ROWS, SCORES
from rastersar.core import metadata
from rastersar.core.stack import Stack
from rastersar.core.stencil import axis
from rastersar.core.tables import Table, number
from rastersar.model import summary
from rastersar.model.direction import axes_remark, describes_only_errors, is_directed
from rastersar.model.effect_tables import effect_tables
from rastersar.model.fitted import bends
from rastersar.model.result import Model
from rastersar.writers.gis.vectors import shown_table

FOOTPRINTS = (
    "A footprint is what one unit of a covariate in one cell does to each cell around it. Beside "
    "it is that effect summed within each distance. It is an association in these data, and no "
    "proof of a cause."
)
CURVES = (
    "A curve is the total effect of each value of a covariate, against its median. The points are "
    "partial residuals, and the ticks mark the percentiles of the data. Where there are no ticks, "
    "little is known."
)
BOOTSTRAP = (
    "Under each weight is its standard error. On the right is the share of the bootstrap's "
    "replicates that selected each neighbour: one that is seldom selected may well be noise."
)
_OFFSETS_LISTED = 12
_BETWEEN_STATIONS = (
    "Stations that lie close together have similar errors. The filled map adds those to the "
    "prediction from the covariates, by kriging. Stations have no stencil."
)


@dataclass(frozen=True)
class Section:
    title: str
    paragraphs: Sequence[str] = ()
    tables: Sequence[Table] = ()
    figures: Sequence[str] = ()  # PNG files in the output folder.
    is_answer: bool = False  # It comes before those that support it.
    folded: bool = False


def model_sections(model: Model, applied: bool) -> list[Section]:
    """A model that is `applied` to other layers leaves out the errors of its own fit."""
    reading = (
        f"Each cell's {model.response} is modelled as a weighted sum of its neighbours' values, "
        "plus the effect of the covariates. The cross marks the cell. The weights describe the "
        "data: they do not prove transport, and smoothing by a sensor shows up in them too."
    )
    if describes_only_errors(model):
        reading = (
            f"What the footprints leave of {model.response} is modelled as a weighted sum of what "
            "they leave in the neighbouring cells. The cross marks the cell. The weights serve the "
            "fitted map and the filling of gaps, and say nothing of how a covariate spreads."
        )
    if model.family != "normal":
        reading = (
            "Events cluster more than the covariates explain, if any weight is above 0. Each "
            "cell's Pearson residual is modelled as a weighted sum of its neighbours'. The cross "
            "marks the cell. The weights serve the fitted map and the filling of gaps."
        )
    by_footprints = model.form == "auto" and bool(model.covariates)
    bootstrapped = bool(len(model.estimates.replicates))
    texts = [*filter(None, [reading, axes_remark(model)]), *[BOOTSTRAP] * bootstrapped]
    errors = [
        Section("Stencil", texts, figures=["stencil.png"]),
        Section("Largest weights", tables=[_largest_weights(model)] if model.c else []),
    ]
    if covariance := summary.covariance_table(model):
        errors = [Section("Errors between the stations", [_BETWEEN_STATIONS], [covariance])]
    coefficients = Section("Coefficients", tables=[summary.coefficient_table(model)])
    effects = Section("Effects", tables=effect_tables(model))
    answer, rest = [*errors, coefficients, effects], []
    if by_footprints:
        answer = [Section("Footprints", [FOOTPRINTS], figures=["footprint.png"]), effects]
        rest = [coefficients, *errors]
    if model.curves:
        bent = any(bends(model, name) for name in model.curves)
        (answer if bent else rest).insert(0, Section("Curves", [CURVES], figures=["curves.png"]))
    sections = [*(replace(section, is_answer=not applied) for section in answer), *rest]
    if applied:
        text = "What follows describes the model, in the area where it was fitted."
        sections.insert(0, Section("The model", [text, *model.notes]))
    else:
        sections.append(Section("Diagnostics", model.notes, [summary.diagnostic_table(model)]))
    return [s for s in sections if s.paragraphs or s.tables]


def _largest_weights(model: Model) -> Table:
    table, note = shown_table(model, model.grid), "stencil.csv lists every offset."
    if not is_directed(model):
        table = table.assign(direction=list(map(axis, table.east, table.north)))[: len(table) // 2]
        note = (
            "A row stands for two opposite neighbours, each with that weight. It counts as "
            "selected if either is. stencil.csv lists every offset as it was fitted."
        )
    table = table.query("weight > 0")
    rows = [
        [
            f"{'' if is_directed(model) else '±'}({row.east}, {row.north})",
            row.direction,
            f"{row.distance_km:.3g} km",
            f"{row.weight:.4f}",
            number(row.se, ".4f"),
            f"{row.selected:.0%}" if len(model.estimates.replicates) else "-",
        ]
        for row in table.nlargest(_OFFSETS_LISTED, "weight").itertuples()
    ]
    header = ["offset (east, north)", "direction", "distance", "weight", "std. error", "selected"]
    return Table("Largest weights", header, rows, note, 2)


def input_section(stack: Stack, figures: Sequence[str]) -> Section:
    rows = [
        [
            name,
            attrs.get("units", "-"),
            attrs.get(metadata.SOURCE, "given in memory"),
            attrs.get(metadata.RESAMPLING, "-"),
            attrs.get(metadata.NOTES, "-"),
        ]
        for name, attrs in stack.attrs.items()
    ]
    table = Table("Inputs", ["layer", "units", "source", "resampling", "assumed"], rows, "", 5)
    return Section("Inputs", [f"The layers were put on {stack}."], [table], figures)


def comparison_table(comparison: pd.DataFrame) -> Table:
    if "c" not in comparison:
        return _held_out_table(comparison)
    styles = [".4f" if name in ("c", *ERRORS) else ".4g" for name in comparison.columns]
    rows = [
        [str(label), *(number(value, style) for value, style in zip(row, styles, strict=True))]
        for label, *row in comparison.itertuples()
    ]
    note = (
        "Errors are in standard deviations of the response, on the same cells. holdout_rmse "
        "predicts each cell from all others, with a fit that has not seen its block; interior "
        "is the same without edges, coasts and holes."
    )
    if comparison["holdout_rmse"].notna().any():
        note += f" holdout_rmse is lowest for {comparison['holdout_rmse'].idxmin()}."
    return Table("Comparison", ["model", *comparison.columns[:-1], "interior"], rows, note)


def _held_out_table(comparison: pd.DataFrame) -> Table:
    """Of counts, yes or no, or stations. The coefficients are in comparison.csv."""
    scores = comparison[[name for name in SCORES if name in comparison]]
    rows = [[str(label), *(number(v, ".3f") for v in row)] for label, *row in scores.itertuples()]
    held = "stations" if "buffers" in scores.index or "kriging" in scores.index else "blocks"
    meanings = [f"{label}: {ROWS[label]}" for label in scores.index if label in ROWS]
    meanings += [f"{name.removeprefix('holdout_')}: {SCORES[name]}" for name in scores]
    first = scores.columns[0]
    note = (
        f"All on held-out {held}. The first row is the model's filled map; {'; '.join(meanings)}. "
        f"{first} is lowest for {scores[first].idxmin()}."
    )
    return Table("Comparison", ["model", *(n.removeprefix("holdout_") for n in scores)], rows, note)
