"""Turns each `rastersar.name` in a docstring into a link."""

import re

from sphinx.application import Sphinx


def link(app: Sphinx, kind: str, name: str, _: object, options: object, lines: list[str]) -> None:
    lines[:] = [re.sub(r"(?<![:`])`(rastersar\.\w+)`", r":py:obj:`\1`", line) for line in lines]


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", link)
