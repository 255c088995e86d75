import numpy as np
import pytest

import rastersar
from benchmarks.experiments import patches


def two_step(stack, **options):
    return rastersar.fit(stack, "response", **{"method": "two-step", "bootstrap": 20} | options)


def test_recovers_east_and_south_east_around_holes(eastward):
    model = two_step(eastward.where(~patches((60, 70), 0.05, 6, 0)), radius=2)
    weights = model.stencil.to_dict()
    assert set(list(weights)[:2]) == {(1, 0), (1, -1)}
    assert weights[1, 0] == pytest.approx(0.4, abs=0.08)
    np.testing.assert_allclose(model.coefficients["estimate"], [2, -1], atol=0.15)


def test_reports_the_mean_spread_and_frequency_of_its_replicates(eastward):
    model = two_step(eastward)
    draws = model.estimates.draws[:, :48]
    np.testing.assert_allclose(model.offsets["weight"], draws.mean(axis=0), atol=1e-12)
    np.testing.assert_allclose(model.offsets["se"], draws.std(axis=0, ddof=1))
    np.testing.assert_allclose(model.offsets["selected"], (draws > 0).mean(axis=0))
    assert draws.min() == 0
    assert draws.sum(axis=1).max() <= 0.9999 + 1e-9


@pytest.mark.parametrize("kind", ["queen", "rook"])
def test_assumed_weights_are_equal_and_near_the_truth(kind):
    truth = getattr(rastersar.Stencil, kind)(0.6)
    model = two_step(rastersar.simulate(truth, coefficients=[3]), weights=kind)
    assert set(model.stencil.to_dict()) == set(truth.to_dict())
    assert len(set(model.stencil.to_dict().values())) == 1
    assert model.c == pytest.approx(0.6, abs=0.07)


def test_sample_is_capped_by_the_cells_that_qualify():
    model = two_step(rastersar.simulate({(1, 0): 0.5}, shape=(25, 25)), radius=2, bootstrap=0)
    assert model.n_cells == 17 * 17
    assert "441 cells in step 1 and 289 in step 2" in model.notes[0]


def test_too_many_columns_are_refused():
    stack = rastersar.simulate({}, shape=(60, 60), coefficients=[1] * 6)
    with pytest.raises(rastersar.RasterSARError, match=r"2,646 columns.*smaller --radius"):
        two_step(stack, radius=10)
