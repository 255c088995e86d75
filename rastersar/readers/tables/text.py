"""A table of text, however it was saved: its encoding, separator, header and cells."""

import codecs
import csv
import io
import re
from array import array
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from rastersar.core.arrays import Ints
from rastersar.errors import RasterSARError
from rastersar.readers.tables.headings import axes_in

# From the headings of a line to the two columns that hold its coordinates, if it names any.
Locator: TypeAlias = Callable[[list[str]], tuple[int, int] | None]

_SEPARATORS = ("\t", ";", "|", ",", " ")
_LINES_SEARCHED = 500
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?|(?i:nan?|null)")
_STARTS_AS_A_NUMBER = re.compile(r"[\s'(=\"+.,\u2212-]*([NSEW] ?)?\d")
_HEADERLESS = ["", "", "z"]


@dataclass(frozen=True)
class TableText:
    """`cells` is (rows, columns) of text, and `lines` are those on which the rows end in the file.

    `uneven` has, as they were written, the rows with another number of fields than the header.
    """

    above: list[str]  # The lines before the header.
    header: list[str]
    separator: str
    cells: NDArray[Any]
    lines: Ints
    uneven: dict[int, list[str]] = field(default_factory=dict)

    def row(self, index: int) -> list[str]:
        return self.uneven.get(index) or list(self.cells[index])


@dataclass(frozen=True)
class _Header:
    lines: int  # Up to and including it.
    separator: str
    headings: list[str]
    axes: tuple[int, int] | None = None
    commented: bool = False
    has_places: bool = False  # Numbers were seen beneath its `axes`.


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


def starts_as_a_number(cell: str) -> bool:
    return _STARTS_AS_A_NUMBER.match(cell) is not None


def by_headings(headings: list[str]) -> tuple[int, int] | None:
    return next(((axes.x.main[0], axes.y.main[0]) for axes in axes_in(headings)), None)


def looks_like_a_table(head: bytes, with_coordinates: bool = False) -> bool:
    text = _plain_lines(decoded_text(head))
    if text.count("\0", 0, 200) > 2 or re.match(
        r"\s*(?i:ncols|nrows|[xy]ll\w*\s|north:|dsaa)|\s*[<{]", text
    ):
        return False
    try:
        header = _header(text, by_headings)
    except csv.Error:
        return False
    return header is not None and (header.has_places or not with_coordinates)


def read_text(raw: bytes, label: str, locate: Locator = by_headings) -> TableText:
    text = _plain_lines(decoded_text(raw))
    try:
        if not (header := _header(text, locate)):
            raise RasterSARError(f"{label} has no header with rows beneath it. Add one.")
        *above, body = (text.removesuffix("\n") + "\n").split("\n", header.lines)
        del raw, text
        above = above[: -1 if header.headings is not _HEADERLESS else None]
        return TableText(above, header.headings, header.separator, *_rows(body, header, label))
    except csv.Error as error:
        raise RasterSARError(
            f"{label} cannot be read as a table ({error}). Check its quotation marks."
        ) from None


def _plain_lines(text: str) -> str:
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")


def _lines(text: str) -> io.TextIOWrapper:
    """A StringIO would take four bytes for each letter."""
    return io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8", newline="\n")


def _reader(text: str, separator: str) -> Any:
    if separator == " ":
        text = re.sub(r"(?m)^[ \t]+|[ \t]+$", "", text).replace("\t", " ")
    return csv.reader(_lines(text), delimiter=separator, skipinitialspace=True)


def _fields(line: str, separator: str) -> list[str]:
    row: list[str] = next(_reader(line[:50_000], separator), [])
    cells = [" ".join(cell.strip("\ufeff\u200b").split()).strip("'") for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _readings(line: str) -> Iterator[tuple[str, list[str]]]:
    """The line's fields, by each separator that may be its own."""
    bare = line.strip(" #%").removeprefix("//")
    for separator in _SEPARATORS:
        if separator == " " and re.search(r"[;|]|[^\d],", bare):
            continue
        if len(cells := _fields(bare, separator)) > 1:
            yield separator, cells


def _header(text: str, locate: Locator) -> _Header | None:
    """The line that names coordinates and has numbers beneath them. A title may name them too.

    Failing that, the first line of words with a row of numbers beneath it.
    """
    lines = text.split("\n", _LINES_SEARCHED)[:_LINES_SEARCHED]
    named = None
    for number, line in enumerate(lines, 1):
        commented = line.lstrip().startswith(("#", "%", "//"))
        if named and named.axes and not commented:
            cells = _fields(line, named.separator)
            if all(i < len(cells) and starts_as_a_number(cells[i]) for i in named.axes):
                return replace(named, has_places=True)
        for separator, cells in _readings(line) if re.search("[^\\W\\d_]", line) else ():
            if axes := locate(cells):
                found = _Header(number, separator, cells, axes, commented)
                named = named if named and _is_beneath(found, named) else found
                break
    return named if named and named.separator != " " else _header_of_any_words(lines) or named


def _is_beneath(line: _Header, header: _Header) -> bool:
    """Is this a second line of the `header`, such as degrees_east? Or was that a title?"""
    same = (line.separator, line.axes) == (header.separator, header.axes)
    if header.commented or not same or line.separator == " ":
        return False
    upper, lower = (axes_in(own.headings)[:1] for own in (header, line))
    return not (upper and upper[0].qualified and lower and lower[0].in_degrees)


def _header_of_any_words(lines: list[str]) -> _Header | None:
    headers: dict[str, _Header] = {}
    for number, line in enumerate(lines, 1):
        for separator, cells in () if line.startswith("#") else _readings(line):
            numeric, header = [bool(_NUMBER.fullmatch(c)) for c in cells], headers.get(separator)
            fits = header and len(cells) == len(header.headings)
            if sum(numeric) >= 2 and header and (fits or separator != " "):
                return header
            if all(numeric[:2]) and len(cells) > 2:
                return _Header(number - 1, separator, _HEADERLESS) if len(cells) == 3 else None
            if not any(numeric) and len(cells) > 2:
                if not fits or separator == " ":  # Or else it holds the units.
                    headers[separator] = _Header(number, separator, cells)
                break
    return None


def _rows(
    body: str, header: _Header, label: str
) -> tuple[NDArray[Any], Ints, dict[int, list[str]]]:
    width, reader = len(header.headings), _reader(body, header.separator)
    if header.separator in "\t|;" and _has_stray_quotes(body, header.separator, width):
        reader = csv.reader(_lines(body), delimiter=header.separator, quoting=csv.QUOTE_NONE)
    cells: list[str] = []
    lines, uneven, line = array("q"), dict[int, list[str]](), 0
    for row in reader:
        first, line = line + 1, reader.line_num
        if len(row) != width or line > first:
            if not row:
                continue
            _require_closed_quotes(row, header, f"{label}, line {header.lines + first}")
            if len(row) != width:
                uneven[len(lines)], row = row, (row + [""] * width)[:width]
        cells += row
        lines.append(line)
    grid = np.fromiter(cells, object, len(cells)).reshape(-1, width)
    return grid, header.lines + np.array(lines, np.int64), uneven


def _has_stray_quotes(body: str, separator: str, width: int) -> bool:
    """GBIF quotes nothing. Then each line has all its fields, and a quotation mark is a letter."""
    if '"' not in body:
        return False
    lines = list(filter(None, body.split("\n")))
    whole = all(line.count(separator) == width - 1 for line in lines)
    return whole and any(line.count('"') % 2 for line in lines)


def _require_closed_quotes(row: list[str], header: _Header, where: str) -> None:
    """An open quotation mark swallows the rows after it into one field."""
    width = len(header.headings)
    for cell in (cell for cell in row if "\n" in cell):
        parts = [part.split(header.separator) for part in cell.split("\n")]
        rows = (part for part in parts if len(part) > max(width - 2, 1))
        at_the_end = cell is row[-1] and len(row) < width
        if at_the_end or any(sum(map(starts_as_a_number, part)) > 1 for part in rows):
            raise RasterSARError(
                f"{where}: a quotation mark opens there and does not close, so rows would be lost "
                "in that field. Close or delete it."
            )
