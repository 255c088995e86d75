"""The tables of a model's effects: the numbers behind the sentences of `roles.py`."""

from rastersar.core import metadata
from rastersar.core.tables import Table, listed, number
from rastersar.model.effect_sizes import (
    Increment,
    is_logged,
    length,
    link_name,
    ratio_name,
    response_name,
)
from rastersar.model.estimates import EFFECTS, Value
from rastersar.model.fitted import FittedModel
from rastersar.model.misfit import is_rejected, misfit
from rastersar.model.profiles import profile_of
from rastersar.terms.footprint import LOCAL

_DROPPED = "dropped"


def interval(value: Value, style: str = ".4g") -> str:
    if value.is_dropped:
        return _DROPPED
    return (
        "-" if value.low is None else f"{number(value.low, style)} to {number(value.high, style)}"
    )


def dropped_note(rows: list[list[str]]) -> str:
    note = f" A {_DROPPED} term was left out, by the form or by the fit, and so has no interval."
    return note * any(cell.strip("()") == _DROPPED for row in rows for cell in row[1:])


def misfit_note(model: FittedModel) -> str:
    """What must open the note under a table of effects, if anything."""
    which = "These" if is_rejected(model) else "The indirect and total effects through the stencil"
    return f"{which} are not to be trusted, since {cause}. " if (cause := misfit(model)) else ""


def effect_tables(model: FittedModel) -> list[Table]:
    if not model.covariates:
        return []
    tables = [_effect_table(model), *([_percent_table(model)] if is_logged(model) else [])]
    tables += [_ratio_table(model)] if ratio_name(model) else []
    return tables + ([_nearby_table(model)] if model.form == "auto" else [])


def _nearby_table(model: FittedModel) -> Table:
    profiles, rows = [profile_of(model, name) for name in model.covariates], []
    for profile in profiles:
        values = profile.own_cell, profile.nearby
        rows.append([profile.covariate, profile.verdict, *(number(v.estimate) for v in values)])
        if values[1].low is not None:
            rows.append(["", "", *(f"({interval(value)})" for value in values)])
    header = ["", "verdict", "in the cell itself", f"within {length(profiles[0].nearby_distance)}"]
    note = (
        "The effect of one unit, summed up to a fixed distance. These mean the same under every "
        "verdict, so compare fits by them."
    )
    return Table("Effects nearby", header, rows, note, 2)


def _ratio_table(model: FittedModel) -> Table:
    rows, ratio = [], ratio_name(model)
    for name, kinds in model.estimates.effects.items():
        step = Increment.of(model, name)
        sizes = [step.ratio(kinds[kind]) for kind in EFFECTS]
        rows.append([name, step.words, *(number(size.estimate, ".4g") for size in sizes)])
        rows.append(["", "", *(f"({interval(size)})" for size in sizes)])
    note = (
        f"The factor by which the {ratio} of {model.response} changes: 1 is no effect. The total "
        "is the product of the other two."
    )
    return Table(f"{ratio.capitalize()} ratios", ["", "for", *EFFECTS], rows, note, 2)


def _percent_table(model: FittedModel) -> Table:
    rows = []
    for name, kinds in model.estimates.effects.items():
        step = Increment.of(model, name)
        sizes = [step.value(kinds[kind]) for kind in EFFECTS]
        rows.append([name, step.words, *(f"{number(size.estimate, '.3g')}%" for size in sizes)])
        if kinds["total"].low is not None:
            rows.append(["", "", *(f"({interval(size, '.3g')})" for size in sizes)])
    note = (
        f"The change in {response_name(model)}. Per cents multiply, so the parts need not add up."
    )
    return Table("Effects in per cent", ["", "for", *EFFECTS], rows, misfit_note(model) + note, 2)


def _effect_table(model: FittedModel) -> Table:
    intervals = bool(len(model.estimates.replicates) or model.footprints)
    rows = []
    for name, kinds in model.estimates.effects.items():
        rows.append([name, *(number(kinds[kind].estimate) for kind in EFFECTS)])
        if intervals:
            rows.append(["", *(f"({interval(kinds[kind])})" for kind in EFFECTS)])
    logged = [name for name in model.covariates if metadata.TRANSFORM in model.layers[name].attrs]
    logs = f" (for {listed(logged)}, its logarithm)" if logged else ""
    note = (
        f"The change in {link_name(model)} when a covariate{logs} rises by one unit in the "
        "cell itself (direct), in all other cells (indirect), or everywhere (total)."
    )
    if local := [name for name, own in model.footprints.items() if own.verdict == LOCAL]:
        note += (
            f" For {listed(local)}, whose verdict is local, direct also holds the 20 nearest "
            "cells, and indirect only those beyond."
        )
    note += " In brackets: 95% intervals." * intervals + dropped_note(rows)
    return Table("Effects", ["", *EFFECTS], rows, misfit_note(model) + note)
