import numpy as np
import pytest

import rastersar
from tests import dense


def test_response_solves_the_equation():
    weights = {(2, 1): 0.5, (-1, 0): 0.3}
    stack = rastersar.simulate(weights, shape=(9, 12), coefficients=(2, -1), intercept=4, sigma=0)
    y, x1, x2 = stack.to_dataarray().values.reshape(3, -1)
    matrix = dense.weights_matrix(weights, np.ones((9, 12), bool))
    alone = ~matrix.any(axis=1)
    assert alone.sum() == 1
    np.testing.assert_allclose(y, matrix @ y + alone * 0.8 * 20 + 4 + 2 * x1 - x2)


@pytest.mark.parametrize(("kind", "correlation"), [("white", 0), ("smooth", np.exp(-1 / 16))])
def test_covariates_are_white_or_smooth(kind, correlation):
    x = rastersar.simulate({}, shape=(200, 200), covariates=kind)["x1"].values
    assert x.std() == pytest.approx(1, abs=0.02)
    assert np.mean(x[1:] * x[:-1]) == pytest.approx(correlation, abs=0.02)


@pytest.mark.parametrize(
    "options", [{"shape": (10_000, 10_000)}, {"shape": 5}, {"coefficients": []}, {"sigma": -1}]
)
def test_impossible_settings_are_refused(options):
    with pytest.raises(rastersar.RasterSARError):
        rastersar.simulate({}, **options)
