import os
import shutil
import subprocess
import sys

import nbformat
import pytest
from nbclient import NotebookClient

from benchmarks.reference import ROOT
from tests.manual import lay_out_a_clone


@pytest.fixture(scope="module")
def built():
    """The manual's build runs every notebook, and keeps them with their outputs."""
    shutil.rmtree(folder := ROOT / "build/jupyter_execute", ignore_errors=True)
    env = {key: value for key, value in os.environ.items() if key != "RASTERSAR_NO2_FOLDER"}
    done = subprocess.run(["make", "docs"], cwd=ROOT, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return folder / "notebooks"


def shown_by(notebook):
    """Its text, and its number of figures."""
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    data = [output.get("data", {"text/plain": output.get("text")}) for output in outputs]
    return " ".join(part["text/plain"] for part in data), sum("image/png" in part for part in data)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "shown", "figures"),
    [
        ("1-mexico", "bundled haze. It is not NO2.", 2),
        ("2-your-own-rasters", "project.qgz", 5),
        ("3-two-estimators", "total error", 2),
        ("4-drift-and-wind", "Median angle", 1),
        ("5-plume", "Verdict: spreads", 3),
        ("6-lusatia-matrix", "Zielona Gora", 4),
        ("7-stations", "RMSE between the stations", 2),
        ("8-emissions", "The wind blows against the plumes", 3),
    ],
)
def test_notebook_runs(built, name, shown, figures):
    text, count = shown_by(nbformat.read(built / f"{name}.ipynb", 4))
    assert shown in text
    assert count == figures


@pytest.mark.study
def test_mexico_notebook_runs_on_a_folder_of_no2(reference, tmp_path, monkeypatch):
    monkeypatch.setenv("RASTERSAR_NO2_FOLDER", str(reference.FOLDER / "mexico-no2"))
    monkeypatch.setenv("JUPYTER_PATH", f"{sys.prefix}/share/jupyter")
    (tmp_path / "notebooks").mkdir()
    lay_out_a_clone(tmp_path)
    notebook = nbformat.read(ROOT / "notebooks/1-mexico.ipynb", 4)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path / "notebooks"}}).execute()
    assert "<Model no2 ~ pm25" in shown_by(notebook)[0]
