"""The coordinates in a table's columns: decimal or sexagesimal, signed or with a hemisphere."""

import math
import re

import numpy as np

from rastersar.core.arrays import Floats, Ints, Mask
from rastersar.errors import RasterSARError, warn
from rastersar.readers.tables.headings import Axis, name_and_units, words_of
from rastersar.readers.tables.numbers import decimal_mark, numbers_in
from rastersar.readers.tables.text import TableText

_SIDES = ("west", "east"), ("south", "north")  # Along x and along y, the negative one first.
_PART, _MARKS = r"(\d+(?:[.,]\d+)?)", r"[°º˚d:'\u2032\u2019m\"\u2033\u201d\s-]"
_ANGLE = re.compile(
    rf"(?P<before>[NSEW]?)\s*(?P<sign>[-+\u2212]?){_PART}(?:{_MARKS}+{_PART})?(?:{_MARKS}+{_PART})?"
    rf"(?:s(?=.)|{_MARKS})*(?P<after>[NSEWnsew]?)"
)
_FILL = re.compile(r"9{2,}(\.9+)?|9{2,}\d|8{3,}|7{3,}|3276[78]|1e\+[23]\d")
_FURTHEST = np.array([[360], [91]])


def angle(cell: str, axis: int) -> float:
    """In decimal degrees, or NaN. `axis` is 0 for a longitude, and 1 for a latitude.

    >>> angle("6°07'30\\"W", 0), angle("N 41 30.0", 1), angle("41 75 00", 1), angle("41.5N", 0)
    (-6.125, 41.5, nan, nan)
    """
    if not (match := _ANGLE.fullmatch(cell.strip())):
        return math.nan
    before, sign, *texts, after = match.groups()
    after = "" if after == "s" and "m" in cell else after  # As in 41d30m10s.
    parts, side = [float(t.replace(",", ".")) for t in texts if t], (before + after).lower()
    minus, plus = (name[0] for name in _SIDES[axis])
    sound = (
        parts[0] <= 360 and max(parts[1:], default=0) <= 60 and not any(p % 1 for p in parts[:-1])
    )
    if not sound or side not in ("", minus, plus):
        return math.nan
    size = sum(part / 60**power for power, part in enumerate(parts))
    return -size if side == minus or sign not in "+" else size


def coordinate(
    text: TableText, columns: Axis, axis: int, mark: str | None, in_degrees: bool, label: str
) -> Floats:
    """For each row, with NaN where there is none. `mark` is the table's decimal mark."""

    def read(column: int) -> Floats:
        cells = text.cells[:, column]
        values, words = numbers_in(cells, decimal_mark(cells) or mark or ".")
        if in_degrees:
            values[words] = [angle(cell, axis) for cell in cells[words]]
        return values

    values = read(columns.main[0])
    if len(columns.main) == 2:
        return (values + read(columns.main[1])) / 2
    if columns.minutes is not None:
        minutes = np.abs(read(columns.minutes))
        if np.any(values % 1 > 0):
            warn(
                f"{label}: {text.header[columns.main[0]]} has decimals, so the column "
                f"{text.header[columns.minutes]} was not used. If that is right, say so with lon= "
                "and lat=."
            )
        else:
            seconds = 0 if columns.seconds is None else np.nan_to_num(np.abs(read(columns.seconds)))
            values = np.copysign(np.abs(values) + minutes / 60 + seconds / 3600, values)
    if columns.side is not None:
        minus = _SIDES[axis][0]
        sides = [cell.strip().lower() in (minus, minus[0]) for cell in text.cells[:, columns.side]]
        values = np.where(sides, -np.abs(values), values)
    return values


def is_fill(places: Floats, in_degrees: bool) -> Mask:
    """Rows whose coordinates are a code for "unknown", such as -999. `places` is (2, rows)."""
    suspect = np.abs(places) > _FURTHEST
    if not in_degrees:  # Any number may be a place there, so both must be the same negative code.
        suspect &= (places[0] == places[1]) & (places < -900)
    codes = [v for v in np.unique(places[suspect]) if _FILL.fullmatch(f"{abs(v):.12g}")]
    return np.asarray((suspect & np.isin(places, codes)).any(axis=0))


def could_be_degrees(places: Floats) -> Mask:
    return np.asarray((np.abs(places) <= _FURTHEST).all(axis=0))


def check_degrees(places: Floats, lines: Ints, label: str) -> None:
    if len(wrong := np.flatnonzero(~could_be_degrees(places))):
        lon, lat = places[:, wrong[0]]
        raise RasterSARError(
            f"{label}, line {lines[wrong[0]]}: longitude {lon:.10g} and latitude {lat:.10g} are no "
            "place on the Earth. Mend that line. If the columns are swapped, name them with lon= "
            "and lat=; if they are not in degrees, add crs=EPSG:CODE."
        )
    null = ~places.any(axis=0)
    if null.any() and not null.all() and np.hypot(*places[:, ~null]).min() > 10:
        warn(
            f"{label}: line {lines[null][0]} lies at exactly 0, 0, far from the others, and was "
            "kept. If that stands for an unknown place, leave its coordinates empty."
        )


def eastward(values: Floats, heading: str, units: str, axis: int, label: str) -> Floats:
    """Positive to the east or north, where the heading or the units count west or south."""
    minus, plus = _SIDES[axis]
    name = set(words_of(name_and_units(heading)[0]))
    said = {word.removeprefix("deg") for word in (*name, *words_of(units))}
    if not said & {minus, minus[0]} or said & {plus, plus[0], "negative", "neg"} or "-" in units:
        return values
    if values.min() < 0 < values.max():
        warn(
            f"{label}: {heading} has both signs, and all were taken as degrees {minus}. If some "
            f"lie to the {plus}, write them all as degrees {plus}, under a heading that says so."
        )
    elif minus in name and values.max() > 0 and not name & {"deg", "degree", "degrees"}:
        warn(
            f"{label}: {heading} was taken as degrees {minus}. If it is the {minus}ern edge of a "
            f"cell, head it {('lon', 'lat')[axis]}_min."
        )
    return -np.abs(values)
