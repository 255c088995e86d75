import numpy as np
from scipy import sparse

from benchmarks.experiments import STENCILS, patches
from rastersar import Stencil
from rastersar.fitters.gapfill.banded import solve_banded


def test_banded_solve_and_variances_equal_dense_algebra():
    gaps = patches((40, 50), 0.3, 3, 0)
    columns = (sparse.eye_array(2000) - Stencil(STENCILS[6]).to_sparse(gaps | True)).tocsc()[
        :, gaps.ravel()
    ]
    matrix, b = sparse.csr_array(columns.T @ columns), np.arange(600.0)
    inverse = np.linalg.inv(matrix.toarray())
    np.testing.assert_allclose(solve_banded(matrix, b, True), [inverse @ b, inverse.diagonal()])
