"""Small tables of text, for the terminal and for HTML alike."""

import math
import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

from rich.cells import cell_len

WIDTH = 96


def printable(text: str, lines: bool = True) -> str:
    r"""With control characters, which a file's labels may hold, shown and not obeyed.

    >>> print(printable("red\x1b[31m\nno2", lines=False))
    red\x1b[31m no2
    """
    text = text if lines else re.sub(r"[\n\r\t]+", " ", text)
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], text)


class Text(str):
    """Shows as itself, without quotes or escapes, when it is the last value of a notebook cell."""

    def __repr__(self) -> str:
        return str(self)


@dataclass(frozen=True)
class Table:
    """Columns from `first_number` on are set flush right."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    first_number: int = 1

    def text(self) -> str:
        rows = [self.header, *self.rows] if self.header else self.rows
        rows = [[printable(cell, lines=False) for cell in row] for row in rows]
        widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
        lines = [printable(self.title)] if self.title else []
        for row in rows:
            cells = []
            for index, (cell, width) in enumerate(zip(row, widths, strict=True)):
                gap = " " * (width - cell_len(cell))
                cells.append(gap + cell if index >= self.first_number else cell + gap)
            lines.append(("  " + "  ".join(cells)).rstrip())
        return "\n".join([*lines, paragraph(self.note, "  ")] if self.note else lines)

    def html(self) -> str:
        def line(row: Sequence[str], tag: str) -> str:
            sides = ("right" if i >= self.first_number else "left" for i in range(len(row)))
            heads = self.header if self.header and tag == "td" else [""] * len(row)
            cells = (
                f'<{tag} data-head="{escape(head)}" style="text-align: {side}">'
                f"{escape(cell)}</{tag}>"
                for cell, side, head in zip(row, sides, heads, strict=True)
            )
            return f"<tr>{''.join(cells)}</tr>"

        head = f"<thead>{line(self.header, 'th')}</thead>" if self.header else ""
        body = "\n".join(line(row, "td") for row in self.rows)
        note = f'\n<p class="note">{escape(self.note)}</p>' if self.note else ""
        return f"<table>{head}<tbody>\n{body}\n</tbody></table>{note}"


def paragraph(text: str, indent: str = "") -> str:
    return textwrap.fill(
        printable(text, lines=False),
        WIDTH,
        initial_indent=indent,
        subsequent_indent=" " * len(indent),
        break_long_words=False,
        break_on_hyphens=False,
    )


def number(value: float | None, style: str = ".4g") -> str:
    """A number as text, and a dash where there is none.

    >>> number(12345.678), number(0.5, ".3f"), number(None)
    ('12350', '0.500', '-')
    """
    if value is None or math.isnan(value):
        return "-"
    text = format(value + 0.0, style)
    return f"{float(text):.0f}" if "e+" in text and abs(value) < 1e6 else text


def listed(items: Sequence[str]) -> str:
    """Items as in a sentence.

    >>> listed(["east", "west", "south"])
    'east, west and south'
    """
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
