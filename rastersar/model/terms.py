"""A model's mean as a sum of terms. Here alone is it decided which kind a covariate has."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache, partial

from rastersar.core.arrays import Vectors
from rastersar.core.grid import Grid
from rastersar.errors import warn
from rastersar.model.direction import is_directed, is_either_way
from rastersar.model.equations import parameters_of
from rastersar.model.fitted import FittedModel
from rastersar.terms.blown import WindTerm
from rastersar.terms.footprint import Footprint, FootprintTerm
from rastersar.terms.ground import Ground
from rastersar.terms.multiplier import Multiplier
from rastersar.terms.stencil import StencilTerm
from rastersar.terms.term import Term


def mean_terms(model: FittedModel, covariates: Sequence[str], grid: Grid) -> list[Term]:
    """One for all the `covariates` that share the stencil, and then one for each footprint."""
    terms = list[Term]()
    if shared := tuple(name for name in covariates if name not in model.footprints):
        rows, columns = parameters_of(model), list(map(model.covariates.index, shared))
        g, b = rows.local[:, columns], rows.spreading[:, columns]
        terms.append(StencilTerm(shared, _multiplier(model), g, b))
    own = (name for name in covariates if name not in shared)
    return terms + [footprint_term(model, name, grid) for name in own]


def footprint_term(model: FittedModel, covariate: str, grid: Grid) -> FootprintTerm:
    own = model.footprints[covariate]
    if own.strengths and not grid.same_cells(model.grid):
        own = _moved(own, partial(model.grid.places_on, grid))
    return (WindTerm if own.advection else FootprintTerm)((covariate,), own, ground_of(model, grid))


def _moved(footprint: Footprint, move: Callable[[Vectors], Vectors]) -> Footprint:
    """With its points on another grid, where the fit's own dates cannot be known again."""
    strengths, advection = footprint.strengths, footprint.advection
    return replace(
        footprint,
        strengths=strengths and replace(strengths, places=move(strengths.places)),
        advection=advection and replace(advection, places=move(advection.places), seen=None),
    )


def ground_of(model: FittedModel, grid: Grid) -> Ground:
    """A footprint keeps its shape on the ground, also where the cells have another."""
    (west, south, east, north), (x, y) = model.grid.bounds, grid.centre
    at_home = west <= x <= east and south <= y <= north and grid.crs == model.grid.crs
    home = Ground.of(model.grid)
    return home if at_home else replace(Ground.of(grid), unit=home.unit)


def warn_of_changes(terms: Sequence[Term]) -> None:
    """Of what a change through these terms cannot say."""
    if not all(term.draws for term in terms):
        warn("The model has no bootstrap, so the change has no interval. Refit with one.")
    if any(isinstance(term, StencilTerm) and term.is_mirrored for term in terms):
        warn(
            "The data do not establish which way the effect spreads, so the change is the mean "
            "of the stencil's and of its mirror image's. Its interval holds both."
        )


@lru_cache(maxsize=2)
def _multiplier(model: FittedModel) -> Multiplier:
    weights, ground = parameters_of(model).weights, Ground.of(model.grid)
    direction = is_directed(model), is_either_way(model)
    return Multiplier(weights, model.stencil.radius, ground, *direction)
