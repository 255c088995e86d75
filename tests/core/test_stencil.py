import numpy as np
import pytest

import rastersar
from rastersar import RasterSARError, Stencil
from tests import dense


def test_weights_lie_as_on_a_map():
    weights = Stencil({(1, -1): 0.5}, radius=2).weights
    assert weights.dims == ("north", "east")
    assert weights.values[3, 3] == weights.sel(east=1, north=-1) == weights.sum() == 0.5


@pytest.mark.parametrize(
    ("weights", "cause"),
    [({(0, 0): 0.1}, "no neighbour"), ({(1, 0): -0.1}, "0 or more"), ({(1, 0): 1}, "at most")],
)
def test_impossible_weights_are_refused(weights, cause):
    with pytest.raises(RasterSARError, match=cause):
        Stencil(weights)


def test_sparse_matrix_equals_one_built_by_loops():
    weights = {(1, 0): 0.4, (-2, 1): 0.2, (0, -1): 0.1}
    cells = np.random.default_rng(0).random((9, 11)) > 0.3
    expected = dense.weights_matrix(weights, cells)[cells.ravel()][:, cells.ravel()]
    np.testing.assert_allclose(Stencil(weights).to_sparse(cells).toarray(), expected)


def test_sparse_matrix_follows_the_row_order_of_a_south_up_stack():
    stack = rastersar.simulate({}, shape=(3, 4)).isel(y=slice(None, None, -1))
    table = stack.to_dataframe().reset_index()
    cell, neighbour = Stencil({(0, 1): 0.5}).to_sparse(stack).nonzero()
    assert len(cell) == 8
    assert (table.y.to_numpy()[neighbour] - table.y.to_numpy()[cell] == 1000).all()
