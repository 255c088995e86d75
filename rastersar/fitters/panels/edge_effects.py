"""Large date effects along the edges of a grid that ends.

A cell near such an edge has fewer neighbours to pass a date's effect on to it, and so shows less of
it. The stencil's likelihood knows that. Footprints describe a field without edges, and would take
the pattern for errors, so for them it is estimated and removed first.
"""

import numpy as np

from rastersar.core.arrays import Floats, Raster
from rastersar.core.series import Series, on_date

_DEPTH = 6  # Cells.


def without_edge_effects(response: Raster, date_effects: Floats) -> Raster:
    """`response` is (dates, rows, columns), and has lost its fixed effects."""
    effects = np.nan_to_num(date_effects)
    products, squares = np.zeros((2, *response.shape[1:]))
    own_squares, count = 0.0, 0
    for date, effect in enumerate(effects):
        seen = ~np.isnan(plane := on_date(response, date))
        products[seen] += effect * plane[seen]
        squares[seen] += effect**2
        own_squares, count = own_squares + np.sum(plane[seen] ** 2), count + seen.sum()
    if np.mean(effects**2) * count <= own_squares:  # The pattern is then lost in the rest.
        return response
    # One loading for each side and each distance from it, by least squares on all dates.
    rows, columns = np.indices(squares.shape)
    distances = rows, rows[::-1], columns, columns[:, ::-1]
    near = np.min(distances, axis=0) < _DEPTH
    design = np.array([own[near] == depth for own in distances for depth in range(_DEPTH)], float)
    inner = products[~near].sum() / (squares[~near].sum() or np.inf)
    gram, moment = design * squares[near] @ design.T, design @ (products - inner * squares)[near]
    loadings = np.zeros(squares.shape)
    loadings[near] = np.linalg.lstsq(gram, moment, 1e-10)[0] @ design
    shape = len(effects), squares.shape[0], squares.shape[1]
    return Series(lambda t: on_date(response, t) - effects[t] * (loadings + inner), shape)
