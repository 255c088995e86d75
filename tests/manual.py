"""Reads the pages of the manual, and runs what they show."""

import io
import json
import re
import shlex
from contextlib import redirect_stdout
from dataclasses import dataclass

from benchmarks.reference import ROOT
from rastersar.cli.main import main

PAGES = [
    ROOT / "README.md",
    *sorted(ROOT.glob("docs/**/*.md")),
    ROOT / "notebooks/README.md",
    ROOT / "data/README.md",
]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
FENCE = re.compile(r"^```(\S*)\n(.*?)^```", re.DOTALL | re.MULTILINE)


@dataclass
class Block:
    language: str
    text: str
    printed: str = ""

    def commands(self):
        lines = self.text.replace("\\\n", " ").splitlines() if self.language == "sh" else []
        return [words for line in lines if (words := shlex.split(line, comments=True))]


def label(page):
    return page.relative_to(ROOT).as_posix()


def markdown(page):
    text = page.read_text("utf-8")
    if page.suffix == ".ipynb":
        cells = (c["source"] for c in json.loads(text)["cells"] if c["cell_type"] == "markdown")
        return "\n\n".join(map("".join, cells))
    return text


def blocks(page):
    return [Block(*match) for match in FENCE.findall(markdown(page))]


def commands(*start):
    """Those of all pages that start with these words."""
    every = (words for page in PAGES for block in blocks(page) for words in block.commands())
    return [words for words in every if tuple(words[: len(start)]) == start]


def lay_out_a_clone(folder):
    for name in ("data", "docs"):
        (folder / name).symlink_to(ROOT / name)
    (folder / "out").mkdir()


def run_page(page):
    """Runs its Python and its rastersar commands in order. Returns its blocks."""
    names, own = {}, blocks(page)
    for block in own:
        with redirect_stdout(io.StringIO()) as printed:
            if block.language == "python":
                exec(block.text, names)
            for program, *words in block.commands():
                assert program != "rastersar" or main(words) == 0, words
        block.printed = printed.getvalue()
    return own
