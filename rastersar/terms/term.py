"""What every term of the mean can do. Maps, scenarios and attributions ask for nothing else."""

from collections.abc import Iterator, Mapping
from typing import Any, Protocol

from rastersar.core.arrays import Floats, Raster
from rastersar.core.blocks import Block
from rastersar.core.patches import Box, Patch
from rastersar.core.tiles import Tiles
from rastersar.terms.ground import Window
from rastersar.terms.sources import Source


class Operator(Protocol):
    """Some of a term's estimate and draws, as linear maps between patches `reach` cells apart."""

    @property
    def reach(self) -> int: ...

    def __len__(self) -> int: ...

    def within_reach(self, source: Source, box: Box) -> tuple[Patch, Patch]:
        """The values that reach `box`: those in the area, and those beyond it or in its holes."""

    def fields(self, source: Source, patch: Patch, box: Box, adjoint: bool) -> Iterator[Floats]:
        """For each map: what the `patch` adds to each cell of `box`, in the area of the `source`.

        The `adjoint` gives what one unit in each cell of `box` adds to the patch's weighted sum.
        """


class Term(Protocol):
    """What some `covariates` add to the mean: an estimate, and `draws` of it.

    `sources` are by covariate, and have no dates. The last six members are for one covariate alone.
    """

    @property
    def covariates(self) -> tuple[str, ...]: ...

    @property
    def draws(self) -> int: ...

    @property
    def cost(self) -> float:
        """Of one cell of a drawn map, where a solve that starts from the estimate has 1."""

    def limited(self, draws: int, cells: float) -> "Term":
        """To so many draws, and to the precision that work on that many cells affords."""

    def apply(self, sources: Mapping[str, Source]) -> Raster:
        """The estimate's map, on a grid of any size."""

    def blocks(self, tiles: Tiles) -> list[Block]:
        """Those in which the draws' maps are made."""

    def around(self, sources: Mapping[str, Source], block: Block) -> Any:
        """The values that reach a block, or the source itself if all of it does."""

    def drawn(self, around: Any, block: Block, estimate: Floats) -> Iterator[Floats]:
        """Each draw's map on a block, where `apply` gives this `estimate`."""

    def work(self, tiles: Tiles, box: Box) -> int:
        """About how many cells an operator takes for a `box`."""

    def operators(self, tiles: Tiles, cells: float, draws: int) -> list[Operator]:
        """The estimate, and at most so many `draws`, as far as work on those `cells` affords."""

    @property
    def window(self) -> Window:
        """One that holds the effect of a cell."""

    def kernel(self) -> Floats:
        """Over the `window`: the estimate of what one unit in its centre does to each cell."""

    def within(self) -> Floats:
        """(estimate and draws, distances): that effect, summed to each of the window's rings."""

    def headings(self) -> Floats | None:
        """(estimate and draws, 2): where it is carried, east and north, if that is established."""
