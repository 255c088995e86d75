"""A table of text, however it was saved: its encoding, separator, header and rows."""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass

from rastersar.errors import RasterSARError

# The likelier pair of columns first.
AXES = (
    (
        {"lon", "long", "lng", "longitude", "longitud", "laengengrad", "langengrad"},
        {"lat", "latitude", "latitud", "breitengrad"},
    ),
    (
        {"x", "easting", "east", "e", "rechtswert"},
        {"y", "northing", "north", "n", "hochwert"},
    ),
)
_SEPARATORS = ("\t", ";", "|", ",", " ")
_LINES_SEARCHED = 100
_UNITS = re.compile(r"(.*?)\s*[(\[](.*)[)\]]")
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?|(?i:nan?|null)")
_FILLERS = {"coord", "coords", "koord", "coordinate", "point", "centre", "center", "centroid"}
_FILLERS |= {"decimal", "deg", "degrees", "dd", "m", "km", "cell", "grid", "utm", "wgs84", "mp"}


@dataclass(frozen=True)
class TableText:
    """`lines` are those on which the rows end in the file."""

    header: list[str]
    rows: list[list[str]]
    lines: list[int]
    separator: str
    named: bool  # Does the header name the coordinates?


def decoded_text(raw: bytes) -> str:
    """Only headings can hold letters beyond ASCII, so a guessed code page harms no value."""
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return raw.decode("utf-32", "replace")
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16", "replace")
    for start, name in ((1, "utf-16-le"), (0, "utf-16-be")):
        if raw[start:200:2].count(0) > 0.8 * len(raw[:200:2]):
            return raw.decode(name, "replace")
    try:
        return codecs.getincrementaldecoder("utf-8-sig")().decode(raw)
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")


def name_and_units(heading: str) -> tuple[str, str]:
    """
    >>> name_and_units("NO2 (ug/m3)")
    ('NO2', 'ug/m3')
    """
    match = _UNITS.fullmatch(heading)
    return (match[1], match[2].strip()) if match and match[1] else (heading, "")


def plain_name(heading: str) -> str:
    """
    >>> plain_name("POINT_X"), plain_name("decimalLatitude [deg]")
    ('x', 'latitude')
    """
    name = unicodedata.normalize("NFKD", name_and_units(heading)[0]).encode("ascii", "ignore")
    words = re.findall("[a-z0-9]+", re.sub("([a-z])([A-Z])", r"\1 \2", name.decode()).lower())
    kept = " ".join(word for word in words if word not in _FILLERS)
    return re.sub("^([xy])coord(inate)?$", r"\1", kept)


def axis_columns(header: list[str]) -> list[tuple[int, int]]:
    """Each pair of columns that may be x and y."""
    names = [plain_name(heading) for heading in header]
    pairs = [[[i for i, n in enumerate(names) if n in axis] for axis in pair] for pair in AXES]
    return [(x[0], y[0]) for x, y in pairs if x and y]


def _split(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    if separator == " ":
        text = re.sub(r"(?m)^[ \t]+|[ \t]+$", "", text).replace("\t", " ")
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    return ((reader.line_num, row) for row in reader)


def _cleaned(row: list[str]) -> list[str]:
    cells = [" ".join(cell.strip("\ufeff\u200b").split()).strip("'") for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _start(text: str) -> tuple[int, str, list[str] | None] | None:
    """The header's line, the separator and the header, which is None if numbers come first."""
    lines = text.split("\n", _LINES_SEARCHED)[:_LINES_SEARCHED]
    unnamed = None
    for number, line in enumerate(lines):
        bare = line.strip(" #%").removeprefix("//")
        for separator in _SEPARATORS:
            _, row = next(_split(bare[:50_000], separator), (0, []))
            cells = _cleaned(row)
            numeric = [bool(_NUMBER.fullmatch(cell)) for cell in cells]
            if len(cells) < 3 or (separator == " " and re.search("[;|]|[^\\d],", bare)):
                continue
            if axis_columns(cells) and _has_rows(lines[number + 1 :], separator):
                return number + 1, separator, cells
            if all(numeric[:2]) and not line.startswith("#"):
                if unnamed and unnamed[1] == separator:
                    return unnamed
                return (number, separator, None) if len(cells) == 3 and not unnamed else None
            if not any(numeric) and not line.startswith("#") and (separator in line):
                unnamed = number + 1, separator, cells
                break
    return None


def _has_rows(lines: list[str], separator: str) -> bool:
    """A title may speak of x and y too."""
    rows = (line.split(None if separator == " " else separator) for line in lines)
    return any(sum(bool(re.search(r"\d", cell)) for cell in row) >= 2 for row in rows) or not any(
        lines
    )


def _plain_lines(text: str) -> str:
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")


def looks_like_a_table(head: bytes) -> bool:
    text = _plain_lines(decoded_text(head))
    grid = re.match(r"\s*(?i:ncols|nrows|[xy]ll|north:|dsaa)|\s*[<{]", text)
    try:
        return not grid and "\0" not in text[:200] and _start(text) is not None
    except csv.Error:
        return False


def read_text(raw: bytes, label: str) -> TableText:
    text = _plain_lines(decoded_text(raw))
    try:
        if not (start := _start(text)):
            raise RasterSARError(
                f"{label} has no columns named x and y, or lon and lat. Name them."
            )
        skipped, separator, header = start
        body = text.split("\n", skipped)[skipped:]
        readings = [
            (skipped + line, row)
            for line, row in _split("".join(body).removesuffix("\n") + "\n", separator)
            if any(map(str.strip, row))
        ]
    except csv.Error as error:
        raise RasterSARError(
            f"{label} cannot be read as a table ({error}). Check its quotation marks."
        ) from None
    header = header or ["", "", "z"]
    rows, lines = [row for _, row in readings], [line for line, _ in readings]
    return TableText(header, rows, lines, separator, bool(axis_columns(header)))
