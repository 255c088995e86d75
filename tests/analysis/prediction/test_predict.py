import numpy as np
import pytest

import rastersar
from rastersar import RasterSARError
from tests import dense


@pytest.fixture
def model(eastward):
    return rastersar.fit(eastward, "response", bootstrap=0)


@pytest.fixture
def holed(eastward):
    stack = eastward.isel(x=slice(18), y=slice(16)).copy(deep=True)
    stack["response"][3:7, 4:9] = stack["response"][12, 12] = np.nan
    stack["x1"][5:9, 8:11] = np.nan
    return stack


def test_fitted_equals_the_dense_formula(model, holed):
    y = holed["response"].values
    matrix, source = dense.parts(model, holed, ~np.isnan(y))
    expected = (source + matrix @ np.nan_to_num(y).ravel()).reshape(y.shape)
    alone = ~matrix.any(axis=1).reshape(y.shape) & np.isnan(y)
    expected[alone] = rastersar.predict(model, holed, "filled").values[alone]
    np.testing.assert_allclose(rastersar.predict(model, holed, "fitted"), expected)
    np.testing.assert_allclose(rastersar.predict(model, holed, "residuals"), y - expected)


def test_predicted_equals_a_dense_solve_and_needs_no_response(model, holed):
    cells = holed["x1"].notnull().values
    matrix, source = dense.parts(model, holed, cells)
    expected = np.linalg.solve(np.eye(cells.size) - matrix, np.nan_to_num(source))
    found = rastersar.predict(model, holed.drop_vars("response"), "predicted")
    np.testing.assert_allclose(found, np.where(cells, expected.reshape(cells.shape), np.nan))


def test_filled_equals_dense_least_squares_and_keeps_observed_cells(model, holed):
    y, covered = holed["response"].values.ravel(), holed["x1"].notnull().values.ravel()
    observed, gaps = ~np.isnan(y), np.isnan(y) & covered
    matrix, source = dense.parts(model, holed, (observed | gaps).reshape(16, 18))
    a = (np.eye(y.size) - matrix)[covered]
    expected = np.linalg.lstsq(a[:, gaps], source[covered] - a[:, observed] @ y[observed])[0]
    spread = model.sigma * np.sqrt(np.diag(np.linalg.inv(a[:, gaps].T @ a[:, gaps])))
    filled, se = (
        rastersar.predict(model, holed, k).values.ravel() for k in ("filled", "filled_se")
    )
    np.testing.assert_allclose(filled[gaps], expected)
    np.testing.assert_array_equal(filled[~gaps], y[~gaps])
    np.testing.assert_allclose(se[gaps], spread, rtol=0.1)
    assert not se[observed].any()
    assert np.isnan(holed["response"][12, 12])


def test_result_lines_up_with_a_south_up_stack(model, eastward):
    south_up = eastward.isel(y=slice(None, None, -1))
    residuals = south_up["response"] - rastersar.predict(model, south_up)
    assert residuals.shape == (60, 70)
    assert float(residuals[:, :-1].std()) == pytest.approx(1, abs=0.05)


def test_other_cell_size_is_refused(model, eastward):
    with pytest.raises(RasterSARError, match=r"cells of 1000 metre.*2000 metre"):
        rastersar.predict(model, eastward.coarsen(x=2, y=2).mean())


def test_missing_layers_are_named(model, eastward):
    with pytest.raises(RasterSARError, match="no layer named x2"):
        rastersar.predict(model, eastward.drop_vars("x2"))
    with pytest.raises(RasterSARError, match='kind="predicted"'):
        rastersar.predict(model, eastward.drop_vars("response"))


def test_other_units_are_warned_of(eastward):
    eastward["x1"].attrs["units"] = "degC"
    model = rastersar.fit(eastward, "response", bootstrap=0)
    eastward["x1"].attrs["units"] = "K"
    with pytest.warns(rastersar.RasterSARWarning, match="x1 is in K.*fitted on degC"):
        rastersar.predict(model, eastward)
