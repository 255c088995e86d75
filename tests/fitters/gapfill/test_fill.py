import numpy as np
import pytest
from scipy import ndimage

import rastersar
from benchmarks import fills
from rastersar.fitters.gapfill.kriging import covariances, leave_one_out_errors, spectrum
from rastersar.fitters.gapfill.sequential import fill_field

WHITENING = np.array([[0, -0.1, -0.15], [-0.2, 1, -0.3], [0, -0.2, 0]])


def dense_covariance(table, shape):
    rows, columns = np.indices(shape).reshape(2, -1)
    return table[rows[:, None] - rows, columns[:, None] - columns]


@pytest.fixture(scope="module")
def field():
    covariance = dense_covariance(covariances(spectrum(WHITENING, 256)), (30, 32))
    values = np.linalg.cholesky(covariance) @ np.random.default_rng(0).normal(size=960)
    return values.reshape(30, 32), covariance


def test_fill_equals_dense_kriging_in_a_large_gap_and_at_an_edge(field):
    values, covariance = field
    gaps = np.zeros(values.shape, bool)
    gaps[6:20, 5:21] = gaps[24:, 26:] = True
    hidden, seen = gaps.ravel(), ~gaps.ravel()
    weights = np.linalg.solve(covariance[seen][:, seen], covariance[seen][:, hidden])
    variance = np.diag(covariance[hidden][:, hidden] - covariance[hidden][:, seen] @ weights)
    table, rng = covariances(spectrum(WHITENING, 256)), np.random.default_rng(0)
    filled, found = fill_field(np.where(gaps, np.nan, values), gaps, table, 0 * values, rng)
    errors = (filled[gaps] - values[~gaps] @ weights) / np.sqrt(variance)
    assert np.sqrt(np.mean(errors**2)) < 0.07
    np.testing.assert_allclose(np.sqrt(found), np.sqrt(variance), rtol=0.2)


def test_left_out_errors_at_an_edge_equal_dense_kriging(field):
    values, covariance = field
    precision = np.linalg.inv(covariance)
    expected = (precision @ values.ravel() / np.diag(precision)).reshape(values.shape)
    cells = np.argwhere(np.ones(values.shape))
    found = leave_one_out_errors(values, 0 * values, cells, WHITENING).reshape(values.shape)
    np.testing.assert_allclose(found, expected, atol=0.03)


@pytest.mark.parametrize("form", [pytest.param("lag", marks=pytest.mark.study), "auto"])
@pytest.mark.slow
def test_broad_pattern_is_carried_across_large_gaps_with_honest_errors(form):
    rows = []
    for seed in range(3):
        stack = rastersar.simulate(rastersar.Stencil.rook(0.6), shape=(140, 140), seed=seed)
        broad = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(140, 140)), 15)
        stack["response"] += 4 * broad / broad.std()
        rows.append(fills.under_clouds(stack, range(seed, seed + 1), form))
    assert all(row["fill"] < 0.9 * row["fillnodata"] for row in rows)
    assert 0.9 < np.mean([row["coverage"] for row in rows]) < 0.98


@pytest.mark.parametrize("name", ["haze", "temperature", "haduk", "no2-six-year"])
def test_fill_beats_fillnodata_under_clouds_on_real_fields(real_set, name):
    figures = fills.under_clouds(real_set(name), range(10, 11))
    assert figures["fill"] < figures["fillnodata"]
    assert figures["coverage"] > 0.8


@pytest.mark.parametrize("chunks", [None, {"y": 16}])
def test_fitted_has_no_flat_patch(eastward, chunks):
    eastward["response"][20:40, 20:45] = np.nan
    model = rastersar.fit(eastward, "response", bootstrap=0)
    stack = eastward.chunk(chunks) if chunks else eastward
    fitted, filled = (rastersar.predict(model, stack, kind) for kind in ("fitted", "filled"))
    np.testing.assert_allclose(fitted[22:38, 22:43], filled[22:38, 22:43])
    assert not fitted.isnull().any()


def test_amount_that_is_never_negative_is_not_filled_below_zero():
    stack = rastersar.simulate({}, shape=(80, 80))[["response"]]
    rain = ndimage.gaussian_filter(stack["response"].values, 3).clip(0)
    stack["response"][:] = np.where(fills.cloud_mask((80, 80), 0), np.nan, rain)
    model = rastersar.fit(stack, "response", form="auto", bootstrap=0)
    assert float(rastersar.predict(model, stack, "filled").min()) == 0
