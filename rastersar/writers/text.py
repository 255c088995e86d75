"""Users' text, kept as text in file names, CSV, XML and HTML."""

import csv
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from markupsafe import Markup

from rastersar.writers.stamp import stamp

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_NOT_IN_FILE_NAMES = re.compile(r'[<>:"/\\|?*\x00-\x1f]|^[. ]|[. ]$')
_WINDOWS_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


def render(template: str, **values: Any) -> str:
    return _templates().get_template(template).render(values)


@cache
def _templates() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.PackageLoader("rastersar.writers"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
        finalize=_printable,
    )


def _printable(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    clean = _NOT_XML.sub("\ufffd", value)
    return Markup(clean) if isinstance(value, Markup) else clean


def file_stems(names: Iterable[str]) -> list[str]:
    """Distinct names that every file system takes.

    >>> file_stems(["NO2", "no2", "a/b", "température"])
    ['NO2', 'no2_2', 'a_b', 'température']
    """
    stems: dict[str, str] = {}
    for name in names:
        base = _NOT_IN_FILE_NAMES.sub("_", name[:50])
        stem = base = "_" + base if _WINDOWS_DEVICES.fullmatch(base) else base
        count = 1
        while stem.casefold() in stems:
            count += 1
            stem = f"{base}_{count}"
        stems[stem.casefold()] = stem
    return list(stems.values())


def write_csv(table: pd.DataFrame, path: Path, quoting: Any = csv.QUOTE_MINIMAL) -> None:
    """A spreadsheet would run text that starts like a formula, so that gets an apostrophe."""

    def inert(value: Any) -> Any:
        formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{value}" if formula else value

    table.assign(**stamp()).rename(columns=inert).map(inert).to_csv(
        path, index=False, lineterminator="\n", quoting=quoting
    )
