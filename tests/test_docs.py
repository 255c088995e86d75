"""The manual's links lead somewhere, its words are explained, and its reference is complete.

tests/test_manual_runs.py runs its commands and code.
"""

import inspect
import re

import pytest
from typer.main import get_command

import rastersar
from benchmarks.reference import ROOT
from rastersar.cli.main import app
from tests.manual import FENCE, NOTEBOOKS, PAGES, label, markdown

GLOSSARY = ROOT / "docs/glossary.md"
# The words that a reader who knows regression and GIS may not know, by their entry in the glossary.
TERMS = {
    "baseline": "baselines?",
    "bearing": "bearings?",
    "bootstrap": "bootstraps?|replicates?",
    "c": "(?-i:c)",
    "covariate": "covariates?",
    "draw": "(?:the|its|each|called|are) \\*?draws?",
    "drift": "drifts?",
    "exposure": "exposures?",
    "fixed-effects": "fixed effects?",
    "footprint": "footprints?",
    "half-distance": "half distance",
    "held-out": "held-out",
    "kriging": "krig(?:ing|ed)",
    "near-field": "near field",
    "offset": "offsets?",
    "panel": "panels?",
    "planted": "planted",
    "queen-and-rook": "queen|rook",
    "receptor": "receptors?",
    "response": "responses?",
    "spillover": "spillovers?",
    "stack": "stacks?",
    "stand-in": "stand-ins?",
    "stencil": "stencils?",
    "verdict": "verdicts?",
    "w": r"(?-i:(?<!\d )W)",
}


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", markdown(page)), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [*PAGES, *NOTEBOOKS], ids=label)
def test_links(page):
    broken = []
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", markdown(page)):
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{path}#{anchor}")
    assert broken == []


def unexplained(text):
    """The terms whose first use is neither a link nor in italics, which mark a definition."""
    text = re.sub(r"^#.*|`[^`]*`|!\[.*|(?<=\])\([^)]*\)", "", FENCE.sub("", text), flags=re.M)
    text = " ".join(text.replace("**", "").split())
    marked = [match.span() for match in re.finditer(r"\[[^]]*\]|\*[^*]+\*", text)]
    firsts = (re.search(rf"\b(?:{pattern})\b", text, re.IGNORECASE) for pattern in TERMS.values())
    return [
        text[max(first.start() - 30, 0) : first.end()]
        for first in filter(None, firsts)
        if not any(start < first.end() < end for start, end in marked)
    ]


def test_a_term_counts_as_explained_only_at_its_first_use():
    assert unexplained("A *stencil* is no [footprint](a.md). That stencil is `c`.") == []
    assert unexplained("A stencil. A *stencil*.") == ["A stencil"]


@pytest.mark.parametrize(
    "page",
    [page for page in (*PAGES, *NOTEBOOKS) if page.name not in ("glossary.md", "references.md")],
    ids=label,
)
def test_no_term_is_used_before_it_is_explained_or_linked(page):
    assert unexplained(markdown(page)) == []


def test_the_glossary_has_each_term_beside_the_usual_one():
    rows = re.findall(r"^\| \[[^]]*\]\(#([^)]*)\).* \| \S.* \|$", markdown(GLOSSARY), re.MULTILINE)
    assert set(rows) == anchors(GLOSSARY) - {"glossary"} >= set(TERMS)


def flags_of(command):
    own = {flag for parameter in command.params for flag in parameter.opts}
    return own.union(*map(flags_of, getattr(command, "commands", {}).values()))


def test_every_flag_in_the_prose_exists():
    prose = " ".join(FENCE.sub("", markdown(page)) for page in (*PAGES, *NOTEBOOKS))
    assert set(re.findall(r"`(--[\w-]+)", prose)) - flags_of(get_command(app)) == {"--help"}


def test_the_site_s_reference_has_every_public_name():
    listed = re.findall(r":: rastersar\.(\w+)", markdown(ROOT / "docs/functions.md"))
    assert {*listed, "__version__"} == set(rastersar.__all__)


def test_api_page_lists_every_public_name():
    text = (ROOT / "docs/api.md").read_text("utf-8")
    assert [name for name in rastersar.__all__ if f"`{name}" not in text] == []


@pytest.mark.parametrize("name", rastersar.__all__)
def test_each_public_function_has_an_example(name):
    value = getattr(rastersar, name)
    assert not inspect.isfunction(value) or ">>> " in value.__doc__


def public_callables():
    functions = [
        f for name in rastersar.__all__ if inspect.isfunction(f := getattr(rastersar, name))
    ]
    methods = [
        method
        for kind in (rastersar.Model, rastersar.Stencil)
        for name, method in inspect.getmembers(kind, inspect.isroutine)
        if not name.startswith("_")
    ]
    return [rastersar.Stencil, *functions, *methods]


@pytest.mark.parametrize("function", public_callables(), ids=lambda f: f.__qualname__)
def test_each_public_parameter_is_described(function):
    section = inspect.getdoc(function).partition("Parameters\n----------\n")[2]
    headings = re.findall(r"^(\S.*)\n {4}\S", section.partition("\n---")[0], re.MULTILINE)
    described = set(re.findall(r"\w+", " ".join(headings)))
    assert described == set(inspect.signature(function).parameters) - {"self"}


def citations(text):
    """The first author and the year of each."""
    pattern = (
        r"([A-Z]\w+)(?: et al\.| and [A-Z][\w']+)?(?: \(((?:19|20)\d\d)\)| ((?:19|20)\d\d)[);])"
    )
    words = " ".join(text.split()).replace('" "', "")  # A string may go on in the next line.
    return {(name, one or other) for name, one, other in re.findall(pattern, words)}


def test_the_code_cites_what_the_bibliography_lists():
    entries = (ROOT / "docs/references.md").read_text("utf-8")
    listed = set(re.findall(r"^- [a-z ]*([A-Z]\w+)[^(]*\((\d{4})\)", entries, re.MULTILINE))
    in_code = citations(" ".join(p.read_text("utf-8") for p in ROOT.glob("rastersar/**/*.py")))
    manual = (markdown(page) for page in PAGES if page.name != "references.md")
    assert in_code - listed == set()
    assert listed - in_code - citations(" ".join(manual)) == set()
