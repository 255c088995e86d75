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

from rastersar.algebra.equation import Equation
from rastersar.core.arrays import Floats, Ints, Mask
from rastersar.covariance.lattice import Neighbourhood, neighbours_of
from rastersar.covariance.vecchia import kriging_systems
from rastersar.fitters.gapfill.kriging import covariances, observed_ranks, spectrum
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

    fields: Floats  # (fields, cells, neighbours): the response, then the regressors.
    noise: Floats
    neighbours: Ints

    def __len__(self) -> int:
        return len(self.neighbours)

    def thinned(self, step: int) -> "_Holes":
        return _Holes(self.fields[:, ::step], self.noise, self.neighbours[::step].copy())

    def run(self, table: Floats, slopes: Floats) -> tuple[float, Floats, Floats]:
        """The mean loss, its gradient along the table, and the slopes that would be best."""
        factors = np.append(1.0, -slopes)
        values = np.tensordot(factors, self.fields, 1)

        def part(span: slice) -> Any:
            near = self.neighbours[span]
            weights, solved = kriging_systems(near, table, self.noise, values[span])
            sd = 1 / weights[:, 0]
            errors = np.einsum("ij,kij->ik", weights, self.fields[:, span]) * sd[:, None]
            lags = np.divmod(near, self.noise.shape[1])
            return errors, sd**2, _gradient(len(table), *lags, weights, solved, errors @ factors)

        half = len(self) // 2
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
    if equation.bounded and len(validation) >= 3 * _FIRST_LOOK:
        # Its own field is the likeliest outcome, and a few of the cells can show that.
        few = validation.thinned(len(validation) // _FIRST_LOOK)
        if _mixture(few, tables, own)[1] < _WORTHWHILE_EACH / 2:
            return own, True
    field, gain = _mixture(validation, tables, own)
    if gain < max(_WORTHWHILE / len(validation), _WORTHWHILE_EACH):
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
    # A round hole leaves data on all sides, which a gap seldom does, so it is a little deeper. A
    # fifth have none, as the fill's last steps are between neighbours.
    holes = np.floor(1.4 * rng.choice(depths, len(places))) * (rng.random(len(places)) > 0.2)
    holes = holes.clip(0, min(far / 2, targets.sum() ** 0.5 / 4)).astype(np.int64)
    search = Neighbourhood(*_NEIGHBOURS, far, far)
    near = neighbours_of(observed_ranks(fields[0]), places, search, holes)
    return _Holes(fields.reshape(len(fields), -1)[:, near], noise, near)


@kernel
def _gradient(
    size: int, rows: Ints, columns: Ints, weights: Floats, solved: Floats, errors: Floats
) -> Floats:
    """Of the Gaussian loss along the table, from the cells' `kriging_systems`.

    With v the `weights` over the cell's own, and u = C^-1 r over the neighbours, a change dC moves
    the variance by v' dC v and the error by -u' dC v.
    """
    gradient, wrap, left = np.zeros((size, size)), size - 1, np.empty(weights.shape[1])
    for cell in range(len(weights)):
        weight, innovation = weights[cell], errors[cell] * weights[cell, 0]
        for a in range(len(weight)):
            left[a] = (1 - innovation**2) / 2 * weight[a] - innovation * solved[cell, a]
            gradient[0, 0] += left[a] * weight[a]
            for b in range(a):
                down, across = rows[cell, a] - rows[cell, b], columns[cell, a] - columns[cell, b]
                gradient[down & wrap, across & wrap] += left[a] * weight[b] + left[b] * weight[a]
    return gradient
