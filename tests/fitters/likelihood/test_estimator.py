import numpy as np
import pytest
from scipy import optimize

import rastersar
from benchmarks import experiments
from benchmarks.experiments import STENCILS
from rastersar.algebra.spectral import adequate_frequencies, log_determinant
from rastersar.core.stencil import vector_of


def spectrum(weights, size):
    omega = (np.arange(size) + 0.5) * 2 * np.pi / size
    terms = (w * np.exp(1j * (e * omega + n * omega[:, None])) for (e, n), w in weights.items())
    return np.log(np.abs(1 - sum(terms))).mean()


@pytest.mark.parametrize("c", [0.5, 0.9, 0.9999])
def test_log_determinant_equals_a_plain_mean_over_many_frequencies(c):
    weights = {offset: weight * c / 0.9 for offset, weight in STENCILS[6].items()}
    vector = vector_of(rastersar.Stencil(weights, 3)).copy()
    value = log_determinant(vector, adequate_frequencies(vector, 1e-6))[0]
    assert value == pytest.approx(spectrum(weights, 1500), abs=1e-7)


def test_gradient_and_hessian_equal_finite_differences():
    vector = np.random.default_rng(0).dirichlet(np.ones(24)) * 0.9
    frequency_grid = adequate_frequencies(vector, 1e-9)
    _, gradient, hessian = log_determinant(vector, frequency_grid)
    for order, exact in enumerate((gradient, hessian)):
        numeric = optimize.approx_fprime(
            vector, lambda w, o=order: log_determinant(w, frequency_grid)[o]
        )
        np.testing.assert_allclose(exact, numeric, atol=1e-5)


def test_weights_maximise_the_likelihood_written_out_plainly():
    stack = experiments.grid(STENCILS[4], 90, 0)
    model = rastersar.fit(stack, "response", bootstrap=0)
    found, y = model.stencil.to_dict(), stack["response"].values
    lags = np.array([np.roll(y, (n, -e), (0, 1))[3:-3, 3:-3].ravel() for e, n in found])
    design = stack.assign(response=stack["x1"] * 0 + 1).to_dataarray()[:, 3:-3, 3:-3]

    def loss(weights):
        target = y[3:-3, 3:-3].ravel() - weights @ lags
        squares = np.linalg.lstsq(design.values.reshape(3, -1).T, target)[1][0]
        return np.log(squares) / 2 - spectrum(dict(zip(found, weights, strict=True)), 96)

    best = optimize.minimize(loss, np.full(len(found), 0.1), method="SLSQP", tol=1e-14).x
    np.testing.assert_allclose(list(found.values()), best, atol=1e-4)


@pytest.mark.parametrize("coast", [False, True])
@pytest.mark.parametrize("count", [4, 6])
def test_finds_exactly_the_true_offsets(count, coast):
    assert experiments.recovery(STENCILS[count], 30, coast)["both"] >= 0.9


def test_finds_no_dependence_where_there_is_none():
    assert experiments.recovery({}, 20)["largest error of c"] < 0.03


@pytest.mark.study
def test_intervals_cover_the_truth_and_sound_fits_are_not_warned_of():
    shares = experiments.coverage(200, 60)
    assert shares.pop("warned") == 0
    assert all(0.9 <= share <= 0.99 for share in shares.values()), shares


def test_aic_keeps_more_offsets_than_bic():
    stack = experiments.grid(STENCILS[4], 100, 0)
    bic, aic = (
        set(rastersar.fit(stack, "response", bootstrap=0, criterion=name).stencil.to_dict())
        for name in ("bic", "aic")
    )
    assert bic < aic


@pytest.mark.parametrize(("axis", "turn"), [("x", (-1, 1)), ("y", (1, -1))])
def test_mirroring_the_grid_mirrors_the_stencil(axis, turn):
    stack = experiments.grid(STENCILS[6], 80, 0)
    mirrored = stack.isel({axis: slice(None, None, -1)}).assign_coords({axis: stack[axis]})
    one, other = (rastersar.fit(s, "response", bootstrap=0).stencil for s in (stack, mirrored))
    expected = {(e * turn[0], n * turn[1]): w for (e, n), w in one.to_dict().items()}
    assert other.to_dict() == pytest.approx(expected, abs=1e-6)
