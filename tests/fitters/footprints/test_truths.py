"""Answers against truths that no model of ours made. `benchmarks.footprints` has the full runs."""

import numpy as np
import pytest
from scipy import signal

import rastersar
from benchmarks import footprints, planted


@pytest.mark.slow
def test_planted_spillovers_are_found_with_their_size_and_bearing():
    found = planted.summary(planted.scores(planted.SPREADING, range(100, 104)))
    assert found["error"] <= 0.15
    assert found["covered"] >= 0.8  # The target less a standard error of 28 runs, and a little.
    assert found["width"] < 0.8
    assert found["spreads"] >= 0.85
    assert found["bearing"] >= 0.9
    assert found["turned"] < 5
    assert found["false bearing"] < 0.1


@pytest.mark.slow
def test_no_effect_a_local_one_a_blur_and_a_shift_do_not_spread():
    found = planted.summary(planted.scores(planted.STAYING, range(100, 104)))
    assert found["spreads"] == 0
    assert found["local"] >= 0.8
    assert found["covered"] >= 0.8


@pytest.mark.slow
def test_intervals_hold_with_one_or_two_point_sources():
    rows = planted.scores(("none", "chimney", "exponential"), range(100, 104), points=True)
    assert rows["covered"].mean() >= 0.8
    assert rows.loc["none", "spreads"].sum() == 0
    assert rows.drop("none")["local"].sum() == 0


@pytest.mark.parametrize("noise", [0.01, 0])
def test_clean_data_without_sources_beyond_the_edge_give_no_broad_plume(noise):
    problem = planted.case("exponential", 100)
    effect = signal.fftconvolve(problem.source, problem.kernel, "same")
    response = np.random.default_rng(0).normal(effect, noise * effect.std())
    found = planted.by_footprint(planted.Case(response, problem.source, problem.kernel))
    assert found["total"] == pytest.approx(problem.kernel.sum(), rel=0.05)


@pytest.mark.parametrize("seed", range(100, 104))
def test_yes_in_one_half_of_the_map_is_no_effect_of_population(seed):
    problem, (rows, columns) = planted.case("none", seed), np.indices((80, 80))
    half = rows + columns > 79 if seed % 2 else columns > 40
    stack = planted.Case(1.0 * half, problem.source, problem.kernel).stack()
    model = rastersar.fit(stack, "response", family="binary", bootstrap=0, radius=1)
    total = rastersar.effects(model).loc["source"]
    assert total.total_low < 0 < total.total_high


@pytest.mark.study
def test_noise_in_a_local_covariate_is_no_spillover():
    assert sum(footprints.noisy(seed).verdict == "spreads" for seed in range(100, 112)) <= 1


def test_elevation_does_not_spread_into_temperature():
    boxes = [footprints.mountain(seed, everywhere=False) for seed in range(10)]
    assert "spreads" not in {box.verdict for box in boxes}
    assert -8 < 1000 * np.median([box.total for box in boxes]) < -5.5


def test_matimba_plume_goes_with_the_wind_and_has_the_mass_of_the_image():
    found = footprints.answer(footprints.source("Matimba"))
    assert found.verdict == "spreads"
    assert found.bearing == pytest.approx(248, abs=10)
    assert 650 < found.total < 1300
    assert 0 < found.total_low < 860 < found.total_high
    assert found.r2 >= 0.65


def test_matimba_plume_is_the_same_in_a_projection():
    found = footprints.answer(
        rastersar.load(footprints.SOURCES["Matimba"][0], crs=32735, resolution=5000)
    )
    assert found.bearing == pytest.approx(248, abs=10)
    assert found.total_low < 860 * 5.1 * 5.54 / 25 < found.total_high  # Its cells are smaller.


def test_lusatia_spreads_east_as_much_as_the_simulation_emits():
    found = footprints.answer(footprints.source("Lusatia"))
    assert found.verdict == "spreads"
    assert 75 < found.bearing < 110
    assert found.total_low < 1880 < found.total_high


@pytest.mark.study
@pytest.mark.parametrize(
    ("name", "known"),
    [
        ("Their part alone", 1880),
        ("Bradford", 4.5),
        ("Highveld", 0),
        ("Four Corners", 0),
        ("Gulf", 0),
    ],
)
def test_real_source_is_not_called_local(reference, name, known):
    found = footprints.answer(footprints.source(name))
    assert found.verdict != "local"
    assert found.total_low < known < found.total_high if known else found.total_low > 0


@pytest.mark.study
def test_plants_in_los_angeles_have_no_far_plume(reference):
    found = footprints.answer(footprints.source("Los Angeles"))
    assert found.verdict != "spreads" or found.half_distance < 0.5


@pytest.mark.study
@pytest.mark.parametrize("name", ["Po", "North China"])
def test_overlapping_boxes_agree(reference, name):
    boxes = footprints.plain(name)
    assert boxes.total.max() < 2 * boxes.total.min()
    assert 0 < boxes.total_low.max() < boxes.total_high.min()
    assert (boxes.total_high < 4 * boxes.total).all()
