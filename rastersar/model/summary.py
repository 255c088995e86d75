"""A model in words and tables, shared by the terminal, Jupyter and the report."""

from __future__ import annotations

from html import escape
from typing import TYPE_CHECKING

import numpy as np

from rastersar.core.stencil import compass, kernel_of, offsets, vector_of
from rastersar.core.tables import Table, listed, number, paragraph
from rastersar.model.estimates import EFFECTS, Value

if TYPE_CHECKING:
    from rastersar.model.result import Model

NO_DIRECTION = "The direction is not established"
_DIAGNOSTICS = {
    "morans_i": ("Moran's I of the residuals", ".3f", "near 0 if no dependence is left"),
    "share_of_cells": ("Share of cells used", ".1%", "of those with a value in every layer"),
    "first_step_strength": ("First-step strength", ".3f", "partial R2 of the instruments"),
    "mirror_gap": ("Gap to the mirrored stencil", ".1f", "in log-likelihood"),
    "mirror_gap_covariates": ("Of that, from the covariates", ".1f", "the evidence of direction"),
    "gaps_filled": ("Gaps filled while fitting", ",.0f", "cells"),
}


def as_text(model: Model, with_warnings: bool = True) -> str:
    parts = [f"{heading(model)}\n{model.grid}", *(table.text() for table in _tables(model))]
    parts += [paragraph(note, "Note: ") for note in model.notes]
    parts += [paragraph(warning, "Warning: ") for warning in model.warnings if with_warnings]
    return "\n\n".join(parts)


def as_html(model: Model) -> str:
    parts = [f"<h3>{escape(heading(model))}</h3>", f"<p>{escape(finding(model))}</p>"]
    parts += [f"<p><b>Warning:</b> {escape(warning)}</p>" for warning in model.warnings]
    parts += [f"<h4>{escape(table.title)}</h4>\n{table.html()}" for table in _tables(model)]
    parts += [f"<p>{escape(note)}</p>" for note in model.notes]
    # The classes keep MathJax away from a dollar sign in a layer's name.
    return '<div class="tex2jax_ignore mathjax_ignore">\n' + "\n".join(parts) + "\n</div>"


def _tables(model: Model) -> list[Table]:
    builders = coefficient_table, stencil_table, effect_table, diagnostic_table
    return [build(model) for build in builders]


def heading(model: Model) -> str:
    return (
        f"{model.response} from {listed(model.covariates)} "
        f"({model.method}, {model.weights} weights)"
    )


def finding(model: Model) -> str:
    """The result in three plain sentences."""
    degree = next(
        words
        for most, words in ((0.05, "hardly"), (0.3, "weakly"), (0.7, "moderately"), (1, "strongly"))
        if model.c < most
    )
    spread = f" (95% interval {interval(model.estimates.c)})" if model.c_interval else ""
    strongest = model.coefficients["standardized"].abs().idxmax()
    slope = model.estimates.slopes[strongest]
    link = f"goes with {'higher' if slope.estimate > 0 else 'lower'} {model.response}"
    covariate = f"Among the covariates {strongest} counts most: more of it {link}"
    if slope.estimate == 0:
        covariate = "No covariate was kept"
    elif slope.low is not None and slope.high is not None and slope.low < 0 < slope.high:
        covariate += ", though its interval includes zero"
    return (
        f"In this area {model.response} {degree} follows its neighbouring cells: their weights "
        f"sum to c = {model.c:.4g}{spread}. {_where(model)} {covariate}."
    )


def _where(model: Model) -> str:
    if model.weights != "estimated":
        return f"The {model.weights} neighbours were assumed, not estimated."
    shares: dict[str, float] = {}
    for offset, weight in zip(offsets(model.stencil.radius), vector_of(model.stencil), strict=True):
        shares[compass(*offset)] = shares.get(compass(*offset), 0) + weight
    ranked = sorted(shares.items(), key=lambda pair: -pair[1])
    if not model.c:
        return "No neighbour was selected."
    count = int(np.searchsorted(np.cumsum([share for _, share in ranked]), 0.75 * model.c)) + 1
    if count > 4:
        return "The weight is spread all around each cell."
    sides = listed([f"{side} ({share:.2f})" for side, share in ranked[:count]])
    doubt = any(warning.startswith(NO_DIRECTION) for warning in model.warnings)
    return f"Most of it lies to the {sides}{', but the mirror image fits about as well' * doubt}."


def interval(value: Value, style: str = ".4g") -> str:
    return (
        "-" if value.low is None else f"{number(value.low, style)} to {number(value.high, style)}"
    )


def coefficient_table(model: Model) -> Table:
    def row(name: str, value: Value, scaled: str = "") -> list[str]:
        return [name, number(value.estimate), number(value.se, ".3g"), interval(value), scaled]

    found, standardized = model.estimates, model.coefficients["standardized"]
    rows = [row("c (sum of weights)", found.c), row("intercept", found.intercept)]
    rows += [
        row(name, value, number(standardized[name], ".4f")) for name, value in found.slopes.items()
    ]
    note = "" if model.c_se is not None else "Standard errors and intervals need a bootstrap."
    header = ["", "estimate", "std. error", "95% interval", "standardized"]
    return Table("Coefficients", header, rows, note)


def stencil_table(model: Model) -> Table:
    radius = model.stencil.radius
    span = range(-radius, radius + 1)

    def label(step: int, forwards: str, backwards: str) -> str:
        return f"{abs(step)} {forwards if step > 0 else backwards}" if step else "0"

    rows = [
        [label(-down, "N", "S"), *(f"{weight:.3f}" if weight else "." for weight in line)]
        for down, line in zip(span, kernel_of(model.stencil), strict=True)
    ]
    rows[radius][radius + 1] = "cell"
    east, north = (model.grid.reach(*step)[1] for step in ((1, 0), (0, 1)))
    return Table(
        "Stencil: the weight of each neighbour, with north up",
        ["", *(label(step, "E", "W") for step in span)],
        rows,
        f"At the centre of the area, a step is {east:.3g} km east or {north:.3g} km north.",
    )


def effect_table(model: Model) -> Table:
    intervals = bool(len(model.estimates.draws))
    rows = []
    for name, kinds in model.estimates.effects.items():
        rows.append([name, *(number(kinds[kind].estimate) for kind in EFFECTS)])
        if intervals:
            rows.append(["", *(f"({interval(kinds[kind], '.3g')})" for kind in EFFECTS)])
    note = (
        f"The change in {model.response} when a covariate rises by one unit in the cell itself "
        "(direct), in all other cells (indirect), or everywhere (total)."
    )
    return Table("Effects", ["", *EFFECTS], rows, note + " In brackets: 95% intervals." * intervals)


def diagnostic_table(model: Model) -> Table:
    rows = [
        [
            "RMSE of the fitted values",
            f"{model.rmse:.4f}",
            "in standard deviations of the response",
        ],
        ["Cells used", f"{model.n_cells:,}", ""],
    ]
    rows += [
        [label, number(model.diagnostics[key], style), meaning]
        for key, (label, style, meaning) in _DIAGNOSTICS.items()
        if key in model.diagnostics
    ]
    return Table("Diagnostics", [], rows, first_number=3)
