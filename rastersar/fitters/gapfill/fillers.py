"""Two ways to fill a window's gaps: by the model's equation, or by kriging (Cressie 1993)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from scipy import ndimage

from rastersar.algebra.equation import Equation
from rastersar.core.arrays import Floats, Mask, present
from rastersar.fitters.gapfill.covariance import FieldCovariance, fit_covariance
from rastersar.fitters.gapfill.kriging import extrapolated
from rastersar.fitters.gapfill.least_squares import GapSolver
from rastersar.fitters.gapfill.sequential import fill_field

_NOISE_DRAWS = 100
_NOISE_BUDGET = 5_000_000  # Gaps times draws, beyond which there are fewer draws.


@dataclass(frozen=True, eq=False)
class FillSettings:
    """What a fill takes from the model."""

    equation: Equation
    sd: float  # Of the response.
    map_error: float  # The standard error of the predicted map, for a date with no data.
    signed: bool  # Do the response's units allow negative values?
    cell_effects: bool
    format_1: bool  # Its models keep the fill that they had.
    seed: int


@dataclass(frozen=True, eq=False)
class Window:
    """`mean` is the predicted map, and `others` are more regressors, first each cell's level."""

    layers: Floats
    mean: Floats
    others: Sequence[Floats] = ()

    def fields(self, equation: Equation) -> Floats:
        """A covariate or its spread may count otherwise across a gap than between neighbours."""
        regressors = list(self.layers[1:])
        if equation.spreading.any():
            regressors.append(self.mean - equation.own(self.layers[1:]))
        whole = (extrapolated(regressor)[0] for regressor in (*regressors, *self.others))
        return np.array([self.layers[0], *whole])


@dataclass(frozen=True, eq=False)
class EquationFiller:
    """The values that leave the least squared error."""

    equation: Equation
    drawn: bool  # Format 1 simulated the standard errors, and keeps its results.

    def __call__(
        self, window: Window, gaps: Mask, rng: np.random.Generator | None
    ) -> tuple[Floats, Floats]:
        """The values, and with `rng` their standard errors."""
        equation, layers = self.equation, window.layers.copy()
        layers[0][np.isnan(layers[0]) & present(layers[1:])] = equation.centre
        known = ~np.isnan(layers[0] - equation.own(layers[1:]))
        solver = GapSolver(equation, gaps, known, present(layers[1:]))
        errors, draws = layers[0] - equation.fitted(layers), _NOISE_BUDGET // solver.size
        solution = None
        if not (self.drawn and draws >= _NOISE_DRAWS):
            solution = solver.exactly(errors, rng is not None)
        if solution is None:
            sd = (
                solver.standard_deviation(rng, int(np.clip(draws, 20, _NOISE_DRAWS)))
                if rng
                else np.nan
            )
            solution = solver.solve(errors), np.broadcast_to(sd, solver.size)
        return equation.centre + solution[0], equation.variance**0.5 * solution[1]


@dataclass(frozen=True, eq=False)
class KrigingFiller:
    """`field` is of the fields less their `centres`, over their `sizes`."""

    equation: Equation
    field: FieldCovariance
    centres: Floats
    sizes: Floats
    floor: float

    def __call__(
        self, window: Window, gaps: Mask, rng: np.random.Generator | None
    ) -> tuple[Floats, Floats]:
        fields, unit = window.fields(self.equation), self.sizes[0]
        fields -= self.centres[:, None, None]
        fields /= self.sizes[:, None, None]
        trend, noise = np.tensordot(self.field.slopes, fields[1:], 1), extrapolated(window.mean)[1]
        rest, variance = fill_field(fields[0] - trend, gaps, self.field.table, noise / unit**2, rng)
        values = self.centres[0] + unit * (rest + trend)[gaps]
        return values.clip(self.floor), unit * np.sqrt(variance)


Filler: TypeAlias = EquationFiller | KrigingFiller


def choose_filler(
    settings: FillSettings, sample: Window, least: float, rng: np.random.Generator
) -> Filler:
    """Kriging with a broad component. `least` is the lowest observation.

    A lag model that needs none keeps the exact fill of its equation, as does one of format 1.
    """
    equation, layers, unit = settings.equation, sample.layers, settings.sd
    valid, missing = present(layers), np.isnan(layers[0])
    if settings.format_1 or not valid.any():
        return EquationFiller(equation, settings.format_1)
    slopes = [*equation.local, *[1.0] * bool(equation.spreading.any())]
    by_cell = float(settings.cell_effects)
    slopes += [by_cell * (index == 0) for index in range(len(sample.others))]
    fields = sample.fields(equation)
    centres = fields[:, valid].mean(axis=1)
    sizes = np.array([unit, *(layer[valid].std() or 1.0 for layer in fields[1:])])
    fields -= centres[:, None, None]
    fields /= sizes[:, None, None]
    depths = ndimage.distance_transform_edt(missing)[missing & ~np.isnan(sample.mean)]
    field, plain = fit_covariance(
        replace(equation, variance=equation.variance / unit**2),
        fields,
        np.array(slopes) * sizes[1:] / unit,
        extrapolated(sample.mean)[1] / unit**2,
        valid,
        depths if len(depths) else np.ones(1),
        rng,
    )
    if plain and equation.bounded:
        return EquationFiller(equation, False)
    floor = -np.inf if settings.signed or least < 0 else 0.0
    return KrigingFiller(equation, field, centres, sizes, floor)
