import numpy as np
import pytest
from scipy import sparse
from scipy.sparse import linalg

from benchmarks.experiments import STENCILS, patches
from rastersar import Stencil
from rastersar.algebra import solvers
from rastersar.algebra.equation import Equation
from rastersar.algebra.solvers import LagSolver
from rastersar.core.stencil import kernel_of
from rastersar.fitters.gapfill import least_squares
from tests import dense

SHAPES = [STENCILS[6], {(1, 0): 0.45, (1, -1): 0.45}, {(3, 0): 0.45, (-3, 1): 0.45}]


def scaled(weights, c):
    return Stencil({offset: weight * c / 0.9 for offset, weight in weights.items()})


@pytest.fixture(autouse=True)
def as_on_a_large_grid(monkeypatch):
    for module in (solvers, least_squares):
        monkeypatch.setattr(module, "DIRECT_ENTRIES", 0)


@pytest.mark.parametrize("c", [0.9, 0.99, 0.9999])
@pytest.mark.parametrize("weights", SHAPES)
def test_multigrid_solve_equals_a_direct_one(weights, c):
    stencil, cells = scaled(weights, c), ~patches((90, 100), 0.25, 5, 0)
    source = np.random.default_rng(0).normal(size=cells.shape)
    system = sparse.csc_array(sparse.eye_array(cells.sum()) - stencil.to_sparse(cells))
    expected = linalg.spsolve(system, source[cells])
    found = solvers.LagSolver(kernel_of(stencil), cells).solve(source)[cells]
    np.testing.assert_allclose(found, expected, atol=1e-6 * np.abs(expected).max())


@pytest.mark.parametrize("weights", SHAPES)
def test_large_gap_equals_a_direct_least_squares_solve(weights):
    stencil, cells = scaled(weights, 0.99), np.ones((90, 100), bool)
    gaps, errors = (
        patches(cells.shape, 0.4, 12, 0),
        np.random.default_rng(0).normal(size=cells.shape),
    )
    columns = sparse.csc_array(sparse.eye_array(cells.size) - stencil.to_sparse(cells))[
        :, gaps.ravel()
    ]
    expected = linalg.spsolve(columns.T @ columns, -columns.T @ errors.ravel())
    equation = Equation(kernel_of(stencil), (0, 0), 0, 0, *np.empty((3, 0)), True)
    found = least_squares.GapSolver(equation, gaps, cells, cells).solve(errors)
    np.testing.assert_allclose(found, expected, atol=1e-5 * np.abs(expected).max())


@pytest.mark.parametrize("transposed", [False, True])
def test_a_rough_solve_errs_by_little_of_its_distance_from_the_start(transposed):
    cells = ~patches((70, 80), 0.1, 8, 0)
    b = np.random.default_rng(0).normal(1000, 1, cells.shape)
    solver = LagSolver(kernel_of(scaled(SHAPES[1], 0.9)), cells, transposed=transposed)
    other = scaled(SHAPES[1], 0.9001)
    system = sparse.eye_array(cells.sum()) - other.to_sparse(cells)
    expected = linalg.spsolve(sparse.csc_array(system.T if transposed else system), b[cells])
    start = solver.solve(b)
    found = solver.solve(b, kernel_of(other), solvers.ROUGH, start)[cells]
    assert np.linalg.norm(found - expected) < 0.05 * np.linalg.norm(start[cells] - expected)


def test_simulated_errors_of_gaps_are_those_of_the_exact_solve():
    cells, gaps = np.ones((30, 30), bool), patches((30, 30), 0.2, 3, 0)
    equation = Equation(kernel_of(scaled(SHAPES[1], 0.9)), (0, 0), 0, 0, *np.empty((3, 0)), True)
    solver = least_squares.GapSolver(equation, gaps, cells, cells)
    drawn = solver.standard_deviation(np.random.default_rng(0), 200)
    np.testing.assert_allclose(drawn, solver.exactly(np.zeros(cells.shape), True)[1], rtol=0.2)


@pytest.mark.parametrize("side", [20, 45])  # By the matrix, and by the torus.
def test_the_transposed_solve_equals_a_dense_one_along_a_coast(side):
    weights, rng = {(1, 0): 0.6, (0, 2): 0.3, (-1, -1): 0.09}, np.random.default_rng(0)
    cells, b = ~patches((side, side), 0.2, 4, 0), rng.normal(size=(side, side))
    matrix = dense.weights_matrix(weights, cells)[np.ix_(cells.ravel(), cells.ravel())]
    solver = LagSolver(kernel_of(Stencil(weights)), cells, transposed=True)
    expected = np.linalg.solve(np.eye(len(matrix)) - matrix.T, b[cells])
    np.testing.assert_allclose(solver.solve(b)[cells], expected, atol=1e-6)


def test_a_solver_takes_a_stencil_that_is_far_from_its_own():
    weights, rng = {(2, 1): 0.9, (-1, 3): 0.0999}, np.random.default_rng(0)
    cells, b = ~patches((45, 45), 0.3, 2, 0), rng.normal(size=(45, 45))
    matrix = dense.weights_matrix(weights, cells)[np.ix_(cells.ravel(), cells.ravel())]
    solver = LagSolver(kernel_of(Stencil({(-3, 0): 0.7, (0, -1): 0.299})), cells)
    found = solver.solve(b, kernel_of(Stencil(weights)), 1e-9, solver.solve(b))
    expected = np.linalg.solve(np.eye(len(matrix)) - matrix, b[cells])
    np.testing.assert_allclose(found[cells], expected, atol=1e-5 * np.abs(expected).max())
