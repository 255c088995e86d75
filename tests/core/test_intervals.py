import numpy as np
import pytest

from rastersar.core.intervals import interval_around, streamed_interval


@pytest.mark.parametrize("count", [1, 2, 39, 40, 100, 400])
def test_a_streamed_interval_is_that_of_all_the_draws(count):
    rng = np.random.default_rng(count)
    estimate, draws = rng.normal(size=50), rng.normal(size=(count, 50))
    expected = interval_around(estimate, draws)
    np.testing.assert_allclose(streamed_interval(estimate, draws, count), expected, atol=1e-6)
