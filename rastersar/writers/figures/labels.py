"""Users' text in figures."""

import textwrap
from functools import cache
from typing import Any

from matplotlib import font_manager, ft2font, rcParams


def literal(text: str, width: int = 200) -> dict[str, Any]:
    """Text properties under which `text` shows as typed: no maths, and a font for its script."""
    lines = (
        textwrap.wrap(line, width, max_lines=2, placeholder="...") for line in text.split("\n")
    )
    return {
        "text": "\n".join(line for wrapped in lines for line in wrapped),
        "parse_math": False,
        "fontfamily": [*rcParams["font.family"], *_fallbacks(text)],
    }


def _fallbacks(text: str) -> list[str]:
    """Installed fonts that have the letters which the default one lacks."""
    missing = {ord(letter) for letter in text if letter.isprintable()}
    missing -= _letters(font_manager.findfont(font_manager.FontProperties()))
    families = []
    for font in font_manager.fontManager.ttflist if missing else ():
        if "Last Resort" not in font.name and missing & _letters(font.fname):
            families.append(font.name)
            if not (missing := missing - _letters(font.fname)):
                break
    return families


@cache
def _letters(path: str) -> frozenset[int]:
    try:
        return frozenset(ft2font.FT2Font(path).get_charmap())
    except (OSError, RuntimeError):  # The font was removed since matplotlib listed it.
        return frozenset()
