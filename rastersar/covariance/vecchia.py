"""Correlated errors, as a regression of each on a few neighbours (Vecchia 1988).

What that regression leaves of an error, over its standard deviation, is the error's innovation. If
each error has only earlier ones as neighbours, the innovations are independent.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from rastersar.core.arrays import Floats, Ints
from rastersar.runtime.jit import inner, kernel
from rastersar.runtime.parallel import ordered_map

T = TypeVar("T")

_BATCH = 32  # Cells whose small systems are solved side by side, so that the loops vectorise.
_JITTER = 1e-12  # Of a variance. It keeps those systems positive definite.
_BAND = 3200  # Rows.
_WORTH_THREADS = 600_000  # Values.


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """A row's innovation is its `weights` times the values at its `neighbours`.

    A row of `neighbours` starts with the row's own place, and is padded with it, at a weight of 0.
    """

    neighbours: Ints
    weights: Floats

    @classmethod
    def on_grid(cls, neighbours: Ints, table: Floats, noise: Floats) -> "ErrorModel":
        """A stationary field plus independent `noise`, a plane of variances that places index.

        `table` has the field's covariances over the lags of a torus, whose side is a power of two.
        """
        return cls(neighbours, kriging_systems(neighbours, table, noise, np.empty((0, 0)))[0])

    def scaled(self, sd: Floats | float) -> "ErrorModel":
        """With innovations that are `sd` times as large."""
        return ErrorModel(self.neighbours, self.weights / np.reshape(sd, (-1, 1)))

    def whiten(self, values: Any) -> Any:
        """The innovations of (places, fields), in float32."""
        values = np.ascontiguousarray(values, np.float32)
        white = np.zeros((len(self.weights), values.shape[1]), np.float32)

        def work(rows: slice) -> None:
            _innovations(values, self.neighbours[rows], self.weights[rows], white[rows])

        list(by_rows(work, white.shape))
        return white

    def transposed(self, white: Floats) -> Floats:
        """The transpose of `whiten`, if every place has a row. Both in turn are the precision."""
        count, most = self.neighbours.shape
        parts = self.weights.ravel(), self.neighbours.ravel(), most * np.arange(count + 1)
        return np.asarray(sparse.csc_array(parts, (count, count)) @ white)

    def leave_one_out(self, values: Floats) -> Floats:
        """Each row's value less its prediction from the neighbours alone."""
        weighted = np.einsum("ij,ij->i", self.weights, values[self.neighbours])
        return np.asarray(weighted / self.weights[:, 0])

    def condition(self, values: Floats, gap_at: Any, draws: Any) -> Floats:
        """Predict each row's value in turn, in place. Returns the variances of the predictions.

        `gap_at` gives each place's row of `draws`, or -1 if it is observed. Those of these rows
        hold white noise, and become draws of the prediction's error. They stand for what a gap
        takes over from the gaps before it; the rest of its variance is exact.
        """
        return _condition(self.neighbours, self.weights, values, gap_at, draws)


def by_rows(work: Callable[[slice], T], shape: tuple[int, ...]) -> Iterator[T]:
    """Over bands of an array's rows, on threads if it is large. The bands are always the same."""
    bands = [slice(top, top + _BAND) for top in range(0, shape[0], _BAND)]
    return ordered_map(work, bands, None if np.prod(shape) > _WORTH_THREADS else 1)


@kernel
def kriging_systems(
    neighbours: Ints, table: Floats, noise: Floats, values: Floats
) -> tuple[Floats, Floats]:
    """The weights of `ErrorModel.on_grid`, and each row's C^-1 `values`, if there are any.

    C is the covariance among a row's neighbours, and `values` are laid out as `neighbours` are. The
    weights are the last row of the inverse Cholesky factor, with the row's own place put last.
    """
    most, width, wrap = neighbours.shape[1], noise.shape[1], len(table) - 1
    weights, solved = np.zeros(neighbours.shape), np.zeros(values.shape)
    factor = np.empty((most, most, _BATCH))
    side, used = np.empty((most, _BATCH)), np.empty((most, _BATCH))
    down, across = np.empty((most, _BATCH), np.int64), np.empty((most, _BATCH), np.int64)
    for start in range(0, len(neighbours), _BATCH):
        lanes, size = min(_BATCH, len(neighbours) - start), 1
        for row in range(start, start + lanes):
            while size < most and neighbours[row, size] != neighbours[row, 0]:
                size += 1
        for lane in range(_BATCH):
            places = neighbours[start + min(lane, lanes - 1)]
            for a in range(size):
                i, j = divmod(places[size - 1 - a], width)
                down[a, lane], across[a, lane] = i, j
                used[a, lane] = a == size - 1 or places[size - 1 - a] != places[0]
                factor[a, a, lane] = (table[0, 0] + noise[i, j]) * (1 + _JITTER)
        for a in range(size):
            for b in range(a):
                for lane in range(_BATCH):
                    i, j = down[a, lane] - down[b, lane], across[a, lane] - across[b, lane]
                    covariance = table[np.uint64(i & wrap), np.uint64(j & wrap)]
                    factor[a, b, lane] = covariance * used[a, lane] * used[b, lane]
        _factorise(factor, size, _JITTER * table[0, 0])
        side[:size] = 0.0
        side[size - 1] = 1.0
        _back_substitute(factor, size, side, weights[start : start + lanes])
        if len(values):
            side[size - 1] = 0.0
            for a in range(size - 1):
                for lane in range(_BATCH):
                    row = start + min(lane, lanes - 1)
                    side[a, lane] = used[a, lane] * values[row, size - 1 - a]
                for k in range(a):
                    for lane in range(_BATCH):
                        side[a, lane] -= factor[a, k, lane] * side[k, lane]
                for lane in range(_BATCH):
                    side[a, lane] *= factor[a, a, lane]
            _back_substitute(factor, size, side, solved[start : start + lanes])
    return weights, solved


@inner
def _factorise(factor: Floats, size: int, least: float) -> None:
    """Cholesky's, of each lane's lower triangle, in place. The diagonal is kept as its inverse."""
    rest = np.empty(_BATCH)
    for a in range(size):
        for b in range(a + 1):
            rest[:] = 0.0
            for k in range(b):
                for lane in range(_BATCH):
                    rest[lane] += factor[a, k, lane] * factor[b, k, lane]
            for lane in range(_BATCH if b < a else 0):
                factor[a, b, lane] = (factor[a, b, lane] - rest[lane]) * factor[b, b, lane]
        for lane in range(_BATCH):
            factor[a, a, lane] = 1 / np.sqrt(max(factor[a, a, lane] - rest[lane], least))


@inner
def _back_substitute(factor: Floats, size: int, side: Floats, rows: Floats) -> None:
    """Solve with the transposed factor, and give each lane's solution to its row, last first."""
    for a in range(size - 1, -1, -1):
        for k in range(a + 1, size):
            for lane in range(_BATCH):
                side[a, lane] -= factor[k, a, lane] * side[k, lane]
        for lane in range(_BATCH):
            side[a, lane] *= factor[a, a, lane]
        for lane in range(len(rows)):
            rows[lane, size - 1 - a] = side[a, lane]


@kernel
def _innovations(values: Any, neighbours: Ints, weights: Floats, out: Any) -> None:
    for row in range(len(neighbours)):
        own, total, fields = np.uint64(neighbours[row, 0]), weights[row, 0], values.shape[1]
        for k in range(1, neighbours.shape[1]):  # Differences lose less to rounding.
            other, weight = np.uint64(neighbours[row, k]), np.float32(weights[row, k])
            if other == own:
                break
            total += weights[row, k]
            for field in range(fields):
                out[row, field] += weight * (values[other, field] - values[own, field])
        for field in range(fields):
            out[row, field] += np.float32(total) * values[own, field]


@kernel
def _condition(
    neighbours: Ints, weights: Floats, values: Floats, gap_at: Any, draws: Any
) -> Floats:
    count = draws.shape[1]
    variances, passed = np.empty(len(neighbours)), np.empty(count)
    for row in range(len(neighbours)):
        place, sd, value = neighbours[row, 0], 1 / weights[row, 0], 0.0
        passed[:] = 0.0
        for k in range(1, neighbours.shape[1]):
            other, weight = neighbours[row, k], -sd * weights[row, k]
            if other == place:
                break
            value += weight * values[other]
            if gap_at[other] >= 0:
                earlier = draws[gap_at[other]]
                for d in range(count):
                    passed[d] += weight * earlier[d]
        values[place], variances[row], drawn = value, sd * sd, draws[gap_at[place]]
        for d in range(count):
            variances[row] += passed[d] ** 2 / count
            drawn[d] = passed[d] + sd * drawn[d]
    return variances
