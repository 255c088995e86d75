import re

import pandas as pd
import pytest

from benchmarks.reference import ROOT

pytestmark = pytest.mark.usefixtures("blank_figures")


def test_the_plume_example_finds_the_wind_and_the_readme_has_its_result(run, tmp_path):
    done = run("example", "plume", "--out", tmp_path)
    assert (done.status, "Warning" in done.err) == (0, False)
    text = " ".join(done.out.split())
    share, bearing = map(
        int, re.search(r"account for (\d+)%.*towards (\d+) degrees;", text).groups()
    )
    assert bearing == pytest.approx(248, abs=5)
    stated = re.search(r"(\d+)% of the NO2", " ".join((ROOT / "README.md").read_text().split()))
    assert share == pytest.approx(int(stated[1]), abs=3)
    matrix = pd.read_csv(tmp_path / "matrix.csv", index_col="source").contribution
    assert matrix.Matimba / matrix.Medupi == pytest.approx(19 / 11.4, rel=0.05)
    assert (tmp_path / "plume.png").exists()


def test_an_unknown_example_lists_the_known_ones(run):
    assert "haze, plume" in run("example", "smog").err
