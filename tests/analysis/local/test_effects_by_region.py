import numpy as np
import pandas as pd
import pytest
import rasterio
from scipy import ndimage

import rastersar
from benchmarks import bent
from benchmarks.curves import region_scores
from tests import files

pytestmark = pytest.mark.filterwarnings("ignore::rastersar.RasterSARWarning")


def test_a_planted_difference_is_mapped_under_a_real_background():
    scores = region_scores(*bent.by_region(0, 1))
    assert scores["rejected"]
    assert scores["error"] < 0.06


@pytest.mark.study
def test_spatial_errors_alone_are_seldom_taken_for_a_difference():
    assert sum(region_scores(*bent.by_region(seed, 0))["rejected"] for seed in range(6)) <= 1


@pytest.fixture(scope="module")
def stack():
    """x1 spreads, with a total from 1 in the north to 3 in the south. x2 has a slope of -1."""
    stack = rastersar.simulate({}, shape=(60, 80), coefficients=[0, -1], sigma=0.05)
    totals = np.linspace(1, 3, 60)[:, None]
    stack["response"] += ndimage.gaussian_filter(totals * stack["x1"].values, 2, mode="constant")
    return stack


def test_each_covariate_has_its_total_by_place(stack):
    result = rastersar.local(stack, "response", radius=1, bootstrap=0)
    assert result["effect"].dims == ("covariate", "y", "x")
    truth = np.interp(-result["y"], -stack["y"], np.linspace(1, 3, 60))[:, None]
    assert abs(result["effect"].sel(covariate="x1") / truth - 1).median() < 0.1
    np.testing.assert_allclose(result["effect"].sel(covariate="x2"), -1, atol=0.02)
    assert result["effect_p_value"].sel(covariate="x1") < 0.01


def test_without_covariates_there_are_no_effects(stack):
    assert (
        rastersar.local(stack, "response", [], form="error", radius=1, bootstrap=0).sizes[
            "covariate"
        ]
        == 0
    )


@pytest.mark.slow
def test_the_command_writes_maps_and_curves(stack, run, tmp_path):
    flags = "--form", "auto", "--curves", "x1,x2", "--radius", 1, "--bootstrap", 0
    done = run("local", *files.layers_of(stack, tmp_path), *flags, "--out", tmp_path / "out")
    assert "The effect of x1 differs by region" in done.out
    with rasterio.open(tmp_path / "out/local_effect_x1.tif") as file:
        north, *_, south = np.nanmean(file.read(1), axis=1)
    assert south > 2 * north
    assert "Effects by region" in (tmp_path / "out/report.html").read_text("utf-8")
    curve = pd.read_csv(tmp_path / "out/curves.csv").query("covariate == 'x2'")
    np.testing.assert_allclose(curve.effect, curve.reference - curve.value, atol=0.05)
    assert (tmp_path / "out/curves.png").exists()
