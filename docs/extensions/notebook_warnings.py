"""Shows rastersar's warnings in a notebook as a command does, without Python's file and line."""

import re

from docutils import nodes
from sphinx.application import Sphinx

RAW = re.compile(r"^.*: RasterSARWarning: (.*)\n  .*", re.MULTILINE)


def tidy(app: Sphinx, tree: nodes.document) -> None:
    for block in tree.findall(nodes.literal_block):
        if "stderr" in block["classes"]:
            block.rawsource = RAW.sub(r"Warning: \1", block.astext())
            block[:] = [nodes.Text(block.rawsource)]


def setup(app: Sphinx) -> None:
    app.connect("doctree-read", tidy)
