import sys

import nbformat
import pytest
from nbclient import NotebookClient

from benchmarks.reference import ROOT
from tests.manual import lay_out_a_clone


def executed(name, folder, monkeypatch):
    """The text that a notebook shows, and its number of figures."""
    (folder / "notebooks").mkdir()
    lay_out_a_clone(folder)
    monkeypatch.setenv("JUPYTER_PATH", f"{sys.prefix}/share/jupyter")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(ROOT / "notebooks" / f"{name}.ipynb", 4)
    NotebookClient(notebook, resources={"metadata": {"path": folder / "notebooks"}}).execute()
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
def test_notebook_runs(tmp_path, monkeypatch, name, shown, figures):
    monkeypatch.delenv("RASTERSAR_NO2_FOLDER", raising=False)
    text, count = executed(name, tmp_path, monkeypatch)
    assert shown in text
    assert count == figures


@pytest.mark.slow
def test_mexico_notebook_runs_on_a_folder_of_no2(reference, tmp_path, monkeypatch):
    monkeypatch.setenv("RASTERSAR_NO2_FOLDER", str(reference.FOLDER / "mexico-no2"))
    assert "<Model no2 ~ pm25" in executed("1-mexico", tmp_path, monkeypatch)[0]
