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
    "page", ["README.md", pytest.param("docs/tutorial.md", marks=pytest.mark.slow)]
)
def test_commands_of_a_page(run, page):
    lines = "".join(blocks(ROOT / page, "sh")).replace("\\\n", " ").splitlines()
    commands = [shlex.split(line, comments=True) for line in lines if line.startswith("rastersar")]
    assert len(commands) >= 3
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
