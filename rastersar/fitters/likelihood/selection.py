"""Stepwise selection of offsets and terms, by BIC (Schwarz 1978) or AIC."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from rastersar.fitters.likelihood.profile import (
    BOTH,
    SPREADS,
    ProfileLikelihood,
    SpatialParameters,
    Terms,
)

# M could stand in for a rook stencil, so it costs as much as one.
_ERROR_WEIGHTS_PENALTY = 4


@dataclass(frozen=True)
class Selector:
    """If it is `choosing`, it also decides on M, and on a g beside each covariate's b."""

    criterion: str
    choosing: bool = False

    def penalty(self, likelihood: ProfileLikelihood) -> float:
        """The penalty for one parameter, in loss."""
        cells = likelihood.data.cells
        return float((np.log(cells) if self.criterion == "bic" else 2.0) / (2 * cells))

    def score(self, likelihood: ProfileLikelihood, spatial: SpatialParameters) -> float:
        count = 0.0 if likelihood.tied else np.count_nonzero(spatial.weights)
        if self.choosing:
            count += sum(map(len, spatial.terms.roles))
            count += _ERROR_WEIGHTS_PENALTY * spatial.terms.correlated
        return float(spatial.loss + self.penalty(likelihood) * count)

    def select(
        self, likelihood: ProfileLikelihood, start: SpatialParameters
    ) -> tuple[SpatialParameters, float]:
        """The selection from `start`, and the loss at its maximum before any selection."""
        penalty, score = self.penalty(likelihood), partial(self.score, likelihood)
        best, unselected_loss = likelihood.eliminate(start, penalty)
        while self.choosing:
            changed = self._roles(likelihood, best)
            trials = [changed.with_terms(Terms(changed.terms.roles, not changed.terms.correlated))]
            trials += [changed] * (changed is not best)
            pruned = [likelihood.eliminate(trial, penalty)[0] for trial in trials]
            better = self.best(likelihood, [changed, *pruned])
            if score(better) > score(best) - 10 * likelihood.tolerance:
                break
            if better.terms == best.terms:
                return better, unselected_loss
            best = better
        return best, unselected_loss

    def best(
        self, likelihood: ProfileLikelihood, candidates: list[SpatialParameters]
    ) -> SpatialParameters:
        return min(candidates, key=lambda spatial: self.score(likelihood, spatial))

    def _roles(
        self, likelihood: ProfileLikelihood, spatial: SpatialParameters
    ) -> SpatialParameters:
        """One covariate after another takes its best role, on the offsets that are selected."""
        for covariate in range(len(spatial.terms.roles)):
            others = self._other_roles(likelihood, spatial, covariate)
            spatial = self.best(likelihood, [spatial, *others])
        return spatial

    def _other_roles(
        self, likelihood: ProfileLikelihood, spatial: SpatialParameters, covariate: int
    ) -> Iterator[SpatialParameters]:
        for role in (SPREADS, BOTH):
            if role != spatial.terms.roles[covariate]:
                start = spatial.with_terms(spatial.terms.with_role(covariate, role))
                yield likelihood.maximise(start, spatial.weights > 0)
