"""Which rows of a table are data. A row that may be data is never left out in silence."""

import math
import re

import numpy as np

from rastersar.core.arrays import Floats, Ints, Mask
from rastersar.core.dates import some
from rastersar.errors import RasterSARError, warn
from rastersar.readers.tables.numbers import any_number, decimal_mark, is_missing, numbers_in
from rastersar.readers.tables.text import TableText, starts_as_a_number

_TOTAL = re.compile(r"(?i)(grand )?(totals?|sum|summe|mean|average):?")
_FIELD_TYPE = re.compile(r"\d+[sdn]")  # The USGS's files have a row of these under the header.


def data_rows(
    text: TableText, places: Floats, axes: tuple[int, int], chosen: Mask, label: str
) -> tuple[Ints, list[str]]:
    """The `chosen` rows with coordinates, and the row of units if there is one.

    `places` is (2, rows), with NaN where the columns `axes` hold no coordinate. Comments, repeated
    headers and a footer are left out without a word.
    """
    placed = np.isfinite(places[0]) & np.isfinite(places[1])
    marked = text.cells[:, 0].astype("U1") == "#"
    kept = np.ones(len(placed), bool)
    for index in {*np.flatnonzero(~placed | marked).tolist(), *range(len(placed))[:1]}:
        kept[index] = not _is_furniture(text, index, placed[index])
    numbered = np.flatnonzero(kept & np.isfinite(places).any(axis=0))
    if len(numbered) > 1 and _sums_up(text, numbered[-1], numbered[:-1], axes):
        warn(f"{label}: line {text.lines[numbered[-1]]} sums up the others, and is left out.")
        kept[numbered[-2] + 1 :] = False
    rows, others = np.flatnonzero(kept & placed), np.flatnonzero(kept & ~placed).tolist()
    first, last = (rows[0], rows[-1]) if len(rows) else (-1, len(placed))
    units: list[str] = []
    if sum(i < first for i in others) == 1 and _states_units(text, others[0], first):
        units = [cell.strip(" []()-") for cell in text.row(others.pop(0))]
    lost = [i for i in others if chosen[i] and (first < i < last or _may_be_data(text, i, rows))]
    _require_whole(text, [i for i in text.uneven if kept[i] and first <= i <= last], label)
    _require_readable(text, places, axes, lost, label)
    if not len(rows := rows[chosen[rows]]):
        raise RasterSARError(f"{label} has no row with coordinates. Export it again.")
    if lost:
        warn(f"{label}: line {lines_text(text.lines[lost])} has no coordinates, and is left out.")
    if marked[rows].any():
        warn(
            f"{label}: line {lines_text(text.lines[rows[marked[rows]]])} starts with #, but has "
            "coordinates, and was kept. If it is a comment, delete it."
        )
    return rows, units


def lines_text(lines: Ints) -> str:
    return some(list(map(str, lines)))


def _is_too_long(text: TableText, index: int) -> bool:
    return any(map(str.strip, text.row(index)[len(text.header) :]))


def _is_furniture(text: TableText, index: int, placed: bool) -> bool:
    """A name such as "# 2 boiler" starts like a comment, but has coordinates beside it."""
    row = text.row(index)
    if row[0].startswith("#"):
        return not placed or _is_too_long(text, index)
    repeats_header = [cell.strip("\ufeff ") for cell in row[:2]] == text.header[:2]
    return repeats_header or not any(map(str.strip, row)) or all(map(_FIELD_TYPE.fullmatch, row))


def _require_whole(text: TableText, uneven: list[int], label: str) -> None:
    width = len(text.header)
    for index in uneven:
        count = len(text.row(index))
        if _is_too_long(text, index) or (text.separator == " " and count < width - 1):
            raise RasterSARError(
                f"{label}, line {text.lines[index]}: it has {count} fields, and the header {width}."
                " Give each row a field for each column, and put quotes around one that holds the "
                "separator."
            )


def _require_readable(
    text: TableText, places: Floats, axes: tuple[int, int], rows: list[int], label: str
) -> None:
    for index in rows:
        for values, column in zip(places, axes, strict=True):
            cell = text.cells[index, column]
            if starts_as_a_number(cell) and np.isnan(values[index]) and np.isnan(any_number(cell)):
                raise RasterSARError(
                    f"{label}, line {text.lines[index]}: '{cell[:40]}' in the column "
                    f"{text.header[column] or column + 1} is not a number, nor degrees, minutes "
                    "and seconds. Write it as in -6.11 or 6°06'30\"W."
                )


def _is_aggregate(text: TableText, index: int, others: Ints, column: int) -> bool:
    """Is its number in this column the sum or the mean of the others'?"""
    cells = text.cells[others, column]
    values = numbers_in(cells, decimal_mark(cells) or ".")[0]
    total, own = float(np.nansum(values)), any_number(text.cells[index, column])
    wanted = total, total / max(int(np.sum(~np.isnan(values))), 1)
    return any(math.isclose(own, value, rel_tol=1e-4) for value in wanted)


def _sums_up(text: TableText, index: int, others: Ints, axes: tuple[int, int]) -> bool:
    """A spreadsheet may total the coordinates too. Total is also the name of an oil company."""
    row = text.cells[index]
    return bool(_TOTAL.fullmatch(row[0].strip())) and all(
        _is_aggregate(text, index, others, axis) for axis in axes if starts_as_a_number(row[axis])
    )


def _states_units(text: TableText, index: int, first: int) -> bool:
    """It has no number but 1, and a word above a number, or else no name."""
    row, below = text.row(index), text.cells[first]
    values = list(map(any_number, row))
    if len(row) != len(below) or not all(math.isnan(value) or value == 1 for value in values):
        return False
    if all(map(is_missing, row)):
        return starts_as_a_number(below[0]) or not row[0].strip(" -")
    words = (i for i, cell in enumerate(row) if math.isnan(values[i]) and not is_missing(cell))
    return any(starts_as_a_number(below[i]) for i in words)


def _may_be_data(text: TableText, index: int, rows: Ints) -> bool:
    """A footer is a line of prose, or holds the totals of the columns."""
    if len(text.row(index)) < len(text.header) - (text.separator != " "):
        return False
    row = text.cells[index]
    numbers = (column for column, cell in enumerate(row) if not math.isnan(any_number(cell)))
    return not (
        _TOTAL.fullmatch(row[0].strip())
        and all(_is_aggregate(text, index, rows, column) for column in numbers)
    )
