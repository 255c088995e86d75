"""The covariance with which to fill gaps: the stencil's field, plus broader ones.

A stencil is fitted to neighbours, and says little about cells 50 steps away. So fields of several
ranges are mixed in, each with the spectrum of Whittle (1954). Their variances are those that best
predict observed cells across holes as deep as the real gaps, by the Gaussian log score. The result
is a (size, size) table of covariances over the lags of a torus.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from rastersar.algebra.active_set import solve_factored
from rastersar.algebra.equation import Equation
from rastersar.core.arrays import Floats, Ints, Mask
from rastersar.fitters.gapfill.kriging import (
    ABSENT,
    SECTORS,
    Neighbourhood,
    covariances,
    kriging_weights,
    nearest_known,
    search_order,
    spectrum,
)
from rastersar.runtime.jit import kernel
from rastersar.runtime.parallel import ordered_map
from rastersar.runtime.progress import track

_TARGETS = 3000, 12_000  # Between these, one for each gap.
_FIRST_LOOK = 2000
_NEIGHBOURS = 3, 2  # Dense and sparse, in each sector.
_STEPS = 10, 20  # Of the optimiser, before each update of the slopes.
_RANGES = (1.5, 4, 10, 25, 64)  # Of the broad fields, in cells.
_STRETCHED = (4, 20)  # The ranges that also come drawn out along each of four axes.
_DAMPINGS = (0.98, 0.8)  # Of W and M: the stencil's shape, with a shorter memory.
_WORTHWHILE = 40.0  # Of log-likelihood in all, and
_WORTHWHILE_EACH = 0.015  # for each target. With less, the model's own field stays.


@dataclass(frozen=True)
class FieldCovariance:
    """`table` holds the covariances of the response less `slopes` times the regressors."""

    table: Floats
    slopes: Floats


@dataclass(frozen=True)
class _Holes:
    """Observed cells, each with the neighbours that a hole around it leaves."""

    fields: Floats  # The response, then the regressors.
    noise: Floats
    cells: Ints
    neighbours: Ints
    counts: Ints

    def thinned(self, step: int) -> "_Holes":
        cells, neighbours, counts = (
            a[::step].copy() for a in (self.cells, self.neighbours, self.counts)
        )
        return replace(self, cells=cells, neighbours=neighbours, counts=counts)

    def run(self, table: Floats, slopes: Floats) -> tuple[float, Floats, Floats]:
        """The mean loss, its gradient along the table, and the slopes that would be best."""
        factors = np.append(1.0, -slopes)

        def part(span: slice) -> Any:
            chosen = self.cells[span], self.neighbours[span], self.counts[span]
            return _across_holes(table, self.noise, self.fields, factors, *chosen)

        half = len(self.cells) // 2
        one, other = ordered_map(part, [slice(half), slice(half, None)], None)
        errors, variances = (np.concatenate([one[k], other[k]]) for k in (0, 1))
        loss = np.mean(np.log(variances) + (errors @ factors) ** 2 / variances) / 2
        gram = errors.T / variances @ errors
        # A regressor that kriging all but removes, such as latitude, stays near 0.
        best = np.linalg.solve(gram[1:, 1:] + np.eye(len(slopes)), gram[1:, 0])
        return float(loss), (one[2] + other[2]) / len(errors), best


def fit_covariance(
    equation: Equation,
    fields: Floats,
    slopes: Floats,
    noise: Floats,
    targets: Mask,
    depths: Floats,
    rng: np.random.Generator,
) -> tuple[FieldCovariance, bool]:
    """The field, and whether it is the equation's own, which has these `slopes`.

    `fields` are the response and the regressors, centred and of about unit size, as is the
    equation's variance. `depths` are the distances of the gaps from the nearest observed cell.
    """
    far = int(np.clip(2 ** np.ceil(np.log2(4 * np.quantile(depths, 0.99))), 32, 128))
    tables = _components(equation, 4 * far)
    own = FieldCovariance(equation.variance * tables[0], slopes)
    if targets.sum() < 50:
        return own, True
    validation = _holes(fields, noise, targets, depths, far, rng)
    if equation.bounded and len(validation.cells) >= 3 * _FIRST_LOOK:
        # Its own field is the likeliest outcome, and a few of the cells can show that.
        few = validation.thinned(len(validation.cells) // _FIRST_LOOK)
        if _mixture(few, tables, own)[1] < _WORTHWHILE_EACH / 2:
            return own, True
    field, gain = _mixture(validation, tables, own)
    if gain < max(_WORTHWHILE / len(validation.cells), _WORTHWHILE_EACH):
        return own, True
    return field, False


def _mixture(
    validation: _Holes, tables: Floats, own: FieldCovariance
) -> tuple[FieldCovariance, float]:
    """The best one, and by how much its loss is below that of the equation's `own` field."""
    before, _, slopes = validation.run(own.table, own.slopes)
    # Each starts with a part of the variance between neighbours, and none with much at a distance.
    near = tables[:, 0, 0] - (tables[:, 0, 1] + tables[:, 1, 0]) / 2
    variance = own.table[0, 0] / tables[0, 0, 0]
    start = np.minimum(variance * near[0] / near, 1 / tables[:, 0, 0]) / len(tables)
    flat, logs = tables.reshape(len(tables), -1), np.log(start)

    def loss(logs: Floats) -> tuple[float, Floats]:
        value, gradient, _ = validation.run((np.exp(logs) @ flat).reshape(tables.shape[1:]), slopes)
        return value, flat @ gradient.ravel() * np.exp(logs)

    bounds = np.column_stack([logs - 12, logs + 8])
    for steps in track(_STEPS, "Learning the pattern of the field", len(_STEPS)):
        options = {"maxfun": steps, "ftol": 1e-5}
        logs = scipy.optimize.minimize(loss, logs, jac=True, bounds=bounds, options=options).x
        table = (np.exp(logs) @ flat).reshape(tables.shape[1:])
        after, _, slopes = validation.run(table, slopes)
    return FieldCovariance(table, slopes), before - after


def _components(equation: Equation, size: int) -> Floats:
    """Covariance tables, the stencil's first. A broad spectrum is 1 / (k + omega**2)**2."""
    spectra = []
    for gain in (1, *_DAMPINGS):
        error_weights = gain * equation.error_weights[0], gain * equation.error_weights[1]
        damped = replace(equation, kernel=gain * equation.kernel, error_weights=error_weights)
        spectra.append(spectrum(damped.whitening(), size))
    v, u = 2 * np.pi * np.fft.fftfreq(size)[:, None], 2 * np.pi * np.fft.rfftfreq(size)
    round_ = 4 - 2 * np.cos(u) - 2 * np.cos(v)
    spectra += [1 / (reach**-2.0 + round_) ** 2 for reach in _RANGES]
    for along in (
        2 - 2 * np.cos(u + 0 * v),
        2 - 2 * np.cos(v + 0 * u),
        1 - np.cos(u + v),
        1 - np.cos(u - v),
    ):
        spectra += [1 / (reach**-2.0 + round_ / 4 + 4 * along) ** 2 for reach in _STRETCHED]
    return np.array([covariances(power) for power in (*spectra, np.ones_like(round_))])


def _holes(
    fields: Floats, noise: Floats, targets: Mask, depths: Floats, far: int, rng: np.random.Generator
) -> _Holes:
    places, count = np.flatnonzero(targets), int(np.clip(len(depths), *_TARGETS))
    places = np.sort(rng.choice(places, min(len(places), count), replace=False))
    cells = np.column_stack(np.unravel_index(places, targets.shape))
    # A round hole leaves data on all sides, which a gap seldom does, so it is a little deeper. A
    # fifth have none, as the fill's last steps are between neighbours.
    holes = np.floor(1.4 * rng.choice(depths, len(cells))) * (rng.random(len(cells)) > 0.2)
    holes = holes.clip(0, min(far / 2, targets.sum() ** 0.5 / 4)).astype(np.int64)
    rank = np.where(np.isnan(fields[0]), ABSENT, 0).astype(np.int8)
    search = Neighbourhood(*_NEIGHBOURS, far)
    neighbours = np.empty((len(cells), 2, SECTORS * (search.dense + search.sparse)), np.int64)
    counts = [
        nearest_known(rank, i, j, hole, search_order(far), search, into)
        for (i, j), hole, into in zip(cells, holes, neighbours, strict=True)
    ]
    return _Holes(fields, noise, cells, neighbours, np.array(counts))


@kernel
def _across_holes(
    table: Floats,
    noise: Floats,
    fields: Floats,
    factors: Floats,
    cells: Ints,
    neighbours: Ints,
    counts: Ints,
) -> tuple[Floats, Floats, Floats]:
    """Each field's error and its variance, and the gradient of the Gaussian loss along the table.

    With v = (1, -weights) and u = C^-1 r over the neighbours, a change dC moves the variance by
    v' dC v and the error by -u' dC v.
    """
    most, wrap = neighbours.shape[2], len(table) - 1
    work, u = np.empty((3, most, most)), np.empty(most)
    errors, variances = np.empty((len(cells), len(fields))), np.empty(len(cells))
    gradient = np.zeros(table.shape)
    for index in range(len(cells)):
        i, j, near, count = cells[index, 0], cells[index, 1], neighbours[index], counts[index]
        variance = variances[index] = kriging_weights(table, noise, i, j, near, count, work)
        weights, error = work[2, 0], 0.0
        u[:] = 0.0
        for k in range(len(fields)):
            errors[index, k] = fields[k, i, j]
            for a in range(count):
                errors[index, k] -= weights[a] * fields[k, near[0, a], near[1, a]]
                u[a] += factors[k] * fields[k, near[0, a], near[1, a]]
            error += factors[k] * errors[index, k]
        solve_factored(work[1], count, u)
        wider = (1 - error * error / variance) / (2 * variance)
        gradient[0, 0] += wider
        for a in range(count):
            u[a] = -wider * weights[a] - error / variance * u[a]
            gradient[0, 0] -= u[a] * weights[a]
            gradient[(near[0, a] - i) & wrap, (near[1, a] - j) & wrap] += u[a] - wider * weights[a]
            for b in range(a):
                down, across = (near[0, a] - near[0, b]) & wrap, (near[1, a] - near[1, b]) & wrap
                gradient[down, across] -= u[a] * weights[b] + u[b] * weights[a]
    return errors, variances, gradient
