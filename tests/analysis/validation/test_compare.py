import numpy as np
import pytest

import rastersar
from rastersar.analysis.validation.cross_validation import Folds, holdout_rmse
from rastersar.core.tiles import Tiles
from rastersar.fitters.problem import pose
from rastersar.model.equations import equation_of
from tests import dense

ASSUMED = ["likelihood/queen", "likelihood/rook"]


def test_true_stencil_wins_and_least_squares_matches_numpy(eastward):
    table = rastersar.compare(eastward, "response", bootstrap=2)
    assert list(table.index) == [
        *(f"{m}/{w}" for m in ("likelihood", "two-step") for w in ("estimated", "queen", "rook")),
        "ols",
    ]
    assert table["holdout_rmse"].idxmin() == "likelihood/estimated"
    y, *x = eastward.to_dataarray().values.reshape(3, -1)
    beta, [squares], *_ = np.linalg.lstsq(np.column_stack([np.ones(y.size), *x]), y)
    np.testing.assert_allclose(table.loc["ols", ["intercept", "x1", "x2"]], beta)
    assert table.loc["ols", "rmse"] == pytest.approx(np.sqrt(squares / y.size) / y.std())
    assert table.loc["ols", "holdout_rmse"] > table.loc["ols", "rmse"]


def test_held_out_error_is_that_of_predicting_each_cell_from_all_others(eastward):
    model = rastersar.fit(eastward, "response", radius=1, bootstrap=0)
    stack = eastward.isel(x=slice(12), y=slice(10))
    matrix, source = dense.parts(model, stack, np.ones((10, 12), bool))
    a, y = np.eye(120) - matrix, stack["response"].values.ravel()
    errors = np.empty(120)
    for cell in range(120):
        others = source - np.delete(a, cell, axis=1) @ np.delete(y, cell)
        errors[cell] = y[cell] - np.linalg.lstsq(a[:, [cell]], others)[0][0]
    expected = [np.sqrt(np.mean(e**2)) for e in (errors, errors.reshape(10, 12)[1:-1, 1:-1])]
    tiles = Tiles([layer.data for layer in stack.chunk(y=4).values()])
    assert holdout_rmse([equation_of(model)] * 5, Folds(3), tiles, 1) == pytest.approx(expected)


@pytest.mark.parametrize("chunks", [None, {"y": 7, "x": 9}])
def test_each_cell_is_hidden_in_exactly_the_fold_that_scores_it(eastward, chunks):
    stack = eastward.chunk(chunks) if chunks else eastward
    problem = pose(Tiles([layer.data for layer in stack.values()]), list(stack))
    folds = Folds.for_problem(problem)
    for fold in range(5):
        hidden = np.isnan(np.asarray(folds.without(problem, fold).tiles.rasters[0]))
        np.testing.assert_array_equal(hidden, folds.of(range(60), range(70)) == fold)
        assert 0.15 < hidden.mean() < 0.25


def test_model_that_the_grid_is_too_small_for_is_left_empty(eastward):
    small = eastward.isel(x=slice(17), y=slice(17)).rename(x1="c")
    with pytest.warns(rastersar.RasterSARWarning) as caught:
        table = rastersar.compare(small, "response", bootstrap=0)
    assert any("two-step/rook is left empty" in str(warning.message) for warning in caught)
    assert table.loc["two-step/rook"].isna().all()
    assert table.loc["likelihood/estimated", "coefficient of c"] == pytest.approx(2, abs=0.3)


@pytest.mark.parametrize("name", ["mexico-no2", "no2-six-year", "haduk"])
@pytest.mark.slow
def test_estimated_stencil_beats_queen_and_rook_on_real_layers(real_set, name):
    stack = real_set(name)
    form = "auto" if name == "haduk" else "lag"  # With its coast, haduk needs a form without edges.
    table = rastersar.compare(stack, next(iter(stack)), form=form, bootstrap=0)
    interior, everywhere = table["holdout_rmse_interior"], table["holdout_rmse"]
    assert interior["likelihood/estimated"] < interior[ASSUMED].min()
    assert everywhere["likelihood/estimated"] < everywhere["likelihood/queen"]
    assert (
        everywhere["likelihood/estimated" + "/auto" * (form == "auto")] < everywhere[ASSUMED].min()
    )


def test_another_form_adds_its_rows_and_boosting():
    stack = rastersar.simulate({(1, 0): 0.7}, shape=(50, 50), coefficients=[0], local=[2])
    table = rastersar.compare(stack, "response", form="error", radius=1, bootstrap=0)
    extra = ["likelihood/estimated/error", "likelihood/rook/error", "ols", "boosting"]
    assert list(table.index[6:]) == extra
    errors = table["holdout_rmse_interior"] * float(stack["response"].std())
    assert errors.idxmin() == extra[0]
    assert errors[extra[0]] == pytest.approx(1 / np.hypot(1, 0.7), rel=0.05)
    assert errors[extra[0]] < errors["boosting"] < errors["ols"]
