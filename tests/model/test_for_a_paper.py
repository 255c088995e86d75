"""What goes into a paper, and that each number of a fit is told in one way."""

import re

import libpysal
import numpy as np
import pytest
import spreg
from matplotlib import pyplot, rc_context
from PIL import Image

import rastersar
from benchmarks import dates, experiments
from rastersar import RasterSARError, RasterSARWarning, Stencil
from rastersar.analysis.diagnostics.used_cells import used_cells
from rastersar.analysis.layers.matching import matched
from rastersar.model.estimates import Value
from rastersar.writers.figures.pages import write_stencil_figure
from rastersar.writers.report.sections import model_sections
from tests import dense


@pytest.fixture(scope="module")
def rook():
    return rastersar.simulate(Stencil.rook(0.6), shape=(24, 24), coefficients=[1, 0.05])


@pytest.fixture(scope="module")
def haze(real_set):
    """A lopsided stencil whose direction the data do not establish."""
    stack = real_set("haze")
    return rastersar.fit(stack, "haze", bootstrap=40), stack


@pytest.mark.parametrize(("form", "oracle"), [("lag", spreg.ML_Lag), ("error", spreg.ML_Error)])
def test_likelihood_and_p_values_match_spreg(rook, form, oracle):
    model, w = (
        rastersar.fit(rook, "response", form=form, weights="rook"),
        libpysal.weights.lat2W(24, 24),
    )
    w.transform = "r"
    table = rook.to_dataframe()
    theirs = oracle(table[["response"]].values, table[["x1", "x2"]].values, w)
    assert model.diagnostics["log_likelihood"] == pytest.approx(float(theirs.logll), abs=1e-3)
    count = 5  # c, the intercept, two slopes and the variance.
    assert model.diagnostics["aic"] == pytest.approx(2 * count - 2 * theirs.logll, abs=1e-2)
    assert model.diagnostics["bic"] - model.diagnostics["aic"] == pytest.approx(
        count * (np.log(576) - 2)
    )
    assert model.coefficients.p_value.x2 == pytest.approx(theirs.z_stat[2][1], rel=0.01)


def test_a_free_stencils_likelihood_is_near_the_exact_one_and_ranks_the_models():
    stack = rastersar.simulate({(1, 0): 0.4, (1, -1): 0.3}, shape=(40, 40))
    stack["response"] *= 100
    model = rastersar.fit(stack, "response", radius=1, bootstrap=0)
    w, source = dense.parts(model, stack, np.ones((40, 40), bool))
    errors = (a := np.eye(1600) - w) @ stack["response"].values.ravel() - source
    exact = np.linalg.slogdet(a)[1] - 800 * (np.log(2 * np.pi * np.mean(errors**2)) + 1)
    assert model.diagnostics["log_likelihood"] == pytest.approx(exact, abs=0.02 * 1600)
    others = {"weights": "queen"}, {"form": "error"}, {"form": "auto"}, {"method": "two-step"}
    queen, error, auto, lasso = (
        rastersar.fit(stack, "response", radius=1, bootstrap=0, **own).diagnostics for own in others
    )
    assert max(model.diagnostics["aic"], auto["aic"]) < min(queen["aic"], error["aic"])
    assert "aic" not in lasso


def test_a_saved_model_reads_back_and_replaces_no_other_file(rook, tmp_path):
    model = rastersar.fit(rook, "response", radius=1, bootstrap=5)
    for _ in range(2):
        again = rastersar.load_model(model.save(tmp_path / "new" / "a.json"))
    assert (again.summary(), again.family) == (model.summary(), "normal")
    assert model.save(tmp_path) == tmp_path / "model.json"
    (tmp_path / "thesis.tex").write_text("mine")
    with pytest.raises(RasterSARError, match="is no rastersar model"):
        model.save(tmp_path / "thesis.tex")


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "two-step"}, {"form": "general"}, {"weights": "rook"}, {"gaps": "fill"}],
    ids=str,
)
def test_the_map_of_used_cells_has_the_number_that_the_fit_counted(options):
    stack = rastersar.simulate({(1, 0): 0.5}, shape=(40, 44))
    stack["response"] = stack["response"].where(~experiments.patches((40, 44), 0.1, 2, 1))
    stack["x1"][10:13, 20:30] = np.nan
    model = rastersar.fit(stack, "response", radius=1, bootstrap=0, **options)
    used = used_cells(model, matched(model, stack))
    assert np.nansum(used) == model.n_cells
    np.testing.assert_array_equal(np.isnan(used), (stack["response"] + stack["x1"]).isnull())


def test_an_export_maps_the_cells_used(rook, tmp_path):
    rastersar.export(rastersar.fit(rook, "response", radius=2, bootstrap=0), rook, tmp_path)
    with Image.open(tmp_path / "maps.png") as image:
        pixels = np.asarray(image)[..., :3]
    used, others = ((pixels == rgb).all(axis=2).sum() for rgb in ([0, 114, 178], [230, 159, 0]))
    assert used / (used + others) == pytest.approx(400 / 576, abs=0.03)
    assert "the fit used 400." in (tmp_path / "report.html").read_text("utf-8")


def test_figures_follow_rcparams(rook, tmp_path):
    model = rastersar.fit(rook, "response", radius=1, bootstrap=5)
    with rc_context({"font.size": 17, "axes.titlesize": 23, "font.family": "serif"}):
        axes = [rastersar.plot_stencil(model), rastersar.plot_footprint(model, "x1")]
        for ax in [*axes, rastersar.plot_map(rook["x1"], pyplot.figure().add_subplot())]:
            assert (ax.title.get_size(), ax.title.get_family()) == (23, ["serif"])
            assert ax.get_xticklabels()[0].get_size() == 17
    pyplot.close("all")
    with rc_context({"figure.facecolor": "red", "savefig.dpi": 50, "savefig.bbox": "tight"}):
        write_stencil_figure(model, tmp_path / "a.png")
    with Image.open(tmp_path / "a.png") as image:
        assert image.getpixel((0, 0))[:3] == (255, 0, 0)
        assert image.info["dpi"] == pytest.approx((50, 50), abs=0.1)


def test_a_scenario_claims_no_direction_that_the_summary_disowns(haze):
    model, stack = haze
    assert "No direction is established" in " ".join(model.summary().split())
    stack = stack.isel(x=slice(0, 41), y=slice(0, 41))
    new = stack["elevation"].copy()
    new[20, 20] += 100
    with pytest.warns(RasterSARWarning, match="do not establish which way"):
        result = rastersar.scenario(model, stack, "elevation", raster=new)
    for values in (result["change"].values, rastersar.footprint(model, "elevation").effect.values):
        np.testing.assert_allclose(values, values[::-1, ::-1], atol=1e-6 * np.abs(values).max())


def test_the_figure_and_the_table_give_the_same_weights_and_frequencies(haze):
    model = haze[0]
    [table] = next(s.tables for s in model_sections(model, False) if s.title == "Largest weights")
    shares, weights = (
        {
            text.get_position(): text.get_text()
            for text in rastersar.plot_stencil(model, kind=k).texts
        }
        for k in ("selected", "weight")
    )
    pyplot.close("all")
    assert len(table.rows) > 1
    for offset, _, _, weight, _, selected in table.rows:
        east, north = map(int, re.findall(r"-?\d+", offset))
        assert shares[east, north] == shares[-east, -north] == selected
        assert float(weights[east, north]) == pytest.approx(float(weight), abs=6e-4)


@pytest.mark.parametrize("weights", ["estimated", "rook"])
def test_a_local_slope_has_one_interval_and_its_spillover_none(rook, weights):
    model = rastersar.fit(rook, "response", form="error", weights=weights, radius=1, bootstrap=30)
    slope, effects = model.coefficients.loc["x1"], rastersar.effects(model).loc["x1"]
    assert slope.low == effects.direct_low == effects.total_low < slope.estimate
    assert "0 to 0)" not in model.summary()
    assert "(dropped)" in model.summary()


def test_a_footprints_band_ends_at_the_totals_interval(haze):
    within = rastersar.footprint(haze[0], "elevation").isel(distance=-1)
    effects = rastersar.effects(haze[0]).loc["elevation"]
    ends = within["within_low"].item(), within["within_high"].item()
    assert ends == pytest.approx((effects.total_low, effects.total_high))


def test_an_intercept_that_is_all_but_unknown_gets_a_comment(haze, rook):
    wide = rastersar.fit(haze[1], "haze", form="durbin", radius=2, bootstrap=20)
    assert "intercept is poorly known" in " ".join(wide.summary().split())
    assert "poorly known" not in rastersar.fit(rook, "response", radius=1, bootstrap=20).summary()


@pytest.mark.usefixtures("blank_figures")
def test_a_panels_least_squares_has_its_fixed_effects(tmp_path):
    stack = dates.panel({(1, 0): 0.4}, 0, size=14, dates=5)
    model = rastersar.fit(stack, "response", radius=1, bootstrap=0)
    y, x = (stack[name].values.ravel() for name in ("response", "x1"))
    design = np.column_stack([x, np.tile(np.eye(196), (5, 1)), np.eye(5).repeat(196, axis=0)])
    expected = 1 - np.var(y - design @ np.linalg.lstsq(design, y)[0]) / y.var()
    assert model.diagnostics["ols_r2"] == pytest.approx(expected)
    page = (rastersar.export(model, stack, tmp_path) / "report.html").read_text("utf-8")
    assert f"Least squares with the same effects has {expected:.2f}" in page


@pytest.mark.study
def test_a_coastal_box_gets_held_out_scores(reference):
    layers = [f"no2={reference.FOLDER}/no2-six-year/omno2d_2010-2017.nc"]
    stack = rastersar.load([*layers, *reference.mexico_layers()[1:4]], bounds=(-105, 16, -96, 23))
    assert rastersar.compare(stack, "no2", form="auto", bootstrap=0).holdout_rmse.notna().all()


def test_an_estimate_at_the_end_of_its_interval_is_not_certain():
    """The interval is that of a normal variate 2.576 standard errors from 0."""
    low, high = 2.576 - 1.96, 2.576 + 1.96
    assert Value(low, 1, low, high).p_value == pytest.approx(0.01, rel=0.01)
    assert Value(0, 1, -1, 0).p_value == 1
