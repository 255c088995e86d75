"""A column that gives each row's datum or CRS, as in the tables of the US EPA and the USGS."""

import re

import numpy as np
import pandas as pd
from pyproj import CRS
from pyproj.exceptions import CRSError

from rastersar.core.arrays import Floats
from rastersar.core.dates import some
from rastersar.core.grid import WGS84
from rastersar.core.transforms import transformer
from rastersar.errors import warn
from rastersar.readers.dates.text import dates_written
from rastersar.readers.tables.headings import words_of
from rastersar.readers.tables.numbers import Cells, is_missing

_OF_A_CRS = {"datum", "crs", "srs", "srid", "epsg"}
_OF_HEIGHTS = {"alt", "altitude", "vertical", "vert", "elevation", "elev", "height", "gage"}
_ABBREVIATIONS = {"WGS84": 4326, "NAD83": 4269, "NAD27": 4267, "OSGB36": 4277, "OLDHI": 4135}
_SAME = 3e-5  # Degrees: about 3 m, within which NAD83, ETRS89 and their like are WGS 84.
_MOST = 50  # With more different texts, a column is of something else.


def datum_column(header: list[str], longitude: str) -> int | None:
    """Of several, the one whose heading has most in common with the longitude's."""
    words = [set(words_of(heading)) for heading in header]
    found = [i for i, own in enumerate(words) if own & _OF_A_CRS and not own & _OF_HEIGHTS]
    return max(found, key=lambda i: len(words[i] & set(words_of(longitude))), default=None)


def in_one_crs(
    places: Floats, crs: CRS | None, cells: Cells, heading: str, label: str
) -> tuple[Floats, CRS | None]:
    """`crs` is WGS 84 for degrees, and otherwise None. `cells` name the CRS of each row."""
    codes, texts = pd.factorize(cells)
    if len(texts) > _MOST:
        return places, crs
    # "Unknown" says that it may be another than WGS 84.
    stated = (i for i, text in enumerate(texts) if not is_missing(text) or "unk" in text.lower())
    systems = {i: _named(texts[i]) for i in stated}
    usable = {i: s for i, s in systems.items() if s and (s.is_geographic or not crs)}
    if not crs:  # A datum alone does not place metres.
        if len(usable) < len(texts) or not all(s.is_projected for s in usable.values()):
            return places, None
    # In German and Dutch, Datum is the date.
    elif odd := [texts[i] for i in systems.keys() - usable if not _is_date(texts[i])]:
        warn(
            f"{label}: the column {heading} has {some(odd)}, which is no known datum, so those "
            "rows were taken as WGS 84. Choose rows with where=, or give their CRS with crs=."
        )
    target, moved = crs or usable[0], places.copy()
    for code, system in usable.items():
        own = places[:, codes == code]
        there = np.array(transformer(system, target).transform(*own.copy()))
        if target is not WGS84 or np.abs(there - own).max() > _SAME:
            if len(texts) == 1:
                return places, system
            moved[:, codes == code] = there
    return moved, target


def _is_date(text: str) -> bool:
    return not re.search("(?i)[a-z]{2}", text) or bool(
        re.match(r"\d", text) or dates_written([text])
    )


def _named(text: str) -> CRS | None:
    """By a code or by its very name: PROJ would also offer one that is merely similar."""
    plain = _letters(text)
    code = _ABBREVIATIONS.get(plain) or re.sub("^EPSG(?=\\d+$)", "", plain)
    try:
        crs = CRS.from_epsg(code) if str(code).isdigit() else CRS.from_user_input(text.strip())
    except (CRSError, UnicodeError):
        return None
    exact = str(code).isdigit() or plain in (
        _letters(crs.name),
        _letters(getattr(crs.datum, "name", "")),
    )
    return crs if exact and (crs.is_geographic or crs.is_projected) else None


def _letters(text: str) -> str:
    return re.sub("[^A-Z0-9]", "", text.upper())
