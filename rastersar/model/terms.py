"""A model's mean as a sum of terms. Here alone is it decided which kind a covariate has."""

from collections.abc import Sequence
from functools import lru_cache

from rastersar.errors import warn
from rastersar.model.direction import is_directed, is_either_way
from rastersar.model.equations import parameters_of
from rastersar.model.fitted import FittedModel
from rastersar.terms.footprint import FootprintTerm
from rastersar.terms.ground import Ground
from rastersar.terms.multiplier import Multiplier
from rastersar.terms.stencil import StencilTerm
from rastersar.terms.term import Term


def mean_terms(model: FittedModel, covariates: Sequence[str], ground: Ground) -> list[Term]:
    """One for all the `covariates` that share the stencil, and then one for each footprint."""
    terms = list[Term]()
    if shared := tuple(name for name in covariates if name not in model.footprints):
        rows, columns = parameters_of(model), list(map(model.covariates.index, shared))
        g, b = rows.local[:, columns], rows.spreading[:, columns]
        terms.append(StencilTerm(shared, _multiplier(model), g, b))
    own = (name for name in covariates if name not in shared)
    return terms + [FootprintTerm((name,), model.footprints[name], ground) for name in own]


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
