"""Layers that cost a fit its cells, have two values, or vary in one place alone."""

import numpy as np
import pytest

import rastersar


def warnings_of(stack, **options):
    return " ".join(rastersar.fit(stack, "response", radius=1, bootstrap=0, **options).warnings)


def test_a_covariate_that_costs_many_cells_is_named(eastward):
    coastal = eastward.assign(x2=eastward.x2.where(eastward.x > eastward.x[41]))
    assert "x2 has no data in 2,520 cells" in (said := warnings_of(coastal))
    assert "fill=0" in said
    assert "fill=0" not in warnings_of(eastward.where(eastward.x > eastward.x[41]))


def test_a_response_of_two_values_is_said_to_be_one(eastward):
    high = eastward.response > eastward.response.mean()
    assert "only two values" in warnings_of(eastward.assign(response=1.0 * high))
    assert "two values" not in warnings_of(eastward.assign(response=1.0 * high + (eastward.x1 > 2)))


def with_a_town(slope):
    """Its effect is local here, so only a slope of 0 is true to the lag form."""
    stack = rastersar.simulate({(1, 0): 0.35, (0, 1): 0.25}, shape=(60, 60))
    town = np.zeros((60, 60))
    town[30:33, 20:23] = 1 + np.random.default_rng(0).random((3, 3))
    return stack.assign(town=stack.x1.copy(data=town), response=stack.response + slope * town)


def test_one_town_gets_the_standard_error_of_least_squares():
    stack = with_a_town(0)
    model = rastersar.fit(stack, "response", radius=1)
    expected = float(np.square(stack.town).sum()) ** -0.5
    assert model.coefficients.se.town == pytest.approx(expected, rel=0.25)


def test_one_town_does_not_rule_a_spillover_out():
    said = warnings_of(with_a_town(3), form="auto")
    assert "town differs from 0 in only one place" in said
