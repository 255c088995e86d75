"""An attribution in sentences and tables, shared by the terminal and the report."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rastersar.analysis.attribution.labels import ENDINGS, is_by_sector
from rastersar.analysis.attribution.parties import ALL, BEYOND, REST, TWICE
from rastersar.core.tables import Table, listed, number

_SENTENCES = 6
_NAMED = 3  # Sources in a sentence.
_NOTABLE = 0.005  # Of the sizes in a receptor's column.


def matrix_frame(result: xr.Dataset) -> pd.DataFrame:
    """A row for each source and receptor."""
    return _frame(result, "matrix", ["receptor", "source"])


def receptor_frame(result: xr.Dataset) -> pd.DataFrame:
    """A row for each receptor, with what all sources add."""
    return _frame(result, "total", ["receptor"])


def _frame(result: xr.Dataset, kind: str, order: list[str]) -> pd.DataFrame:
    columns: dict[str, xr.DataArray] = {}
    for name, divisor in (("contribution", 1), ("share", result["response_mean"])):
        columns |= {name + end: result[kind + end] / divisor for end in ENDINGS}
    columns["doubts"] = (
        result["source_doubts"] if is_by_sector(result) else xr.DataArray(result.attrs["doubts"])
    )
    table = xr.Dataset(columns).reset_coords(drop=True).to_dataframe(order).reset_index()
    return table[[*order[::-1], *columns]]


def in_doubt(result: xr.Dataset) -> str:
    """What must stand beside a share or a scenario's change, if anything."""
    return f"In doubt: {doubts}." if (doubts := result.attrs.get("doubts")) else ""


def answers(result: xr.Dataset) -> list[str]:
    """For each receptor, or for those that get most."""
    matrix = matrix_frame(result)
    if is_by_sector(result):
        columns = (matrix[matrix.receptor == name] for name in result["receptor"].values)
        sentences = [_by_sector(result, own) for own in islice(columns, _SENTENCES)]
        return sentences + str(result.attrs["findings"]).splitlines()
    receptors = _leading(receptor_frame(result), _SENTENCES)
    return [
        " ".join(
            [
                _whole(result, row),
                *_parts(result, matrix[matrix.receptor == row.receptor]),
                in_doubt(result),
            ]
        ).strip()
        for row in receptors.itertuples()
    ]


def _leading(table: pd.DataFrame, count: int) -> pd.DataFrame:
    """In their own order if all are shown."""
    return table if len(table) <= count else _ranked(table)[:count]


def _ranked(table: pd.DataFrame) -> pd.DataFrame:
    return table.sort_values("contribution", key=np.abs, ascending=False, kind="stable")


def _place(result: xr.Dataset, receptor: str) -> str:
    return f"In {receptor}" if result["receptor_outline"].values[0] else "Over the whole area"


def _by_sector(result: xr.Dataset, column: pd.DataFrame) -> str:
    each = [
        f"{part_text(row)} from {row.source}" + " (in doubt)" * bool(row.doubts)
        for row in column.itertuples()
    ]
    place = _place(result, column.receptor.iloc[0])
    return f"{place}, the mean {result.attrs['response']} gets {listed(each)}."


def _whole(result: xr.Dataset, row: Any) -> str:
    attrs, place = result.attrs, _place(result, row.receptor)
    above = f" above {attrs['baseline']:g}" if attrs["baseline"] else ""
    units = "" if (own := result["total"].attrs.get("units", "1")) == "1" else f" {own}"
    ends = f" (95% interval {_ends(row)})" * bool(_ends(row))
    text = (
        f"{place}, {attrs['covariate']}{above} adds {number(row.contribution, '.3g')}{units}{ends} "
        f"to the mean {attrs['response']}"
    )
    return f"{text}." if np.isnan(row.share) else f"{text}. That is {share_text(row)} of it."


def _parts(result: xr.Dataset, column: pd.DataFrame) -> Iterator[str]:
    sizes = column.contribution.abs()
    parts = _ranked(column[(sizes > _NOTABLE * sizes.sum()) & (column.source != TWICE)])[:_NAMED]
    if len(parts) and list(parts.source) != [ALL]:
        places = {ALL: "within the area", REST: f"the {REST}", BEYOND: BEYOND}
        each = [
            f"{part_text(row)} from {places.get(str(row.source), row.source)}"
            for row in parts.itertuples()
        ]
        yield f"By source, it gets {listed(each)}."


def _ends(row: Any) -> str:
    if np.isnan(row.contribution_low) or row.contribution_low == row.contribution_high:
        return ""
    ends = row.contribution_low, row.contribution_high
    return " to ".join(rounded(end, max(map(abs, ends))) for end in ends)


def rounded(value: float, size: float) -> str:
    """To the third digit of a number of that `size`, so that numbers side by side end alike.

    >>> rounded(0.00004, 9.96), rounded(1234.5, 2000), rounded(2.871e13, 3e13)
    ('0.00', '1230', '2.87e+13')
    """
    decimals = 2 - math.floor(math.log10(size))
    value = round(value, decimals) + 0.0
    return f"{value:.{max(decimals, 0)}f}" if -4 < decimals < 6 else f"{value:.3g}"


def amount_text(row: Any) -> str:
    if not (ends := _ends(row)):
        return number(row.contribution, ".3g")
    size = max(abs(row.contribution_low), abs(row.contribution_high))
    return f"{rounded(row.contribution, size)} ({ends})"


def share_text(row: Any) -> str:
    if np.isnan(row.share):
        return "-"
    ends = f" ({percent(row.share_low)} to {percent(row.share_high)})" if _ends(row) else ""
    return percent(row.share) + ends


def part_text(row: Any) -> str:
    """As a share, where there is one."""
    return amount_text(row) if np.isnan(row.share) else share_text(row)


def percent(share: float) -> str:
    """To a precision that the eye can use.

    >>> percent(0.2749), percent(0.0312), percent(-1e-9)
    ('27%', '3.1%', '0%')
    """
    value = round(100 * share, 0 if abs(share) >= 0.1 else 1) + 0.0
    return f"{value:,g}%"


def tables(result: xr.Dataset, most: int) -> list[Table]:
    """Of the receptors, and of the entries that may matter to them, if there are several."""
    if is_by_sector(result):
        most = max(most, result.sizes["source"])
        return [_table(result, "What each source adds", matrix_frame(result), most, "matrix.csv")]
    receptors, matrix = receptor_frame(result), matrix_frame(result)
    sizes = matrix.filter(like="contribution").abs().max(axis=1)
    matrix = matrix[sizes > _NOTABLE * sizes.groupby(matrix.receptor).transform("sum")]
    both = [
        _table(result, "What each receptor gets", receptors, most, "receptors.csv"),
        _table(result, "What it gets from each source", matrix, most, "matrix.csv"),
    ]
    return [t for t, rows in zip(both, (receptors, matrix), strict=True) if len(rows) > 1]


def _table(result: xr.Dataset, title: str, table: pd.DataFrame, most: int, file: str) -> Table:
    names = [name for name in ("receptor", "source") if name in table]
    rows = [
        [
            *(getattr(row, name) for name in names),
            amount_text(row),
            share_text(row) + " *" * bool(row.doubts),
        ]
        for row in _leading(table, most).itertuples()
    ]
    units = result["total"].attrs.get("units", "1")
    notes = [f"* {in_doubt(result)}"] * bool(result.attrs["doubts"])
    notes += ["In brackets: 95% intervals."] * bool(table.contribution_low.notna().any())
    if len(rows) < result["matrix" if "source" in table else "total"].size:
        notes.append(f"Smaller rows are in {file}.")
    header = [
        *names,
        "adds" + f", {units}" * (units != "1"),
        f"share of {result.attrs['response']}",
    ]
    return Table(title, header, rows, " ".join(notes), len(names))
