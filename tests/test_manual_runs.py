"""Every command and code block of the manual runs, and prints what the manual shows."""

import os
import re
import shutil
import subprocess
import sys
from importlib import import_module

import pytest
from matplotlib import pyplot

import rastersar
from benchmarks.reference import ROOT
from tests import manual
from tests.manual import FENCE, PAGES, blocks, commands, label, markdown

QUICK = ("docs/api.md", "docs/coming-from.md")
# Quicker tests run the same commands.
LONG = ("README.md", *(f"docs/how-to/{n}.md" for n in ("checks", "reproduction", "two-step")))
MARKS = dict.fromkeys(QUICK, ()) | dict.fromkeys(LONG, pytest.mark.study)
SHOWN = ("output", "text")  # Printed sentences, and printed tables.
NUMBER = re.compile(r"-?\d[\d,]*(?:\.\d+)?(?:e-\d+)?")
# The other commands, and the file that runs each.
ELSEWHERE = {
    "make example": "tests/test_installs.py",
    "source .venv/bin/activate": "tests/test_installs.py",
    "pip install .": "tests/test_installs.py",
    "pip install .[distributed]": "tests/test_installs.py",
    "pip install git+URL": "tests/test_installs.py",
    "conda env create -f environment.yml": "tests/test_installs.py",
    "make lint": ".ci/run",
    "make docs": "tests/test_notebooks.py",
    "make test-all": ".ci/run",
    "make test": "Makefile",  # As a step of `make test-all`.
    "make studies": "Makefile",  # The same step, with one more variable.
}
TRIED = (["python", "-m"], ["make", "benchmark"])


def is_runnable(block):
    return block.language == "python" or any(words[0] == "rastersar" for words in block.commands())


def lay_out_downloads(folder):
    """Stand-ins, under the names that a reader would give the paper's."""
    folder.mkdir()
    for name, source in {
        "no2.tif": "haze.tif",
        "temperature.nc": "temperature.nc",
        "population.tif": "population.tif",
        "elevation.tif": "elevation.tif",
    }.items():
        shutil.copy(ROOT / "data" / source, folder / name)
    haze = rastersar.load(ROOT / "data/haze.tif")["haze"]
    haze.copy(data=haze.values[::-1]).rio.to_raster(folder / "pm25.tif")


def shows(quoted, printed):
    """The same words, and numbers within a tenth: random draws differ between machines."""
    quoted, printed = (" ".join(text.split()) for text in (quoted, printed))
    pattern = f"({NUMBER.pattern})".join(map(re.escape, NUMBER.split(quoted)))
    expected = [float(number.replace(",", "")) for number in NUMBER.findall(quoted)]
    return any(
        [float(n.replace(",", "")) for n in match.groups()] == pytest.approx(expected, rel=0.1)
        for match in re.finditer(pattern, printed)
    )


def test_a_quote_must_have_the_words_and_the_numbers():
    assert shows("adds 5.4 (3 to\n1,100)", "It adds 5.42 (3 to 1,140).")
    assert not shows("adds 5.4", "It adds 7.4")
    assert not shows("adds 5.4", "It takes 5.4")


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=MARKS.get(label(page), pytest.mark.slow), id=label(page))
        for page in PAGES
        if any(map(is_runnable, blocks(page)))
    ],
)
@pytest.mark.usefixtures("blank_figures")
def test_a_page_runs_and_prints_what_it_shows(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    manual.lay_out_a_clone(tmp_path)
    lay_out_downloads(tmp_path / "sedac")
    ran = [
        block for block in manual.run_page(page) if is_runnable(block) or block.language in SHOWN
    ]
    pyplot.close("all")
    printed = ""
    for block in ran:
        if block.language not in SHOWN:
            printed = block.printed
        else:
            assert shows(block.text, printed), f"{block.text}\nis not in\n{printed}"


@pytest.mark.study
@pytest.mark.parametrize(
    "words", [words for start in TRIED for words in commands(*start)], ids=" ".join
)
def test_a_benchmark_makes_a_trial_run(words, tmp_path):
    env = os.environ | {
        "RASTERSAR_BENCHMARK_TRIAL": "1",
        "RASTERSAR_REFERENCE": str(tmp_path / "no"),
    }
    program = sys.executable if words[0] == "python" else words[0]
    done = subprocess.run([program, *words[1:]], cwd=ROOT, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert NUMBER.search(done.stdout) or "reference layers are absent" in done.stdout


@pytest.mark.parametrize("name", sorted({words[2] for words in commands("python", "-m")}))
def test_a_benchmark_finds_what_it_imports(name):
    assert import_module(name).__doc__


def test_no_command_or_block_is_left_out():
    others = [w for w in commands() if w[0] != "rastersar" and w[:2] not in TRIED]
    assert {" ".join(words) for words in others} == set(ELSEWHERE)
    languages = {block.language for page in PAGES for block in blocks(page)}
    assert languages == {"sh", "python", *SHOWN, "{toctree}", "{eval-rst}"}
    prose = " ".join(FENCE.sub("", markdown(page)) for page in PAGES)
    inline = re.findall(r"`((?:rastersar|make|pip|conda|python) [^`]*)`", prose)
    assert set(inline) <= set(ELSEWHERE)


def test_no_two_commands_write_to_one_place():
    """A reader runs them all in one clone, where earlier results are refused."""
    places = [
        words[words.index("--out") + 1] for words in commands("rastersar") if "--out" in words
    ]
    places += ["out/example", "out/plume-example"]  # Those of `make example`.
    assert sorted(places) == sorted(set(places))
