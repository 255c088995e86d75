"""Long tables, in which a place has a row for each pollutant, year or sector.

Added up or averaged, such rows give a number that looks right and means nothing.
"""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from rastersar.core.arrays import Ints
from rastersar.core.dates import some
from rastersar.readers.spec import LayerSpec
from rastersar.readers.tables.headings import name_and_units, words_of
from rastersar.readers.tables.numbers import any_number, is_missing
from rastersar.readers.tables.where import EVERY, as_text, coded, conditions, factorized

_QUANTITY = re.compile(
    r"(air )?(param|parameter|pollutant|substance|compound|component|analyte|characteristic|"
    r"determinand|variable|indicator|element)( ?(name|code|cd|id|label))?"
)
_UNITS = re.compile(r"(.* )?(units?|uom)( (of .*|code|name))?")
_DATE = re.compile(r"(.* )?(date|datetime|time|timestamp|day|hour|month|utc|datum)( .*)?")
_CATEGORY = re.compile(
    r"(report(ing)? |inventory )?year|yr|sector|scenario|statistic|season|level|depth"
)
_IDENTITY = re.compile(r"(.* )?(f?id|objectid|index|name|site|station|plant|facility|source)")
_NUMBERED = re.compile(r"(?i)(unit|block|boiler|gt|st|u)?\W*\d+[a-z]?")
_CONCENTRATION_OR_MASS = re.compile(
    r"(?i)[a-z³3] ?/ ?[a-z]|^(pp[mbt]|parts per|k?t$|k?g$|ton|lb)|gram"
)


def _words(heading: str) -> str:
    return " ".join(words_of(name_and_units(heading)[0]))


def refined(groups: Ints, codes: Ints) -> Ints:
    """Groups of rows, split further by a column's codes."""
    return np.asarray(pd.factorize(groups * (int(codes.max()) + 1) + codes)[0])


def telling_columns(places: Ints, columns: Mapping[str, Any]) -> list[str]:
    """The fewest columns that tell apart the rows of a place by their kind, the likeliest first.

    A kind has a heading that is known, or values that recur from place to place, or differs where
    the name does not. Two plants at one address differ in their names and measurements alone.
    """
    shared = np.bincount(places)[places] > 1
    if not shared.any():
        return []
    groups, candidates = pd.factorize(places[shared])[0], []
    one_thing = _is_one_thing(places, columns)
    for heading, column in columns.items():
        codes, values = factorized(column[shared])
        if (split := refined(groups, codes).max()) == groups.max():
            continue
        words = _words(heading)
        known = [bool(kind.fullmatch(words)) for kind in (_QUANTITY, _CATEGORY, _DATE, _UNITS)]
        recurs = len(values) <= (split + 1) / 2
        measured = any(any_number(as_text(value)) % 1 > 0 for value in values[:100])
        if any(known) or ((recurs or one_thing) and not (measured or _IDENTITY.fullmatch(words))):
            candidates.append(((*known, split, -len(values)), heading, codes))
    telling = []
    for _, heading, codes in sorted(candidates, key=lambda one: one[0], reverse=True):
        if (finer := refined(groups, codes)).max() > groups.max():
            groups = finer
            telling.append(heading)
    return telling


def _is_one_thing(places: Ints, columns: Mapping[str, Any]) -> bool:
    """Has each place one name, whatever the column of names is called?"""
    count = places.max() + 1
    for heading, column in columns.items():
        if column.dtype == object and (count > 1 or _IDENTITY.fullmatch(_words(heading))):
            codes, names = factorized(column)
            one_each = len(names) == count == refined(places, codes).max() + 1
            if one_each and not as_text(names[0])[:1].isdigit():
                return True
    return False


def _by_name(places: Ints, columns: Mapping[str, Any]) -> Ints:
    """A plant's coordinates may be revised from year to year. Then its name says which it is."""
    if np.median(np.bincount(places)) < 2 and any(_CATEGORY.fullmatch(_words(h)) for h in columns):
        for heading in filter(lambda heading: _IDENTITY.fullmatch(_words(heading)), columns):
            names = factorized(columns[heading])[0]
            for other in filter(lambda heading: _CATEGORY.fullmatch(_words(heading)), columns):
                once_each = refined(names, factorized(columns[other])[0]).max() == len(names) - 1
                if once_each and np.median(np.bincount(names)) >= 2:
                    return names
    return places


def _may_be_combined(heading: str, column: Any, averaged: bool) -> bool:
    """A mean over dates is what one asks of stations, and a sum over its units of a plant."""
    words, first = _words(heading), as_text(column[0])
    if averaged:
        return bool(_DATE.fullmatch(words) or re.match(r"\d{4}-\d\d-\d\d", first))
    return bool(
        re.fullmatch("(unit|boiler|stack)( id| name)?", words) and _NUMBERED.fullmatch(first)
    )


def choice_among(
    telling: list[str], columns: Mapping[str, Any], spec: LayerSpec
) -> tuple[str, LayerSpec]:
    """The columns with their values, and the layer with the first row's value of each."""
    values = {heading: coded(columns[heading])[1] for heading in telling[:3]}
    listed = " and each ".join(f"{name} ({some(texts)})" for name, texts in values.items())
    for name, texts in values.items():
        spec = spec.narrowed(f"{name}:{texts[0]}")
    return listed, spec


def doubts_of_rows(
    places: Ints, columns: Mapping[str, Any], spec: LayerSpec, averaged: bool
) -> Iterator[str]:
    """Of rows that are `averaged`, or else added up. `columns` are all but the field."""
    header, has_field = list(columns), "field" in spec.keys
    settled = [header[index] for index in conditions(spec, header, strict=False)]
    places = _by_name(places, columns) if has_field else places
    repeated = places.max() + 1 < len(places)
    # Events share an address now and then. In a long table, nearly every place is repeated.
    if not has_field and np.median(np.bincount(places)) < 2:
        return
    meant = [h for h in header if h in settled or _may_be_combined(h, columns[h], averaged)]
    for heading in meant if repeated else ():
        places = refined(places, factorized(columns[heading])[0])
    done = "averaged" if averaged else "added up"
    telling = telling_columns(places, columns)
    mixed = [h for h in header if has_field and h not in settled and _is_mixed(h, columns[h])]
    if telling or mixed:
        listed, narrowed = choice_among(telling or mixed[:1], columns, spec)
        what = f"a place has a row for each {listed}" if telling else f"its rows differ in {listed}"
        yield (
            f"{what}, and they were {done} as if they were one thing. Choose rows, as in "
            f"{narrowed.text}; or add where={(telling or mixed)[0]}:{EVERY} if all are meant."
        )
    elif repeated and has_field and not averaged and len(columns):
        for column in columns.values():
            places = refined(places, factorized(column)[0])
        if twice := len(places) - 1 - int(places.max()):
            yield (
                f"{twice:,} rows repeat the place and all other columns of an earlier one, and "
                "were added to it. If they were listed twice, delete them."
            )
    flags = (h for h in header if has_field and h not in settled and _has_limits(columns[h]))
    if heading := next(flags, ""):
        yield (
            f"the column {heading} marks values as below a detection limit, and they were taken "
            f"as measured. Half of the limit is usual; where={heading}:{EVERY} ends this warning."
        )


def _is_mixed(heading: str, column: Any) -> bool:
    """Does it name several quantities or units, even if each place has only one?"""
    words = _words(heading)
    if not (_QUANTITY.fullmatch(words) or _UNITS.fullmatch(words)):
        return False
    texts = {text.casefold() for text in coded(column)[1] if not is_missing(text)}
    if not _QUANTITY.fullmatch(words):  # A power station has units too.
        texts = set(filter(_CONCENTRATION_OR_MASS.search, texts))
    return len(texts) > 1


def _has_limits(column: Any) -> bool:
    return bool(column.dtype == object and pd.Series(column, dtype=object).eq("<").any())
