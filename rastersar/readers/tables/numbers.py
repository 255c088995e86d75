"""The numbers in a table's columns, with either decimal mark."""

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import islice
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from rastersar.core.arrays import Floats, Ints

Cells: TypeAlias = NDArray[Any]  # A column's text.

_MISSING = {"", "-", "--", "\N{EN DASH}", "\N{EM DASH}", ".", "..", "?", "na", "n/a", "n.a."}
_MISSING |= {"nan", "null", "none", "nodata", "missing", "unknown", "<na>", "\\n"}
_MISSING |= {"#n/a", "#nv", "#div/0!", "#value!"}
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|[-+]?inf", re.ASCII)
_SPACED = re.compile(r"[-+]?\d{1,3}([ '\u2019]\d{3})+([.,]\d+)?")
_LIMIT = re.compile(r"[<>≤≥]=? ?([\d.,]+.*|[a-z]{2,3})|n\.?d\.?|bdl|bql|lod|loq|not detected")
_AT_ONCE = 2000
_WORDS_SEARCHED = 5000  # For a decimal mark.


def _grouped(mark: str, decimal: str) -> re.Pattern[str]:
    return re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{decimal}\d*)?")


_GROUPED = {".": _grouped(",", "."), ",": _grouped(".", ",")}  # By the decimal mark.


def numbers_in(cells: Cells, mark: str, nodata: str = "") -> tuple[Floats, Ints]:
    """NaN for what is missing, and the rows that hold no number. `nodata` is a word for missing."""
    values = np.empty(len(cells))
    for start in range(0, len(cells), _AT_ONCE):
        values[start : start + _AT_ONCE] = _numbers(cells[start : start + _AT_ONCE].tolist(), mark)
    missing, rows = _MISSING | {tidied(nodata)}, np.flatnonzero(np.isnan(values))
    return values, rows[np.array([tidied(cell) not in missing for cell in cells[rows]], bool)]


def _numbers(cells: list[str], mark: str) -> Floats:
    """All in one go if they are plain, which gives what `number` would."""
    if mark == "." and "_" not in "".join(cells):
        with suppress(ValueError):
            return np.fromiter(map(float, cells), float, len(cells))
    return np.array([number(cell, mark) for cell in cells])


def number(cell: str, mark: str) -> float:
    """
    >>> number("1.234,5", ","), number("(12)", "."), number("n/a", ".")
    (1234.5, -12.0, nan)
    """
    if cell and "_" not in cell and (mark == "." or "." not in cell):
        try:
            return float(cell if mark == "." else cell.replace(",", "."))
        except ValueError:
            pass
    return _formatted(cell, mark)


@lru_cache(maxsize=4096)
def _formatted(cell: str, mark: str) -> float:
    word = tidied(cell)
    if _GROUPED[mark].fullmatch(word):
        word = word.replace("," if mark == "." else ".", "")
    elif mark == "," and "." in word:
        return math.nan
    return float(word) if _PLAIN.fullmatch(word := word.replace(mark, ".")) else math.nan


def any_number(cell: str) -> float:
    """With whichever decimal mark the cell shows."""
    return number(cell, decimal_mark([cell]) or ".")


def decimal_mark(cells: Iterable[str]) -> str | None:
    """If a word shows it. 1.234 and 1,234 do not."""
    for word in _with_marks(cells):
        if word[-1:].isdigit() and re.fullmatch(r"[-+]?[\d.,]+(e[-+]?\d+)?", word):
            for mark, other in (".,", ",."):
                if word.count(other) > 1 and _GROUPED[mark].fullmatch(word):
                    return mark
                last = word.rfind(mark) > word.rfind(other) and word.count(mark) == 1
                if last and not _GROUPED[other].fullmatch(word):
                    return mark
    return None


def unclear_comma(cells: Cells) -> str | None:
    """A word whose comma may part thousands or decimals."""
    words = _with_marks(cell for cell in cells if "," in cell)
    return next((word for word in words if _GROUPED["."].fullmatch(word)), None)


def _with_marks(cells: Iterable[str]) -> Iterator[str]:
    return map(
        tidied, islice((cell for cell in cells if "." in cell or "," in cell), _WORDS_SEARCHED)
    )


def is_missing(cell: str) -> bool:
    return tidied(cell) in _MISSING


def cure_for(cell: str) -> str:
    """What to do about a word among numbers."""
    word = cell.strip()[:40]
    if not _LIMIT.fullmatch(tidied(cell)):
        return f"If it means no value, add nodata={word}."
    if word[0] in "<>≤≥":
        return (
            "It is a detection limit, and leaving such values out would bias the rest. Replace "
            "each by a number: below a limit, half of it is usual."
        )
    return (
        "If it marks a value below a detection limit, replace it by a number, such as half of "
        f"that limit. If it means no value, add nodata={word}."
    )


@lru_cache(maxsize=4096)
def tidied(word: str) -> str:
    word = unicodedata.normalize("NFKC", word)
    word = " ".join(word.split()).strip("'\ufeff\u200b").lower().replace("\N{MINUS SIGN}", "-")
    word = word.removeprefix("=")[1:-1] if re.fullmatch(r'=?".*"', word) else word  # As in Excel.
    word = f"-{word[1:-1]}" if word.startswith("(") and word.endswith(")") else word
    word = f"-{word[:-1]}" if word.endswith("-") and word[:1].isdigit() else word
    return re.sub("[ '\u2019]", "", word) if _SPACED.fullmatch(word) else word
