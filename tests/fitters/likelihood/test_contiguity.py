import libpysal
import numpy as np
import pytest
import spreg

import rastersar
from benchmarks.experiments import patches
from rastersar import limits


@pytest.mark.parametrize("holes", [0, 0.2])
@pytest.mark.parametrize("kind", ["queen", "rook"])
def test_matches_spreg(kind, holes):
    truth = getattr(rastersar.Stencil, kind)(0.8)
    stack = rastersar.simulate(truth, shape=(24, 28), coefficients=(2, -1), intercept=5)
    stack = stack.where(~patches((24, 28), holes, 2, 0))
    table = stack.to_dataframe().reset_index(drop=True).dropna()
    lattice = libpysal.weights.lat2W(24, 28, rook=kind == "rook")
    weights = libpysal.weights.w_subset(lattice, list(table.index), silence_warnings=True)
    weights.transform = "r"
    y, x = table[["response"]].to_numpy(), table[["x1", "x2"]].to_numpy()
    oracle = spreg.ML_Lag(y, x, weights, epsilon=1e-10, spat_impacts=None)

    model = rastersar.fit(stack, "response", weights=kind)
    ours = [model.intercept, *model.coefficients["estimate"], model.c]
    errors = [model.estimates.intercept.se, *model.coefficients["se"], model.c_se]
    np.testing.assert_allclose(ours, oracle.betas.ravel(), atol=1e-5)
    np.testing.assert_allclose(errors, oracle.std_err, rtol=0.01)


@pytest.mark.parametrize("form", ["error", "durbin"])
@pytest.mark.parametrize("kind", ["queen", "rook"])
def test_error_and_durbin_match_spreg(kind, form):
    truth = getattr(rastersar.Stencil, kind)(0.7)
    stack = rastersar.simulate(
        truth, shape=(20, 22), coefficients=(1, 0), local=(1, -2), intercept=5
    )
    stack = (stack + 3).where(~patches((20, 22), 0.1, 2, 0))
    table = stack.to_dataframe().reset_index(drop=True).dropna()
    lattice = libpysal.weights.lat2W(20, 22, rook=kind == "rook")
    weights = libpysal.weights.w_subset(lattice, list(table.index), silence_warnings=True)
    weights.transform = "r"
    y, x = table[["response"]].to_numpy(), table[["x1", "x2"]].to_numpy()
    model = rastersar.fit(stack, "response", weights=kind, form=form)
    found = model.coefficients
    if form == "error":
        oracle = spreg.ML_Error(y, x, weights, epsilon=1e-10)
        ours = [model.intercept, *found["estimate"], model.c]
    else:
        both = np.hstack([x, weights.sparse @ x])
        oracle = spreg.ML_Lag(y, both, weights, epsilon=1e-10, spat_impacts=None)
        ours = [
            model.intercept * (1 - model.c),
            *found["estimate"],
            *-model.c * found["local"],
            model.c,
        ]
    np.testing.assert_allclose(ours, oracle.betas.ravel(), atol=1e-5)
    np.testing.assert_allclose([*found["se"], model.c_se], oracle.std_err[[1, 2, -1]], rtol=0.01)


def test_above_the_limit_it_uses_frequencies_and_says_so(monkeypatch):
    stack = rastersar.simulate(rastersar.Stencil.queen(0.8), shape=(120, 120))
    exact = rastersar.fit(stack, "response", weights="queen")
    monkeypatch.setattr(limits, "MAX_EXACT_CELLS", 1000)
    spectral = rastersar.fit(stack, "response", weights="queen")
    assert "from frequencies" in spectral.notes[0]
    assert spectral.c == pytest.approx(exact.c, abs=exact.c_se)
    assert spectral.c_se == pytest.approx(exact.c_se, rel=0.1)


def test_estimated_stencil_goes_to_spreg_as_documented():
    stack = rastersar.simulate({(1, 0): 0.4, (0, -1): 0.3}, shape=(30, 30))
    model = rastersar.fit(stack, "response", radius=1, bootstrap=0)
    w = libpysal.weights.WSP(model.stencil.to_sparse(stack) / model.c).to_W()
    table = stack.to_dataframe().dropna()
    result = spreg.ML_Lag(table[["response"]].values, table[["x1"]].values, w, spat_impacts=None)
    assert result.rho == pytest.approx(model.c, abs=0.02)
