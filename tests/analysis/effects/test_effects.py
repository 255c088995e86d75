import numpy as np
import pytest

import rastersar
from benchmarks import experiments


def test_effects_match_a_dense_inverse_on_a_periodic_grid():
    model = rastersar.fit(experiments.grid(experiments.STENCILS[5], 80, 0), "response")
    side = 40
    shifts = {step: np.roll(np.eye(side), step, axis=1) for step in range(-3, 4)}
    matrix = sum(
        w * np.kron(shifts[-n], shifts[e]) for (e, n), w in model.stencil.to_dict().items()
    )
    inverse = np.linalg.inv(np.eye(side**2) - matrix)
    direct, total = inverse.diagonal().mean(), inverse.sum(axis=1).mean()
    expected = np.outer(model.coefficients["estimate"], [direct, total - direct, total])
    effects = rastersar.effects(model)
    np.testing.assert_allclose(effects[["direct", "indirect", "total"]], expected, rtol=1e-5)


@pytest.mark.study
def test_intervals_hold_the_true_total_effect_in_most_grids():
    hits = []
    for seed in range(100):
        model = rastersar.fit(
            rastersar.simulate({(1, 0): 0.5}, shape=(50, 50), seed=seed), "response"
        )
        low, high = rastersar.effects(model).loc["x1", ["total_low", "total_high"]]
        hits.append(low <= 1 / (1 - 0.5) <= high)
    assert 0.85 <= np.mean(hits) < 1


def test_without_a_bootstrap_there_is_no_interval(eastward):
    effects = rastersar.effects(rastersar.fit(eastward, "response", bootstrap=0))
    assert effects["total_low"].isna().all()
    assert effects.loc["x1", "total"] == pytest.approx(10, rel=0.1)
