"""Which rows of a table are data. A row that may be data is never left out in silence."""

import math
import re

import numpy as np

from rastersar.core.dates import some
from rastersar.errors import RasterSARError, warn
from rastersar.readers.files.table_text import TableText
from rastersar.readers.formats.table_numbers import Column

_TOTAL = re.compile(r"(?i)(grand )?(totals?|sum|summe|mean|average):?")


def data_rows(
    text: TableText, axes: tuple[int, int], units: list[str], label: str
) -> tuple[list[list[str]], list[int]]:
    """The rows and their lines, without comments, repeated headers and a footer.

    A row of units is left out too, and goes into `units`.
    """
    numbered = [
        (line, row)
        for line, row in zip(text.lines, text.rows, strict=True)
        if not _is_comment(row, text, axes)
        and [cell.strip("\ufeff ") for cell in row[:2]] != text.header[:2]
    ]
    _require_closed_quotes(numbered, text, label)
    placed = [i for i, (_, row) in enumerate(numbered) if any(_has_number(row, a) for a in axes)]
    if len(placed) > 1 and _sums_up(
        numbered[placed[-1]][1], [numbered[i][1] for i in placed[:-1]], axes
    ):
        warn(f"{label}: line {numbered[placed.pop()][0]} sums up the others, and is left out.")
        del numbered[placed[-1] + 1 :]
    if not placed:
        raise RasterSARError(f"{label} has no row with coordinates. Export it again.")
    before = numbered[: placed[0]]
    data = numbered[placed[0] : placed[-1] + 1]
    after = numbered[placed[-1] + 1 :]
    if len(before) == 1 and _states_units(before[0][1], data[0][1], len(units)):
        cells = before.pop()[1]
        units[:] = [own or cell.strip(" []()-") for own, cell in zip(units, cells, strict=True)]
    rows, width = [row for _, row in data], len(text.header)
    if lost := [str(line) for line, row in before + after if _may_be_data(row, rows, text)]:
        warn(f"{label}: line {some(lost)} has no coordinates, and is left out.")
    if marked := [str(line) for line, row in data if row[0].startswith("#")]:
        warn(
            f"{label}: line {some(marked)} starts with #, but has coordinates, and was kept. If it "
            "is a comment, delete it."
        )
    for line, row in data:
        if (text.separator == " " and len(row) < width - 1) or any(map(str.strip, row[width:])):
            raise RasterSARError(
                f"{label}, line {line}: it has {len(row)} fields, and the header {width}. Give "
                "each row a field for each column, and put quotes around one that holds the "
                "separator."
            )
    return rows, [line for line, _ in data]


def _has_number(row: list[str], index: int) -> bool:
    return index < len(row) and row[index].strip(" '(=\"-+.,\u2212")[:1].isdigit()


def _number(row: list[str], index: int) -> float:
    """With either decimal mark, or NaN."""
    column = Column.of(row[index : index + 1] or [""])
    return float(column.numbers(column.decimal_mark() or ".")[0][0])


def _is_comment(row: list[str], text: TableText, axes: tuple[int, int]) -> bool:
    """A name such as "# 2 boiler" starts like one, but has coordinates beside it."""
    if not row[0].startswith("#"):
        return False
    too_long = any(map(str.strip, row[len(text.header) :]))
    return too_long or any(math.isnan(_number(row, axis)) for axis in axes)


def _require_closed_quotes(
    numbered: list[tuple[int, list[str]]], text: TableText, label: str
) -> None:
    """An open quotation mark swallows the rows after it into one field."""
    least = max(len(text.header) - 2, 1)
    for line, row in numbered:
        for cell in (cell for cell in row if "\n" in cell):
            parts = [part.split(text.separator) for part in cell.split("\n")]
            rows = (p for p in parts if len(p) > least)
            at_the_end = cell is row[-1] and len(row) < len(text.header)
            if at_the_end or any(sum(_has_number(p, i) for i in range(len(p))) > 1 for p in rows):
                first = line - sum(cell.count("\n") for cell in row) + cell.endswith("\n")
                raise RasterSARError(
                    f"{label}, line {first}: a quotation mark opens there and does not close, so "
                    "rows would be lost in that field. Close or delete it."
                )


def _is_aggregate(row: list[str], others: list[list[str]], index: int) -> bool:
    """Is its number in this column the sum or the mean of the others'?"""
    column = Column.of([other[index] if index < len(other) else "" for other in others])
    values = column.numbers(column.decimal_mark() or ".")[0]
    values = values[~np.isnan(values)]
    total = float(values.sum())
    wanted = total, total / max(len(values), 1)
    return any(math.isclose(_number(row, index), value, rel_tol=1e-4) for value in wanted)


def _sums_up(row: list[str], others: list[list[str]], axes: tuple[int, int]) -> bool:
    """A spreadsheet may total the coordinates too. Total is also the name of an oil company."""
    if not _TOTAL.fullmatch(row[0].strip()):
        return False
    return all(not _has_number(row, axis) or _is_aggregate(row, others, axis) for axis in axes)


def _states_units(row: list[str], first: list[str], width: int) -> bool:
    """It has no number but 1, and a word above a number, or else no name."""
    values, words = Column.of(row).numbers(".")
    plain = len(row) == width and all(math.isnan(value) or value == 1 for value in values)
    nameless = _has_number(first, 0) or not row[0].strip(" -")  # Then dashes will do.
    blank = nameless and not len(words) and bool(np.isnan(values).all())
    return plain and (blank or any(_has_number(first, index) for index in words))


def _may_be_data(row: list[str], rows: list[list[str]], text: TableText) -> bool:
    """A footer is a line of prose, or holds the totals of the columns."""
    if len(row) < len(text.header) - (text.separator != " "):
        return False
    numbers = [index for index in range(len(row)) if not math.isnan(_number(row, index))]
    totals = all(_is_aggregate(row, rows, index) for index in numbers)
    return not (_TOTAL.fullmatch(row[0].strip()) and totals)
