import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import Lasso

from rastersar.algebra.active_set import solve_path
from rastersar.limits import MAX_C


def regression(seed, rows, columns, shared):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(rows, columns)) + shared * rng.normal(size=(rows, 1))
    y = x @ (rng.normal(0.3, 0.6, columns) * (rng.random(columns) < 0.5)) + rng.normal(size=rows)
    return x, y, rng.uniform(0.2, 5, columns)


def path(x, y, penalty, lambdas, first_weight):
    gram, linear = x.T @ x / len(x), x.T @ y / len(x)
    return solve_path(gram, linear, penalty, np.array(lambdas), first_weight, np.zeros(len(gram)))


@pytest.mark.parametrize(("rows", "columns", "shared"), [(200, 30, 0), (200, 30, 3), (25, 60, 0)])
def test_agrees_with_scikit_learn_without_constraints(rows, columns, shared):
    x, y, penalty = regression(1, rows, columns, shared)
    lambdas = [0.5, 0.1, 0.02]
    for lam, ours in zip(lambdas, path(x, y, penalty, lambdas, columns), strict=True):
        lasso = Lasso(lam, fit_intercept=False, tol=1e-14, max_iter=1_000_000).fit(x / penalty, y)
        np.testing.assert_allclose(ours, lasso.coef_ / penalty, atol=1e-7)


def test_agrees_with_scikit_learn_for_weights_below_the_cap():
    x, y, penalty = regression(2, 200, 20, 1)
    [ours] = path(x, y / 20, penalty, [0.001], 0)
    lasso = Lasso(0.001, fit_intercept=False, positive=True, tol=1e-14, max_iter=100_000)
    assert 0 < ours.sum() < MAX_C
    np.testing.assert_allclose(ours, lasso.fit(x / penalty, y / 20).coef_ / penalty, atol=1e-8)


def test_meets_the_kkt_conditions_where_constraints_bind():
    capped = []

    @settings(max_examples=300)
    @given(st.integers(0, 10**6), st.integers(10, 80), st.integers(5, 50), st.floats(0, 20))
    def check(seed, rows, columns, shared):
        x, y, penalty = regression(seed, rows, columns, shared)
        lambdas, free = np.logspace(0.5, -3, 8), seed % 4
        for lam, beta in zip(lambdas, path(x, y, penalty, lambdas, free), strict=True):
            pull, price, weights = x.T @ (y - x @ beta) / rows, lam * penalty, beta[free:]
            slack = 1e-7 * max(np.abs(x.T @ y / rows).max(), 1)
            assert weights.min() >= 0
            assert weights.sum() <= MAX_C + 1e-9
            capped.append(weights.sum() > MAX_C - 1e-9)
            multiplier = (pull - price)[free:][weights > 0].mean() if capped[-1] else 0
            assert multiplier >= -slack
            pull[free:] -= multiplier
            assert np.abs(pull - price * np.sign(beta))[beta != 0].max(initial=0) <= slack
            assert (pull <= price + slack).all()
            assert (-pull <= price + slack)[:free].all()

    check()
    assert np.mean(capped) > 0.3
