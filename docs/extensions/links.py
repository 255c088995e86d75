"""Adds the links that a docstring or a command's help cannot hold itself.

Each `rastersar.name` leads to that function. Readers enter these pages in the middle, so each
function and command links our words to the glossary anew.
"""

import re

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

# Each generated page, and the kind of node that holds one of its entries.
GENERATED = {"docs/functions": addnodes.desc, "docs/commands": nodes.section}
# Entries of the glossary whose word never has its everyday sense there, and how it is spelt.
TERMS = {
    "baseline": "baseline",
    "bearing": "bearing",
    "bootstrap": "bootstrap|replicate",
    "covariate": "covariate",
    "drift": "drift",
    "fixed-effects": "fixed effect",
    "footprint": "footprint",
    "held-out": "held-out",
    "kriging": "kriging|kriged",
    "near-field": "near field",
    "offset": "offset",
    "queen-and-rook": "queen|rook",
    "receptor": "receptor",
    "response": "response",
    "spillover": "spillover",
    "stack": "stack",
    "stand-in": "stand-in",
    "stencil": "stencil",
    "verdict": "verdict",
    "w": "(?-i:W)",
}


def link_names(app: Sphinx, kind: str, name: str, _: object, __: object, lines: list[str]) -> None:
    lines[:] = [re.sub(r"(?<![:`])`(rastersar\.\w+)`", r":py:obj:`\1`", line) for line in lines]


def link_first_use(entry: nodes.Element, anchor: str, pattern: str) -> None:
    for text in entry.findall(nodes.Text):
        match = re.search(rf"\b(?:{pattern})s?\b", text, re.IGNORECASE)
        if match and isinstance(text.parent, nodes.paragraph):
            link = nodes.reference("", match[0], refuri=f"glossary.html#{anchor}", internal=True)
            before, after = nodes.Text(text[: match.start()]), nodes.Text(text[match.end() :])
            text.parent.replace(text, [before, link, after])
            return


def link_terms(app: Sphinx, tree: nodes.document, page: str) -> None:
    if page in GENERATED:
        for entry in tree.next_node(nodes.section).findall(GENERATED[page], include_self=False):
            for anchor, pattern in TERMS.items():
                link_first_use(entry, anchor, pattern)


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", link_names)
    app.connect("doctree-resolved", link_terms)
