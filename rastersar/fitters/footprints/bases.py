"""The layers from which a departure from one straight effect is made, and such a departure."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rastersar.core.arrays import Floats
from rastersar.fitters.footprints.ridge import Ridge
from rastersar.terms.curve import Curve


@dataclass(frozen=True, eq=False)
class Basis:
    """The first layer is the standardised covariate. A weighted sum of all may take its place.

    The `layers` are given as (layers, rows, columns) for each piece of a sample, and then as
    (cells, layers). The later layers' weights are independent and normal, with one row of `sds`
    times a common size. `covariance` is that of the layers over the area.

    If the layers are functions of the covariate, `curve` gives that for (rows, layers) weights, and
    the data decide whether there is a departure at all. Otherwise there is one, however slight.

    For a first look, only so many leading layers may have `planes`. The others act only locally.
    """

    make_layers: Callable[[int | None], tuple[list[Any], Floats]]
    sds: Floats
    covariance: Floats
    curve: Callable[[Floats], Curve] | None = None
    planes: int | None = None
    _kept: list[tuple[list[Any], Floats]] = field(default_factory=list, init=False)

    @property
    def layers(self) -> tuple[list[Any], Floats]:
        if not self._kept:  # Python 3.11's cached_property would let only one thread work.
            self._kept.append(self.make_layers(self.planes))
        return self._kept[0]


@dataclass(frozen=True, eq=False)
class Departure:
    """`weights` of a basis' layers, whose sum has a variance of 1, and the `kernel` on it.

    The weights are those of some `variates`, whose prior is standard normal. They move with those
    by `steps`, which leave their scale to the kernel, and `columns` are what that does to each cell
    of the sample. `ridge` is the regression that gave the weights, and `probability` the
    posterior's that the departure is there and matters.
    `scores` gives the parts of that regression's cross products, by blocks of cells.
    """

    weights: Floats
    kernel: Floats
    variates: Floats
    steps: Floats
    columns: Floats
    ridge: Ridge
    probability: float
    scores: Callable[[], Floats]

    def p_value(self, rng: np.random.Generator) -> float:
        """Of no departure."""
        return self.ridge.p_value(self.scores(), rng)
