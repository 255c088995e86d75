import numpy as np

from benchmarks.experiments import patches
from rastersar.fitters.cross_products import block_products, products_by_shifts


def test_products_by_shifts_equal_the_plain_ones():
    tile = np.random.default_rng(0).normal(size=(3, 44, 54))
    usable, rows = ~patches((40, 50), 0.3, 3, 0), range(7, 47)
    plain = block_products(tile, usable, np.array(list(np.ndindex(3, 5, 5))), 16, rows)
    found = products_by_shifts(tile, usable, 5, 16, rows)
    assert set(found) == set(plain)
    np.testing.assert_allclose([found[place] for place in plain], list(plain.values()), atol=1e-9)
