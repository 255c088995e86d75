import numpy as np
import pytest

from rastersar.core.parameters import Parameters

ROW = np.array([0.1, 0.2, 5, 2, 3, 0.5, 3, 0.3, -0.2])  # As model.json documents its draws.


def test_a_row_is_weights_intercept_slopes_local_effects_and_error_weights():
    parameters = Parameters.from_flat(ROW, offsets=2, covariates=2)
    assert (parameters.c, parameters.intercept) == pytest.approx((0.3, 5))
    assert parameters.spreading.tolist() == [1.5, 0]
    assert parameters.error_weights.tolist() == [0.3, -0.2]
    np.testing.assert_array_equal(parameters.flat(), ROW)


def test_the_lag_form_ends_with_its_slopes_which_all_spread():
    parameters = Parameters.from_flat(ROW[:5], offsets=2, covariates=2)
    assert parameters.lag_form
    assert parameters.spreading.tolist() == [2, 3]
    np.testing.assert_array_equal(parameters.flat(), ROW[:5])


@pytest.mark.parametrize("count", [0, 3])
def test_replicates_keep_their_shapes_even_without_any(count):
    parameters = Parameters.from_flat(ROW, offsets=2, covariates=2)
    replicates = parameters.replicates(*[parameters] * count)
    assert (len(replicates), replicates.local.shape) == (count, (count, 2))
    assert not replicates.lag_form
