"""Which offsets and terms are worth their price, by BIC or AIC."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rastersar.fitters.likelihood.profile import BOTH, SPREADS, Spot, Surface, Terms

# M could stand in for a rook stencil, so it costs as much as one.
_PAIRS_PRICE = 4


@dataclass(frozen=True)
class Selector:
    """If it is `choosing`, it also decides on M, and on a g beside each covariate's b."""

    criterion: str
    choosing: bool = False

    def unit(self, surface: Surface) -> float:
        """The price of one parameter, in loss."""
        cells = surface.data.cells
        return float((np.log(cells) if self.criterion == "bic" else 2.0) / (2 * cells))

    def score(self, surface: Surface, spot: Spot) -> float:
        count = 0.0 if surface.tied else np.count_nonzero(spot.weights)
        if self.choosing:
            count += _PAIRS_PRICE * spot.terms.pairs + sum(map(len, spot.terms.roles))
        return float(spot.value + self.unit(surface) * count)

    def select(self, surface: Surface, start: Spot) -> tuple[Spot, float]:
        """The selection from `start`, and the loss at the peak above `start`, before any."""
        best, peak = surface.prune(start, self.unit(surface))
        while self.choosing:
            changed = self._roles(surface, best)
            trials = [changed.under(Terms(changed.terms.roles, not changed.terms.pairs))]
            trials += [changed] * (changed is not best)
            pruned = [changed, *(surface.prune(trial, self.unit(surface))[0] for trial in trials)]
            better = self.best(surface, pruned)
            if self.score(surface, better) > self.score(surface, best) - 10 * surface.tolerance:
                break
            if better.terms == best.terms:
                return better, peak
            best = better
        return best, peak

    def best(self, surface: Surface, spots: list[Spot]) -> Spot:
        return min(spots, key=lambda spot: self.score(surface, spot))

    def _roles(self, surface: Surface, spot: Spot) -> Spot:
        """One covariate after another takes its best role, on the offsets that are selected."""
        for covariate in range(len(spot.terms.roles)):
            spot = self.best(surface, [spot, *self._other_roles(surface, spot, covariate)])
        return spot

    def _other_roles(self, surface: Surface, spot: Spot, covariate: int) -> Iterator[Spot]:
        for role in (SPREADS, BOTH):
            if role != spot.terms.roles[covariate]:
                start = spot.under(spot.terms.with_role(covariate, role))
                yield surface.climb(start, spot.weights > 0)
