"""A model in words and tables, shared by the terminal, Jupyter and the report."""

from html import escape

import numpy as np

from rastersar.core.stencil import axis, compass, offsets, to_kernel, vector_of
from rastersar.core.tables import Table, listed, number, paragraph
from rastersar.model.direction import as_shown, axes_remark, describes_only_errors, is_directed
from rastersar.model.effect_sizes import link_name, ratio_name
from rastersar.model.effect_tables import dropped_note, effect_tables, interval, misfit_note
from rastersar.model.estimates import Value
from rastersar.model.fitted import FittedModel, bends, has_fair_rival, heading, with_fixed_effects
from rastersar.model.misfit import TEST_LEVEL, full_rejection, is_rejected, is_rejection, misfit
from rastersar.model.roles import role_sentences

_FAINT, _STRONG = 0.05, 0.95  # Sums of weights.
_DIAGNOSTICS = {
    "predicted_r2": ("R2 of the predicted map", ".3f", "from covariates alone; 0 is the flat mean"),
    "ols_r2": ("R2 of least squares", ".3f", "the same without a spatial model"),
    "fixed_effects_r2": ("R2 of the fixed effects", ".3f", "without any covariate"),
    "log_likelihood": ("Log-likelihood", ",.1f", "over all cells with data"),
    "aic": ("AIC", ",.1f", "lower is better, for the same response and cells"),
    "bic": ("BIC", ",.1f", "the same, with a higher price on each parameter"),
    "morans_i": ("Moran's I of the residuals", ".3f", "near 0 if no dependence is left"),
    "share_of_cells": ("Share of cells used", ".1%", "of those with a value in every layer"),
    "first_step_strength": ("First-step strength", ".3f", "partial R2 of the instruments"),
    "mirror_gap": ("Gap to the mirrored stencil", ".1f", "in log-likelihood"),
    "mirror_gap_covariates": ("Of that, from the covariates", ".1f", "the evidence of direction"),
    "mirror_agreement": ("Agreement of blocks on it", ".1f", "standard errors; direction needs 3"),
    "lag_test_p": ("Test of the lag form", ".2g", f"p-value; rejected under {TEST_LEVEL}"),
    "effective_sample_size": ("Effective sample size", ".0f", "of the footprints' 400 draws"),
    "wind_speed": ("Speed of the wind", ".1f", "m/s, as a root mean square"),
    "wind_scatter": ("Scatter about the wind", ".0f", "degrees, of the plumes from date to date"),
    "gaps_filled": ("Gaps filled while fitting", ",.0f", "cells"),
}
_BEHIND_A_LINK = {
    "predicted_r2": ("Deviance explained", ".3f", "from covariates alone; 0 is one rate for all"),
    "ols_r2": ("The same by plain regression", ".3f", "without a spatial model"),
    "deviance": ("Mean deviance", ".4f", "of the predicted map; compare scores held-out blocks"),
    "calibration_slope": ("Calibration slope", ".2f", "below 1, predictions are too extreme"),
    "auc": ("AUC", ".3f", "0.5 is chance, and 1 tells every yes from every no"),
    "overdispersion": (
        "Overdispersion",
        ".3g",
        "k in the variance m + k m^2; 0 for Poisson counts",
    ),
}


def as_text(model: FittedModel, with_warnings: bool = True) -> str:
    parts = [
        f"{heading(model)}\n{extent(model)}",
        paragraph(full_rejection(model) if with_warnings else ""),
        *roles_text(model),
        *(table.text() for table in _tables(model)),
    ]
    parts += [paragraph(note, "Note: ") for note in model.notes]
    parts += [paragraph(text, "Warning: ") for text in _other_warnings(model) if with_warnings]
    return "\n\n".join(filter(None, parts))


def as_html(model: FittedModel) -> str:
    parts = [f"<h3>{escape(heading(model))}</h3>"]
    parts += [f"<p><b>{escape(alert)}</b></p>"] if (alert := full_rejection(model)) else []
    parts += [f"<p>{escape(text)}</p>" for text in (*role_sentences(model), finding(model))]
    parts += [f"<p><b>Warning:</b> {escape(text)}</p>" for text in _other_warnings(model)]
    parts += [f"<h4>{escape(table.title)}</h4>\n{table.html()}" for table in _tables(model)]
    parts += [f"<p>{escape(note)}</p>" for note in model.notes]
    # The classes keep MathJax away from a dollar sign in a layer's name.
    return '<div class="tex2jax_ignore mathjax_ignore">\n' + "\n".join(parts) + "\n</div>"


def _other_warnings(model: FittedModel) -> list[str]:
    return [warning for warning in model.warnings if not is_rejection(warning)]


def roles_text(model: FittedModel) -> list[str]:
    lines = [paragraph(sentence, "  - ") for sentence in role_sentences(model)]
    return ["\n".join(["What the covariates do", *lines])] if lines else []


def _tables(model: FittedModel) -> list[Table]:
    errors = covariance_table(model) or stencil_table(model)
    first, effects = [coefficient_table(model), errors], effect_tables(model)
    return [*(effects + first if model.footprints else first + effects), diagnostic_table(model)]


def extent(model: FittedModel) -> str:
    """The grid of the fit, and its dates."""
    if not model.panel:
        return str(model.grid)
    effects = {"both": "cell and date", "cells": "cell", "dates": "date", "none": "no fixed"}
    return f"{model.grid}, on {model.panel.dates}, with {effects[model.settings.fixed]} effects"


def finding(model: FittedModel) -> str:
    """The result in a few plain sentences."""
    if own := model.covariance:
        return (
            f"What the covariates leave of {model.response} is alike at nearby stations: its "
            f"correlation falls below a half at {number(own.half_distance, '.2g')} km. "
            f"{_strongest(model)}"
        ).strip()
    sentences = _strength(model), where_the_weight_lies(model), _strongest(model)
    return " ".join(filter(None, sentences))


def _strength(model: FittedModel) -> str:
    across, down = model.error_weights
    together = 1 - (1 - model.c) * (1 - max(across + down, 0))
    steps = (0.05, "hardly"), (0.3, "weakly"), (0.7, "moderately"), (np.inf, "strongly")
    degree = next(words for most, words in steps if together < most)
    spread = f" (95% interval {interval(model.estimates.c)})" if model.c_interval else ""
    spread *= not model.estimates.c.is_dropped
    smooth = (
        f", and the errors follow the nearest ones with a further {across:.2f} east-west and "
        f"{down:.2f} north-south"
    )
    subject = (
        f"what the footprints leave of {model.response}" if model.footprints else model.response
    )
    return (
        f"In this area {subject} {degree} follows its neighbouring cells: their weights "
        f"sum to c = {model.c:.4g}{spread}{smooth * any(model.error_weights)}."
    )


def _strongest(model: FittedModel) -> str:
    """Among the covariates whose total is clear. Nothing, if a misfit voids any of the totals."""
    totals = {name: kinds["total"] for name, kinds in model.estimates.effects.items()}
    if totals and not any(total.estimate for total in totals.values()):
        return "No covariate was kept."
    clear = [name for name, total in totals.items() if total.excludes_zero is not False]
    if len(totals) < 2 or not clear or misfit(model) or any(bends(model, n) for n in totals):
        return ""
    name = max(clear, key=lambda name: abs(totals[name].estimate) * model.layers[name].sd)
    side = "higher" if totals[name].estimate > 0 else "lower"
    return (
        f"Among the covariates{' with a clear total,' * (len(clear) < len(totals))} {name} counts "
        f"most: more of it goes with {side} {model.response}."
    )


def where_the_weight_lies(model: FittedModel) -> str:
    if model.weights != "estimated":
        return f"The {model.weights} neighbours were assumed, not estimated."
    if not model.c:
        return "No neighbour was selected."
    directed, shares = is_directed(model), dict[str, float]()
    for offset, weight in zip(offsets(model.stencil.radius), vector_of(model.stencil), strict=True):
        side = compass(*offset) if directed else axis(*offset)
        shares[side] = shares.get(side, 0) + weight
    ranked = sorted(shares.items(), key=lambda pair: -pair[1])
    count = int(np.searchsorted(np.cumsum([share for _, share in ranked]), 0.75 * model.c)) + 1
    if count > (4 if directed else 2) or (model.c < _FAINT and not directed):
        most = f", with most to the {ranked[0][0]} ({ranked[0][1]:.2f})" * (
            directed and model.c >= _FAINT
        )
        return f"The weight is spread all around each cell{most}."
    form = "{} ({:.{}f})" if directed else "the {} axis ({:.{}f})"
    sides = listed([form.format(*pair, 5 if model.c < _FAINT else 2) for pair in ranked[:count]])
    if directed:
        return f"Most of it lies to the {sides}."
    undirected = "" if describes_only_errors(model) else ", with no established direction"
    return f"Most of it lies along {sides}{undirected}."


def _intercept_note(model: FittedModel) -> str:
    """Of one whose standard error exceeds the response's standard deviation."""
    intercept, response = model.estimates.intercept, model.layers[model.response]
    if (intercept.se or 0) <= (response.sd if model.family == "normal" else 1):
        return ""
    cause = "it is the response where every covariate is 0, which is far from these data"
    if model.form != "lag" and model.c > _STRONG:
        cause = "with c this near 1, the data cannot tell a level from a broad pattern"
    return f" The intercept is poorly known, since {cause}. Do not interpret it."


def coefficient_table(model: FittedModel) -> Table:
    def row(name: str, value: Value, scaled: str = "") -> list[str]:
        return [
            name,
            number(value.estimate),
            number(value.se or None, ".3g"),
            interval(value),
            scaled,
        ]

    estimates, standardized = model.estimates, model.coefficients["standardized"]
    rows = [row("c (sum of weights)", estimates.c)] * (not model.covariance)
    rows.append(row("intercept", estimates.intercept))
    first = len(rows)
    rows += [
        row(name, value, number(standardized[name], ".4f"))
        for name, value in estimates.slopes.items()
    ]
    note = "" if model.c_se is not None else "Standard errors and intervals need a bootstrap."
    if note and model.footprints:
        note = "The missing standard errors and intervals need a bootstrap."
    header = ["", "estimate", "std. error", "95% interval", "standardized"]
    if model.form != "lag" and model.covariates:
        parts = model.coefficients[["local", "spreading"]].map(number).to_numpy().tolist()
        rows = [[*row, *part] for row, part in zip(rows, [["", ""]] * first + parts, strict=True)]
        header += ["local", "spreading"]
        if model.footprints:
            note += f" For {listed(list(model.footprints))}, the estimate is the footprint's total."
        note += " An estimate is the sum of a local part and one that spreads"
        note += "." if describes_only_errors(model) else " through the stencil."
        shared = model.coefficients.drop(list(model.footprints))
        local, spreading = shared[["local", "spreading"]].to_numpy().T
        if model.c < _FAINT and (local * spreading < 0).any():
            note += (
                " With c near 0, parts that all but cancel mean nothing alone, and the stencil "
                "gives only the spillover's shape. Its size is in the effects."
            )
    if any(model.error_weights):
        for side, pair in zip(("east-west", "north-south"), model.error_weights, strict=True):
            rows.append([f"errors, {side}", number(pair), *[""] * (len(header) - 2)])
    note += f" All are on the scale of {link_name(model)}." * (model.family != "normal")
    note += _intercept_note(model) + dropped_note(rows)
    note = misfit_note(model) * is_rejected(model) + note.strip()
    return Table("Coefficients", header, rows, note.strip())


def stencil_table(model: FittedModel) -> Table:
    radius = model.stencil.radius
    span = range(-radius, radius + 1)

    def label(step: int, forwards: str, backwards: str) -> str:
        return f"{abs(step)} {forwards if step > 0 else backwards}" if step else "0"

    digits = 5 if model.c < _FAINT else 3
    rows = [
        [label(-down, "N", "S"), *(f"{weight:.{digits}f}" if weight else "." for weight in line)]
        for down, line in zip(span, to_kernel(as_shown(model)), strict=True)
    ]
    rows[radius][radius + 1] = "cell"
    east, north = (model.grid.reach(*step)[1] for step in ((1, 0), (0, 1)))
    return Table(
        f"Stencil{' of the errors' * describes_only_errors(model)}: the weight of each neighbour, "
        "with north up",
        ["", *(label(step, "E", "W") for step in span)],
        rows,
        f"At the centre of the area, a step is {east:.3g} km east or {north:.3g} km north. "
        f"{axes_remark(model)}".strip(),
    )


def covariance_table(model: FittedModel) -> Table | None:
    if not (own := model.covariance):
        return None
    rows = [
        ["Nugget", number(own.nugget, ".3g"), "-"],
        ["Rough field", number(own.rough, ".3g"), number(own.rough_range, ".3g")],
        ["Smooth field", number(own.smooth, ".3g"), number(own.smooth_range, ".3g")],
    ]
    note = "The fields are Matern's, with a smoothness of 1/2 and 5/2."
    if own.growth:
        note += (
            f" Each {1 / own.growth:.3g} by which the predicted {model.response} exceeds "
            f"{own.floor:.3g} adds as much variance again."
        )
    note += " The errors are Pearson residuals." * (model.family != "normal")
    return Table("Covariance of the errors", ["", "variance", "range, km"], rows, note)


def diagnostic_table(model: FittedModel) -> Table:
    rows = [
        [
            "RMSE of the fitted values",
            f"{model.rmse:.4f}",
            "in standard deviations of the response",
        ],
        ["Stations used" if model.covariance else "Cells used", f"{model.n_cells:,}", ""],
    ]
    labels = _DIAGNOSTICS | (_BEHIND_A_LINK if ratio_name(model) else {})
    rows += [
        [label, number(model.diagnostics[key], style), with_fixed_effects(model, meaning)]
        for key, (label, style, meaning) in labels.items()
        if key in model.diagnostics
        and (key != "overdispersion" or model.family == "count")
        and (key != "ols_r2" or has_fair_rival(model))
    ]
    return Table("Diagnostics", [], rows, first_number=3)
