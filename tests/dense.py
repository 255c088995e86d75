"""The model with plain loops and dense matrices, as an oracle."""

import numpy as np


def weights_matrix(weights, known):
    """A row and a column for every cell. Rows are rescaled to sum to c over the known cells."""
    rows, columns = known.shape
    matrix = np.zeros((known.size, known.size))
    for row, column in np.ndindex(rows, columns):
        for (east, north), weight in weights.items():
            i, j = row - north, column + east
            if 0 <= i < rows and 0 <= j < columns and known[i, j]:
                matrix[row * columns + column, i * columns + j] = weight
    totals = matrix.sum(axis=1, keepdims=True)
    return sum(weights.values()) * matrix / np.where(totals > 0, totals, 1)


def parts(model, stack, known):
    """W, and a + X b with c times the mean added where a cell has no neighbour."""
    matrix = weights_matrix(model.stencil.to_dict(), known)
    slopes = model.coefficients["estimate"]
    source = model.intercept + sum(slopes[name] * stack[name].values for name in slopes.index)
    alone = ~matrix.any(axis=1)
    return matrix, source.ravel() + alone * model.c * model.layers[model.response].mean
