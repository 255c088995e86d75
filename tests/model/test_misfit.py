"""A rejected form comes first and voids every claim, and each cause gets one warning."""

import html
import re
import shlex

import numpy as np
import pandas as pd
import pytest
import rasterio
from matplotlib.figure import Figure

import rastersar
from benchmarks import forms
from rastersar import RasterSARWarning, Stencil, simulate
from rastersar.model.roles import role_sentences
from tests import files

CLAIMS = "x1 spreads", "Half of the spillover", "goes with", "counts most"


@pytest.fixture(scope="module")
def rejected():
    """x1 acts locally, among errors that follow their neighbours."""
    stack = forms.draw("error", "white", 50, 0)
    return rastersar.fit(stack, "response", radius=1, bootstrap=20), stack


def page_of(folder):
    page = (folder / "report.html").read_text("utf-8").partition("<body>")[2]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", page)).split())


def test_the_summary_leads_with_the_rejection_and_claims_nothing(rejected):
    model = rejected[0]
    assert model.summary().split("\n\n")[1].startswith("The data reject the lag form")
    for text in (" ".join(model.summary().split()), model._repr_html_()):
        assert text.count("Use --form auto") == 1
        assert [claim for claim in CLAIMS if claim in text] == []
    assert rastersar.footprint(model, "x1").attrs["verdict"] == "undecided"


@pytest.mark.usefixtures("blank_figures")
def test_the_command_that_it_offers_runs_and_finds_the_truth(rejected, run, tmp_path):
    layers = files.layers_of(rejected[1], tmp_path)
    words = "--form=lag", "--method", "two-step", "--radius", 1, "--bootstrap", 5
    done = run("fit", *layers, *words, "--out", tmp_path / "out")
    offered = re.search(r"Run instead:\n +(.*)", done.out)[1]
    assert done.out.index("Run instead") < done.out.index("What the covariates do")
    page = page_of(tmp_path / "out")
    assert page.index("The data reject") < page.index(offered) < page.index("What x1 does")
    assert [claim for claim in CLAIMS if claim in page] == []
    assert "x1 acts locally" in run(*shlex.split(offered)[1:]).out
    assert rastersar.load_model(tmp_path / "out-auto").form == "auto"


def test_errors_with_a_smoothing_of_their_own_reject_the_form_too():
    """Smooth covariates hide such a misfit from a test against the Durbin model alone."""
    for seed in range(3):
        stack = simulate(
            Stencil.rook(0.6),
            coefficients=[0.05],
            covariates="smooth",
            error_weights=(0.45, 0.45),
            seed=seed,
        )
        assert rastersar.fit(stack, "response", bootstrap=0).diagnostics["lag_rejected"]


def test_a_stored_model_is_judged_by_its_p_value(eastward, tmp_path):
    path = rastersar.fit(eastward, "response", bootstrap=0).save(tmp_path)
    path.write_text(re.sub(r'"lag_test_p": [^,]*', '"lag_test_p": 0.002', path.read_text()))
    summary = rastersar.load_model(path).summary()
    assert summary.split("\n\n")[1].startswith("The data reject the lag form (p = 0.002)")


def test_a_void_spillover_is_drawn_no_further_than_the_nearest_cells(rejected):
    ax = rastersar.plot_footprint(rejected[0], "x1", Figure().add_subplot())
    assert "undecided, since the data reject" in ax.get_title()
    assert max(*ax.get_xlim(), *ax.figure.axes[-1].get_xlim()) < 4


def test_a_footprint_is_drawn_and_quoted_no_further_than_the_area_is_long():
    stack = simulate({(1, 0): 0.99}, shape=(30, 40), sigma=0.1)
    model = rastersar.fit(stack, "response", radius=1, bootstrap=20)
    ax = rastersar.plot_footprint(model, "x1", Figure().add_subplot())
    assert 30 < max(limit for own in ax.figure.axes[:2] for limit in own.get_xlim()) < 41
    assert "further out than the area can show" in role_sentences(model)[0]


@pytest.mark.usefixtures("blank_figures")
def test_a_magnified_map_is_explained_wherever_it_goes(tmp_path):
    stack = simulate(Stencil.rook(0.5), shape=(50, 50), intercept=5)
    stack["response"] += (stack.x / 1000) ** 2 / 10 + 50 * (stack.y / 25_000) ** 3
    model = rastersar.fit(stack, "response", radius=1, bootstrap=0)
    with pytest.warns(RasterSARWarning, match=r"Do not use it.*1 / \(1 - c\)") as said:
        predicted = rastersar.predict(model, stack, "predicted")
    assert [str(warning.message) for warning in said] == [doubts := predicted.attrs["doubts"]]
    out = rastersar.export(model, stack, tmp_path)
    with rasterio.open(out / "predicted.tif") as file:
        assert (file.tags(1)["doubts"], "do not use" in file.descriptions[0]) == (doubts, True)
    assert doubts in page_of(out)
    assert set(pd.read_csv(out / "footprint.csv").doubts) == {"the data reject the lag form"}
    assert [w[:28] for w in model.warnings if "predicted map" in w] == [
        "The data reject the lag form"
    ]


def test_a_scenario_carries_the_rejection(rejected):
    with pytest.warns(RasterSARWarning, match="The data reject the lag form"):
        change = rastersar.scenario(*rejected, "x1", add=0.1)
    assert change.attrs["doubts"] == "the data reject the lag form"


@pytest.fixture(scope="module")
def los_angeles(real_set):
    real_set("amazon-landsat")  # It skips without the reference layers.
    folder = forms.reference.FOLDER / "sources/los-angeles-heat"
    return rastersar.load([folder / "lst.tif", folder / "ndvi.tif"])


def test_default_fits_of_real_layers_claim_nothing(real_set, los_angeles):
    for stack in (real_set("amazon-landsat"), los_angeles):
        model = rastersar.fit(stack, next(iter(stack)), bootstrap=0)
        assert model.warnings[0].startswith("The data reject the lag form")
        assert not re.search(r"\d", role_sentences(model)[0])


def test_an_undecided_footprint_gives_the_effect_nearby(los_angeles):
    model = rastersar.fit(los_angeles, "lst", form="auto", bootstrap=0, curves=False)
    within = rastersar.footprint(model, "ndvi")["within"].sel(distance=0.3, method="nearest")
    [sentence] = role_sentences(model)
    assert re.search(rf"undecided.*{-0.1 * within:.3g} degC less lst .* within 300 m", sentence)


def test_two_halves_of_a_city_can_be_compared_whatever_their_verdicts(los_angeles):
    nearby = []
    for rows in (slice(150), slice(150, None)):
        model = rastersar.fit(los_angeles.isel(y=rows), "lst", form="auto", bootstrap=0)
        summary = " ".join(model.summary().split())
        verdict, *numbers = re.search(r"within 300 m ndvi (\w+) (\S+) (\S+)", summary).groups()
        assert ("direct also holds the 20 nearest cells" in summary) == (verdict == "local")
        nearby.append(list(map(float, numbers)))
    np.testing.assert_allclose(*nearby, rtol=0.5)


def test_a_small_clear_effect_is_not_called_unclear(real_set):
    stack = real_set("amazon-landsat")
    high = stack.assign(ndvi_dn=stack["ndvi_dn"].where(stack["elevation"] > 105))
    model = rastersar.fit(high, "ndvi_dn", form="auto", bootstrap=0)
    assert rastersar.effects(model).direct_low["elevation"] > 0
    assert "no clear effect" not in model.summary()


def test_sentences_on_cameroon_have_the_signs_of_their_table(real_set):
    model = rastersar.fit(real_set("cameroon-evi"), "evi", form="auto", bootstrap=0)
    for sentence in role_sentences(model):
        assert not re.search(r"(more|less) evi \(95% interval -", sentence)


@pytest.mark.study
@pytest.mark.usefixtures("blank_figures")
def test_two_step_on_soil_gets_one_true_warning_for_each_cause(reference, run, tmp_path):
    names = "doserate", "elevation", "panchromat", "twi"
    layers = [reference.FOLDER / f"fields/edgeroi-soil/{name}.tif" for name in names]
    done = run("fit", *layers, "--method", "two-step", "--out", tmp_path)
    first, second = re.findall("Warning: (.*)", done.err)
    assert first.startswith("The data reject the lag form")
    assert second.startswith("The response looks upsampled")
    draws = rastersar.load_model(tmp_path).estimates.replicates.c
    assert f"{np.mean(draws > 0.999):.0%} of the replicates put c above 0.999" in first
    assert "at its cap" not in first
