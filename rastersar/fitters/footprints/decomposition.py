"""The `auto` form: take the footprints from the response, and fit a stencil to the rest.

`decompose` runs `estimator.py` on a sample of the (rows, columns) layers, and `verdict.py` on its
draws. A covariate that spreads through the errors' own stencil, as in Merk and Otto (2022), is then
handed back to the stencil's likelihood.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rastersar.algebra.equation import Equation
from rastersar.core.arrays import Floats, Raster
from rastersar.core.options import FitOptions
from rastersar.core.series import as_array
from rastersar.core.tiles import Tiles
from rastersar.errors import RasterSARError
from rastersar.fitters.dispatch import estimate, estimate_within_reach
from rastersar.fitters.footprints.bends import Bendable, in_own_units
from rastersar.fitters.footprints.estimator import KernelFit, estimate_kernels
from rastersar.fitters.footprints.lists import fit_with_lists
from rastersar.fitters.footprints.pieces import sample_of
from rastersar.fitters.footprints.plain_fit import shrinkage
from rastersar.fitters.footprints.shared_stencil import (
    PROHIBITIVE_PENALTY,
    following_stencil,
    heteroskedasticity_penalty,
    shared_stencil_penalty,
)
from rastersar.fitters.footprints.verdict import footprints_of
from rastersar.fitters.likelihood.mirror_test import shows_direction
from rastersar.fitters.panels.fixed_effects import Effects, effects_of
from rastersar.fitters.problem import Estimate, Problem, Scaling, pose
from rastersar.runtime.progress import shown_by
from rastersar.terms.footprint import Footprint, contribution
from rastersar.terms.ground import Ground
from rastersar.terms.sources import Beyond, Source
from rastersar.terms.strengths import Strengths

_TRIAL_SIDE = 400  # Of the window on which a shared stencil is tried, in a larger grid.


@dataclass(frozen=True, eq=False)
class Decomposition:
    """Covariates are counted from 0. Each has one of the `footprints`, or shares the stencil.

    `applied` is the problem's layers, with its `contribution` in place of each covariate that has
    a footprint. `rest` is the response less those, and the covariates that share the stencil.
    """

    problem: Problem
    sources: list[Source]
    footprints: dict[int, Footprint]
    applied: Tiles
    rest: Problem
    diagnostics: dict[str, float] = field(default_factory=dict)  # Of the footprints' sampler.
    curve_probabilities: dict[int, float] = field(default_factory=dict)  # Of those that may bend.
    # In a panel, for each covariate that bends: those of the response and of its contribution.
    effects: dict[int, Effects] = field(default_factory=dict)

    @property
    def shared(self) -> list[int]:
        return [k for k in range(self.problem.covariates) if k not in self.footprints]

    @property
    def scaling(self) -> Scaling:
        """That of `whole`."""
        own = self.problem.scaling
        return Scaling(np.r_[self.rest.scaling.mean[0], own.mean[1:]], own.sd)

    def whole(self, fit: Estimate) -> Estimate:
        """A `fit` of `rest`, with each footprint's total as the g of its covariate."""
        if not self.footprints:
            return fit
        rows, sd = fit.parameters.followed_by(fit.replicates), self.problem.scaling.sd
        slopes, local = np.empty((2, len(rows), self.problem.covariates))
        slopes[:, self.shared], local[:, self.shared] = rows.slopes, rows.local
        for k, footprint in self.footprints.items():
            first, draws = np.split(footprint.kernels.totals * sd[1 + k] / sd[0], [1])
            slopes[:, k] = local[:, k] = np.r_[first, np.resize(draws, len(fit.replicates))]
        rows = replace(rows, slopes=slopes, local=local)
        fit = replace(fit, cells=self.problem.cells, diagnostics=fit.diagnostics | self.diagnostics)
        return replace(fit, parameters=rows[0], replicates=rows[1:])

    def equation(self, fit: Estimate) -> Equation:
        """Of a `whole` fit, for the `applied` layers."""
        equation = self.scaling.equation(fit.parameters, fit.variance)
        return equation.with_contributions(list(self.footprints))


def decompose(
    problem: Problem,
    beyond: Sequence[Beyond | None],
    bendable: Mapping[int, Bendable],
    lists: Mapping[int, Strengths],
    ground: Ground,
    options: FitOptions,
) -> Decomposition:
    """`beyond` is what is known of each covariate outside the area."""
    response, *rasters = problem.tiles.rasters
    sources = [Source(*pair) for pair in zip(rasters, beyond, strict=True)]
    if options.form != "auto" or not sources:
        return Decomposition(problem, sources, {}, problem.tiles, problem)
    rng = np.random.default_rng(options.seed)

    def kernels_of(layers: Sequence[Source]) -> KernelFit:
        sample = sample_of(response, layers, problem.scaling)
        bases = {k: own.basis(sample, k) for k, own in bendable.items()}
        return estimate_kernels(sample, ground, bases, rng)

    fit, weighed = fit_with_lists(kernels_of, sources, lists, problem.scaling.sd[1:], options.seed)
    found, weights = footprints_of(fit, rng)
    shifts = shrinkage(fit, [footprint.estimate for footprint in found])
    shifted = [own.with_estimate(shift=shift) for own, shift in zip(found, shifts, strict=True)]
    footprints = dict(enumerate(in_own_units(shifted, weights, bendable, problem.scaling)))
    footprints |= {k: own.applied_to(footprints[k]) for k, own in weighed.items()}
    parts, effects = dict[int, Raster](), dict[int, Effects]()
    for k, own in footprints.items():
        source = bendable[k].source if own.curve else sources[k]
        parts[k] = _kept(contribution(source, own, ground, problem.scaling.mean[1 + k]))
        if own.curve and problem.tiles.dates:  # A curve acts before the fixed effects go.
            layers = Tiles([bendable[k].response.raster, parts[k]])
            effects[k] = effects_of(layers, problem.fixed)[0]
            parts[k] = _kept(effects[k].without(parts[k], 1))

    plain = (k for k, own in footprints.items() if not (own.curve or own.strengths))
    candidates = [k for k in plain if footprints[k].reaches_other_cells]
    others = {k: part for k, part in parts.items() if k not in candidates}
    penalty = heteroskedasticity_penalty(fit.sample, fit.rounds.residuals) if candidates else np.inf
    if penalty < PROHIBITIVE_PENALTY and (tried := _stencil_fit(problem, others, options)):
        trial, penalty = tried[0], penalty + tried[1]
        directed = shows_direction(trial.diagnostics, len(candidates))
        # The stencil must not lose a direction that the plume shows.
        able = (k for k in candidates if directed or footprints[k].direction(ground) is None)
        for k in following_stencil(fit, {k: found[k].total for k in able}, trial, penalty, rng):
            del footprints[k], parts[k]
    applied = [response, *(parts.get(k, raster) for k, raster in enumerate(rasters))]
    tiles, rest = replace(problem.tiles, rasters=applied), _without(problem, parts)
    return Decomposition(
        problem, sources, footprints, tiles, rest, fit.diagnostics, fit.probabilities, effects
    )


def fit_rest(decomposition: Decomposition, options: FitOptions) -> Estimate:
    """The stencil. Where it has only the errors to describe, a small area gets a smaller radius."""
    only_errors = decomposition.footprints and not decomposition.shared
    return (estimate_within_reach if only_errors else estimate)(decomposition.rest, options)


def _kept(raster: Raster) -> Raster:
    """Dates are computed once, if they fit in memory."""
    kept = as_array(raster)
    return kept if isinstance(kept, np.ndarray) else raster


def _without(problem: Problem, parts: dict[int, Raster]) -> Problem:
    """With these covariates' parts taken from the response, which keeps its scale."""
    if not parts:
        return problem
    tiles, own = problem.tiles, problem.scaling
    rest = Tiles([tiles.rasters[0], *parts.values()], tiles.jobs).raster(_less, 0, "The errors")
    kept = [0, *(1 + k for k in range(problem.covariates) if k not in parts)]
    rasters = [_kept(rest), *(tiles.rasters[layer] for layer in kept[1:])]
    names = ["What the footprints leave of the response", *["a covariate"] * len(kept[1:])]
    reduced = pose(replace(tiles, rasters=rasters), names)
    scaling = Scaling(np.r_[reduced.scaling.mean[0], own.mean[kept[1:]]], own.sd[kept])
    panel = {key: getattr(problem, key) for key in ("share", "fixed", "balanced")}
    return replace(reduced, scaling=scaling, **panel)


def _less(tile: Floats, rows: range) -> Floats:
    return np.asarray(tile[0] - tile[1:].sum(axis=0))


def _stencil_fit(
    problem: Problem, parts: dict[int, Raster], options: FitOptions
) -> tuple[Estimate, float] | None:
    """Of the covariates that have none of these `parts`, and its penalty, if the area allows."""
    try:
        with shown_by(None):
            rest = _without(problem, parts)
            if not rest.tiles.dates and rest.cells > _TRIAL_SIDE**2:
                rest = replace(_middle(rest), scaling=rest.scaling)
            trial = estimate(rest, replace(options, bootstrap=0))
            return trial, shared_stencil_penalty(rest, trial, options)
    except RasterSARError:
        return None


def _middle(problem: Problem) -> Problem:
    top = max(problem.middle - _TRIAL_SIDE // 2, 0)
    band = problem.tiles.window(slice(top, top + _TRIAL_SIDE), slice(None))
    by_column = np.cumsum((~np.isnan(band).any(axis=0)).sum(axis=0))
    left = max(int(np.searchsorted(by_column, by_column[-1] / 2)) - _TRIAL_SIDE // 2, 0)
    layers = list(band[..., left : left + _TRIAL_SIDE].copy())
    return pose(Tiles(layers, problem.tiles.jobs), ["a layer"] * len(layers))
