"""A table of emissions in words, for the terminal, the report and QGIS alike."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from rastersar.core.dates import some
from rastersar.core.tables import Table, number

CAVEAT = (
    "A factor is a source's effect for a listed unit, over that of all sources together. Rates are "
    "means over the dates of the fit, and of what the images show: any bias of theirs is in them."
)


def has_rates(table: Any) -> bool:
    return bool(table["rate"].notna().any())


def with_limits(row: Mapping[str, Any], key: str, units: str = "") -> str:
    if np.isnan(row[key]):
        return "-"
    style = ".2f" if key == "factor" else ".3g"
    value, low, high = (number(row[key + end], style) for end in ("", "_low", "_high"))
    return f"{value}{' ' * bool(units)}{units} ({low} to {high})"


def answers(table: Any) -> Iterator[str]:
    attrs, listed, new = table.attrs, table[~table["unlisted"]], table[table["unlisted"]]
    if has_rates(table):
        yield f"The listed sources emit {with_limits(attrs, 'total', attrs['units'])} in all."
    elif np.isnan(attrs["lifetime"]):
        yield f"There are no rates, since no wind carries {attrs['covariate']} in this fit."
    if not (np.isnan(attrs["lifetime"]) or "The lifetime is unknown" in attrs["doubts"]):
        yield f"The lifetime is {with_limits(attrs, 'lifetime', 'h')}."
    together = {name for group in attrs["groups"] for name in group["names"]}
    listed = listed[~listed["name"].isin(together)]
    for side, rows in ("More", listed["factor_low"] > 1), ("Less", listed["factor_high"] < 1):
        if rows.any():
            yield f"{side} than their share of the list: {some(listed['name'][rows].tolist(), 8)}."
    for group in attrs["groups"]:
        joint = with_limits(group, "rate", attrs["units"]) if has_rates(table) else ""
        yield (
            f"The data cannot tell {some(group['names'], 8)} apart, so do not trust the split. "
            "Together they "
            f"{f'emit {joint}' if joint else 'have a factor of ' + with_limits(group, 'factor')}."
        )
    if len(new):
        yield f"The data show {len(new)} source{'s' * (len(new) > 1)} that no list has."


def emission_table(table: Any, most: int) -> Table:
    """The largest first."""
    shown = largest(table, most)
    keys = ["factor", *["rate"] * has_rates(table)]
    rows = [
        [
            row["name"],
            "-" if row["unlisted"] else number(row["listed"]),
            *(with_limits(row, key) for key in keys),
        ]
        for row in shown.to_dict("records")
    ]
    header = ["source", "listed", "factor", f"rate, {table.attrs['units']}"][: 2 + len(keys)]
    cut = f" Shown are the {most} largest of {len(table):,}." * (len(table) > most)
    return Table("Emissions", header, rows, f"In brackets are 95% intervals.{cut}")


def largest(table: Any, most: int) -> Any:
    sizes = table["rate"] if has_rates(table) else table["listed"] * table["factor"]
    return table.iloc[np.argsort(-sizes.fillna(0).to_numpy(), kind="stable")[:most]]
