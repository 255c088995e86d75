"""The numbers in a table's columns, with either decimal mark."""

import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rastersar.core.arrays import Floats, Ints

_MISSING = {
    "",
    "-",
    "--",
    "\N{EN DASH}",
    "\N{EM DASH}",
    ".",
    "..",
    "?",
    "na",
    "n/a",
    "n.a.",
    "#n/a",
}
_MISSING |= {"nan", "null", "none", "nodata", "missing", "<na>", "\\n", "#nv", "#div/0!", "#value!"}
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|[-+]?inf", re.ASCII)
_SPACED = re.compile(r"[-+]?\d{1,3}([ '\u2019]\d{3})+([.,]\d+)?")


def _grouped(mark: str, decimal: str) -> re.Pattern[str]:
    return re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{decimal}\d*)?")


_GROUPED = {".": _grouped(",", "."), ",": _grouped(".", ",")}  # By the decimal mark.


@dataclass(frozen=True, eq=False)
class Column:
    """Its distinct words, tidied and as `typed`, and which of them each row has."""

    words: list[str]
    codes: Ints
    typed: list[str]

    @classmethod
    def of(cls, cells: list[str]) -> "Column":
        codes, words = pd.factorize(np.array(cells, dtype=object))
        return cls([_tidied(word) for word in words], codes, list(words))

    def without(self, word: str) -> "Column":
        """With this word taken as missing, unless it is a number."""
        if not word or _PLAIN.fullmatch(word := _tidied(word)):
            return self
        return Column(["" if own == word else own for own in self.words], self.codes, self.typed)

    def decimal_mark(self) -> str | None:
        """If a word shows it. 1.234 and 1,234 do not."""
        for word in self.words:
            if word[-1:].isdigit() and re.fullmatch(r"[-+]?[\d.,]+(e[-+]?\d+)?", word):
                for mark, other in (".,", ",."):
                    if word.count(other) > 1 and _GROUPED[mark].fullmatch(word):
                        return mark
                    last = word.rfind(mark) > word.rfind(other) and word.count(mark) == 1
                    if last and not _GROUPED[other].fullmatch(word):
                        return mark
        return None

    def unclear(self, mark: str) -> str | None:
        """A word in which `mark` may part thousands or decimals."""
        other = "." if mark == "," else ","
        return next((w for w in self.words if mark in w and _GROUPED[other].fullmatch(w)), None)

    def numbers(self, mark: str) -> tuple[Floats, Ints]:
        """NaN for what is missing, and the rows that hold no number."""
        values, bad = np.full(len(self.words), np.nan), np.zeros(len(self.words), bool)
        for index, word in enumerate(self.words):
            if _GROUPED[mark].fullmatch(word):
                word = word.replace("," if mark == "." else ".", "")
            elif mark == "," and "." in word and word not in _MISSING:
                word = "both marks"
            if _PLAIN.fullmatch(word := word.replace(mark, ".")):
                with suppress(ValueError):
                    values[index] = float(word)
            else:
                bad[index] = self.words[index] not in _MISSING
        return values[self.codes], np.flatnonzero(bad[self.codes])


def _tidied(word: str) -> str:
    word = unicodedata.normalize("NFKC", word)
    word = " ".join(word.split()).strip("'\ufeff\u200b").lower().replace("\N{MINUS SIGN}", "-")
    word = word[2:-1] if word.startswith('="') else word  # How a spreadsheet is told to keep it.
    word = f"-{word[1:-1]}" if word.startswith("(") and word.endswith(")") else word
    word = f"-{word[:-1]}" if word.endswith("-") and word[:1].isdigit() else word
    return re.sub("[ '\u2019]", "", word) if _SPACED.fullmatch(word) else word
