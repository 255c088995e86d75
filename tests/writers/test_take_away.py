"""The footprint as a raster and a table, W, the LaTeX table, and figures in other formats."""

import shutil
import subprocess
from xml.etree import ElementTree

import libpysal
import numpy as np
import pandas as pd
import pytest
import rasterio
import spreg
from scipy import sparse

import rastersar
from rastersar import limits
from rastersar.writers.latex import write_model_table
from tests import files

EAST = {(1, 0): 0.4, (1, -1): 0.3}


@pytest.fixture(scope="module")
def fitted():
    stack = rastersar.simulate(EAST, shape=(30, 36), coefficients=[2], intercept=1)
    stack["response"][4:7, 5:9] = np.nan
    return rastersar.fit(stack, "response", radius=1, bootstrap=20), stack


@pytest.fixture(scope="module")
def out(fitted, tmp_path_factory):
    return rastersar.export(*fitted, tmp_path_factory.mktemp("out"), figures=["pdf", "svg"])


@pytest.mark.slow
def test_the_footprint_lies_around_the_strongest_source(fitted, out):
    model, stack = fitted
    source = stack["x1"].isel(stack["x1"].argmax(["y", "x"]))
    effect = rastersar.footprint(model, "x1")["effect"]
    steps = [(0, 0), (-1, 0), (-1, 1), (1, 0), (-4, 2)]
    places = [(source.x + 1000 * east, source.y + 1000 * north) for east, north in steps]
    with rasterio.open(out / "footprint_x1.tif") as file:
        values = [value for [value] in file.sample(places)]
        assert np.nansum(file.read(1)) == pytest.approx(rastersar.effects(model).total.x1, rel=1e-3)
    assert values == [effect.sel(east=east, north=north).item() for east, north in steps]
    assert values[:4] == pytest.approx([2, 2 * 0.4, 2 * 0.3, 0], abs=0.1)


def test_the_table_has_the_effect_within_each_distance(fitted, out):
    table = pd.read_csv(out / "footprint.csv")
    expected = rastersar.footprint(fitted[0], "x1").sel(distance=slice(36.01))
    np.testing.assert_allclose(table.distance_km, expected.distance)
    for column in ("within", "within_low", "within_high"):
        np.testing.assert_allclose(table[column], expected[column])
    assert set(zip(table.covariate, table.verdict, strict=True)) == {("x1", "spreads")}


def test_w_opens_in_scipy_with_the_order_of_its_cells(fitted, out):
    model, stack = fitted
    w, cells = sparse.load_npz(out / "weights.npz"), np.load(out / "weights.npz")
    table = stack.to_dataframe().dropna().reset_index()
    np.testing.assert_array_equal([cells["x"], cells["y"]], [table.x, table.y])
    assert stack["response"].values[cells["rows"], cells["columns"]].tolist() == list(
        table.response
    )
    cell = np.flatnonzero((cells["rows"] == 15) & (cells["columns"] == 20)).item()
    row = w[cell].tocoo()
    found = zip(cells["columns"][row.col] - 20, 15 - cells["rows"][row.col], row.data, strict=True)
    assert {(east, north): weight for east, north, weight in found} == pytest.approx(
        model.stencil.to_dict()
    )
    assert (w != model.stencil.to_sparse(stack)).nnz == 0


@pytest.mark.usefixtures("blank_figures")
def test_a_large_grid_gets_no_w(fitted, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CELLS_IN_WEIGHTS", 1000)
    assert not (rastersar.export(*fitted, tmp_path) / "weights.npz").exists()


def test_spreg_finds_the_true_c_with_our_w(fitted, out):
    model, stack = fitted
    table = stack.to_dataframe().dropna()
    y, x = table[["response"]].values, table[["x1"]].values
    w = libpysal.weights.WSP(sparse.load_npz(out / "weights.npz") / model.c).to_W(
        silence_warnings=True
    )
    no_neighbour = np.asarray(w.sparse.sum(axis=1)) == 0
    for theirs in (spreg.GM_Lag(y, x, w=w), spreg.ML_Lag(y, np.c_[x, no_neighbour], w)):
        assert theirs.betas[-1, 0] == pytest.approx(0.7, abs=3 * theirs.std_err[-1])
    assert spreg.OLS(y, x, w=w, spat_diag=True).lm_lag[1] < 1e-6


def test_figures_come_in_the_chosen_formats_and_the_report_keeps_its_pictures(out):
    stems = {"stencil", "footprint", "maps", "inputs"}
    assert {path.stem for path in out.glob("*.pdf")} == {p.stem for p in out.glob("*.svg")} == stems
    assert not list(out.glob("*.png"))
    assert (out / "stencil.pdf").read_bytes().startswith(b"%PDF")
    assert ElementTree.parse(out / "maps.svg").getroot().tag.endswith("svg")
    assert (out / "report.html").read_text("utf-8").count("data:image/png") == 3


@pytest.mark.parametrize("figures", ["jpg", "png,", "", [], None, 3])
def test_an_unknown_format_is_refused_before_anything_is_written(fitted, tmp_path, figures):
    with pytest.raises(rastersar.RasterSARError, match="png, pdf, svg"):
        rastersar.export(*fitted, tmp_path / "out", figures=figures)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_command_saves_every_figure_in_each_format(fitted, run, tmp_path):
    words = fitted[0].save(tmp_path), *files.layers_of(fitted[1], tmp_path), "--covariate", "x1"
    assert run("attribute", *words, "--figures", "PDF, png", "--out", tmp_path / "out").status == 0
    stems = [{path.stem for path in tmp_path.glob(f"out/*.{kind}")} for kind in ("png", "pdf")]
    assert stems == [{"contribution", "origin", "matrix", "footprint"}] * 2


def test_the_latex_table_has_the_numbers(fitted, out):
    text, row = (out / "table.tex").read_text("utf-8"), fitted[0].coefficients.loc["x1"]
    assert (
        rf"x1 & ${row.estimate:.4g}$ & ${row.se:.3g}$ & ${row.low:.4g}$ to ${row.high:.4g}$" in text
    )
    assert f"${rastersar.effects(fitted[0]).total.x1:.4g}$" in text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_the_latex_table_compiles_whatever_the_names(eastward, tmp_path):
    names = {"response": "NO₂ µg/m³ & 5%", "x1": r"[a_b] $\input{x}^~#", "x2": "*température°"}
    stack = eastward.assign(x2=1e9 * eastward["x2"]).rename(names)
    write_model_table(rastersar.fit(stack, names["response"], bootstrap=5), tmp_path / "table.tex")
    (tmp_path / "a.tex").write_text(
        r"\documentclass{article}\begin{document}\input{table}\end{document}"
    )
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "a.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout
