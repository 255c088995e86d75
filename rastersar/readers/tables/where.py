"""The key `where=COLUMN:VALUE`, for the rows of a table and the features of a vector file alike."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rastersar.core.arrays import Ints, Mask
from rastersar.core.dates import some
from rastersar.core.tables import printable
from rastersar.errors import RasterSARError
from rastersar.readers.spec import LayerSpec
from rastersar.readers.tables.headings import column_called, columns_called
from rastersar.readers.tables.numbers import any_number, tidied

EVERY = "*"  # As a value: all rows are meant.


def as_text(value: Any) -> str:
    if isinstance(value, str) and value.isprintable():
        return value.strip()
    if isinstance(value, float) and value.is_integer():  # As are whole numbers beside a blank.
        return str(int(value))
    return "" if pd.isna(value) is True else printable(str(value), lines=False).strip()


def factorized(column: Any) -> tuple[Ints, Any]:
    """Each row's place among the column's different values, and those."""
    try:
        codes, values = pd.factorize(column, use_na_sentinel=False)
    except TypeError:  # Lists, as GeoJSON may hold.
        codes, values = pd.factorize(np.array(list(map(str, column)), object))
    return codes, values


def coded(column: Any) -> tuple[Ints, list[str]]:
    """As `factorized`, with the values as text."""
    codes, values = factorized(column)
    return codes, list(map(as_text, values))


def conditions(spec: LayerSpec, header: Sequence[str], strict: bool = True) -> dict[int, list[str]]:
    """The values that are asked of each column. If `strict`, each must be in the `header`.

    A heading may hold a colon, and so may a value.
    """
    wanted: dict[int, list[str]] = {}
    for text in spec.where:
        cuts = [(text[: colon.start()], text[colon.end() :]) for colon in re.finditer(":", text)]
        name, value = next((cut for cut in cuts if columns_called(cut[0], header)), cuts[0])
        if strict or columns_called(name, header):
            wanted.setdefault(column_called(name, header, spec.label), []).append(value.strip())
    return wanted


def chosen_rows(
    spec: LayerSpec, header: Sequence[str], column: Callable[[int], Any], count: int
) -> Mask:
    """Those that have, in each column that is named, one of the values that are named for it."""
    chosen = np.ones(count, bool)
    for index, values in conditions(spec, header).items() if count else ():
        codes, texts = coded(column(index))
        matching = np.zeros(count, bool)
        for value in values:
            rows = np.isin(codes, _matches(value, texts)) & chosen
            if not rows.any():
                left = [texts[code] or "(empty)" for code in np.unique(codes[chosen])]
                among = " among those that the other where= keep" * (not chosen.all())
                raise RasterSARError(
                    f"{spec.label} has no row whose {header[index]} is {value}{among}. Choose one "
                    f"of: {some(left, 30)}."
                )
            matching |= rows
        chosen = matching
    return chosen


def _matches(value: str, texts: list[str]) -> list[int]:
    """As typed; or else in any case, as the same number, or as a year or month of dates."""
    tests: tuple[Callable[[str], Any], ...] = (
        lambda text: value in (text, EVERY),
        lambda text: tidied(text) == tidied(value),
        lambda text: any_number(text) == any_number(value),
        lambda text: re.match(r"\d{4}-\d\d", text) and re.match(rf"{re.escape(value)}[-T ]", text),
    )
    exact, *others = ([i for i, text in enumerate(texts) if test(text)] for test in tests)
    return exact or sorted(set().union(*others))
