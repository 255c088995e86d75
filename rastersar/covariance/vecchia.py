"""Correlated errors, as a regression of each on a few neighbours (Vecchia 1988).

What that regression leaves of an error, over its standard deviation, is the error's innovation. If
each error has only earlier ones as neighbours, the innovations are independent.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from rastersar.core.arrays import Floats, Ints
from rastersar.runtime.jit import inner, kernel
from rastersar.runtime.parallel import ordered_map

T = TypeVar("T")

_LANES = 64  # Cells whose small systems are solved side by side, so that the loops vectorise.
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

        def work(rows: slice) -> Floats:
            return kriging_systems(neighbours[rows], table, noise, np.empty((0, 0)))[0]

        count, most = neighbours.shape
        return cls(neighbours, np.vstack(list(by_rows(work, (count, most, most)))))

    def __getitem__(self, rows: slice | Ints) -> "ErrorModel":
        """For the innovations of these rows alone."""
        return ErrorModel(self.neighbours[rows], self.weights[rows])

    def scaled(self, sd: Floats | float) -> "ErrorModel":
        """With innovations that are `sd` times as large."""
        return ErrorModel(self.neighbours, self.weights / np.reshape(sd, (-1, 1)))

    def whiten(self, values: Any) -> Any:
        """The innovations of (places, fields), in float32."""
        values = side_by_side([values], np.float32)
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


def side_by_side(parts: Sequence[Any], kind: type) -> Any:
    """As `np.hstack`, in row order. By bands it is far faster for parts in column order."""
    if len(parts) == 1 and parts[0].flags.c_contiguous and parts[0].dtype == kind:
        return parts[0]
    whole: Any = np.empty((len(parts[0]), sum(part.shape[1] for part in parts)), kind)

    def work(rows: slice) -> None:
        np.concatenate([part[rows] for part in parts], 1, whole[rows])

    list(by_rows(work, whole.shape))
    return whole


def kriging_systems(
    neighbours: Ints, table: Floats, noise: Floats, values: Floats
) -> tuple[Floats, Floats]:
    """The weights of `ErrorModel.on_grid`, and each row's C^-1 `values`, if there are any.

    C is the covariance among a row's neighbours, and `values` are laid out as `neighbours` are. The
    weights are the last row of the inverse Cholesky factor, with the row's own place put last.
    """
    weights, solved = np.zeros(neighbours.shape), np.zeros(values.shape)
    most = neighbours.shape[1]
    work = np.empty((most + 2, most, _LANES)), np.empty((2, most, _LANES), np.int32)
    _solve_systems(neighbours, table, noise, values, *work, weights, solved)
    return weights, solved


@kernel
def _solve_systems(
    neighbours: Ints,
    table: Floats,
    noise: Floats,
    values: Floats,
    factor: Floats,
    cells: Any,
    weights: Floats,
    solved: Floats,
) -> None:
    """`factor` and `cells` are room to work in. Their last axis has a lane for each of some rows.

    Cholesky's factor is built row by row. Two more planes hold a right-hand side and a mask.
    """
    (_, most, lanes), wrap = factor.shape, len(table) - 1
    side, used, least = factor[most], factor[most + 1], _JITTER * table[0, 0]
    for start in range(0, len(neighbours), lanes):
        stop, size = min(start + lanes, len(neighbours)), 1
        for row in range(start, stop):
            while size < most and neighbours[row, size] != neighbours[row, 0]:
                size += 1
        for lane in range(lanes):
            places = neighbours[min(start + lane, stop - 1)]
            for a in range(size):
                i, j = divmod(np.uint32(places[size - 1 - a]), np.uint32(noise.shape[1]))
                cells[0, a, lane], cells[1, a, lane] = i, j
                used[a, lane] = a == size - 1 or places[size - 1 - a] != places[0]
                factor[a, a, lane] = (table[0, 0] + noise[i, j]) * (1 + _JITTER)
                side[a, lane] = a == size - 1
        for a in range(size):
            for b in range(a):
                for lane in range(lanes):
                    i = (cells[0, a, lane] - cells[0, b, lane]) & wrap
                    j = (cells[1, a, lane] - cells[1, b, lane]) & wrap
                    covariance = table[np.uint64(i), np.uint64(j)]
                    factor[a, b, lane] = covariance * used[a, lane] * used[b, lane]
            _eliminate(factor, factor[a], a)
            for k in range(a):
                for lane in range(lanes):
                    factor[a, a, lane] -= factor[a, k, lane] * factor[a, k, lane]
            for lane in range(lanes):
                factor[a, a, lane] = 1 / np.sqrt(max(factor[a, a, lane], least))
        _back_substitute(factor, size, side, weights[start:stop])
        if len(values):
            for lane in range(lanes):
                for a in range(size):
                    side[a, lane] = (
                        used[a, lane] * values[min(start + lane, stop - 1), size - 1 - a]
                    )
                side[size - 1, lane] = 0.0
            _eliminate(factor, side, size - 1)
            _back_substitute(factor, size, side, solved[start:stop])


@inner
def _eliminate(factor: Floats, side: Floats, size: int) -> None:
    """Solve with the factor's first rows, in place. Its diagonal is kept as its inverse."""
    lanes = side.shape[1]
    for a in range(size):
        row = factor[a]
        for k in range(0, a - 3, 4):  # Four at once spare most loads and stores.
            for lane in range(lanes):
                side[a, lane] -= (
                    row[k, lane] * side[k, lane]
                    + row[k + 1, lane] * side[k + 1, lane]
                    + row[k + 2, lane] * side[k + 2, lane]
                    + row[k + 3, lane] * side[k + 3, lane]
                )
        for k in range(a - a % 4, a):
            for lane in range(lanes):
                side[a, lane] -= row[k, lane] * side[k, lane]
        for lane in range(lanes):
            side[a, lane] *= row[a, lane]


@inner
def _back_substitute(factor: Floats, size: int, side: Floats, rows: Floats) -> None:
    """Solve with the transposed factor, and give each lane's solution to its row, last first."""
    for a in range(size - 1, -1, -1):
        for k in range(a + 1, size):
            for lane in range(side.shape[1]):
                side[a, lane] -= factor[k, a, lane] * side[k, lane]
        for lane in range(side.shape[1]):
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
