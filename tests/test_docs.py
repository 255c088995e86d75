"""The manual's code runs, and its links lead somewhere."""

import inspect
import re
import shlex

import pytest

import rastersar
from benchmarks.reference import ROOT

pytestmark = pytest.mark.usefixtures("blank_figures")

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.fixture(autouse=True)
def as_in_a_checkout(tmp_path, monkeypatch):
    for folder in ("data", "docs"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        *(
            pytest.param(f"docs/{name}.md", marks=pytest.mark.slow)
            for name in ("tutorial", "attribution")
        ),
    ],
)
def test_commands_of_a_page(run, page):
    lines = "".join(blocks(ROOT / page, "sh")).replace("\\\n", " ").splitlines()
    commands = [shlex.split(line, comments=True) for line in lines if line.startswith("rastersar")]
    assert len(commands) >= (2 if "attribution" in page else 3)
    for command in commands:
        done = run(*command[1:])
        assert done.status == 0, done.err


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_of_a_page(page):
    names = {}
    exec("\n".join(blocks(page, "python")), names)
    assert isinstance(names["model"], rastersar.Model)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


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
    pattern = r"([A-Z]\w+)(?: et al\.| and [A-Z]\w+)?(?: \(((?:19|20)\d\d)\)| ((?:19|20)\d\d)[);])"
    words = " ".join(text.split()).replace('" "', "")  # A string may go on in the next line.
    return {(name, one or other) for name, one, other in re.findall(pattern, words)}


def test_the_code_cites_what_the_bibliography_lists():
    entries = (ROOT / "docs/references.md").read_text("utf-8")
    listed = set(re.findall(r"^- [a-z ]*([A-Z]\w+)[^(]*\((\d{4})\)", entries, re.MULTILINE))
    in_code = citations(" ".join(p.read_text("utf-8") for p in ROOT.glob("rastersar/**/*.py")))
    manual = (page.read_text("utf-8") for page in PAGES if page.name != "references.md")
    assert in_code - listed == set()
    assert listed - in_code - citations(" ".join(manual)) == set()
