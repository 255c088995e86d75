"""(I - W) y = b on a grid of any size.

Influence fades with distance, so each block is first solved alone, with a halo. Where that leaves
too much error, blocks are solved again with their neighbours held (Schwarz iteration).
"""

from functools import partial

import numpy as np
from scipy import fft

from rastersar.algebra.lag import Lag
from rastersar.algebra.solvers import LagSolver, no_convergence
from rastersar.algebra.spectral import transfer
from rastersar.core.arrays import Floats
from rastersar.core.blocks import Block, DiskPlane, blocks_of
from rastersar.runtime.cluster import far_map
from rastersar.runtime.progress import track

_WIDEST_HALO = 384
_BEYOND_THE_HALO = 1e-6  # Of all influence.
_SWEEPS = 1000


def halo_for(kernel: Floats) -> tuple[int, ...]:
    """To the north, the south, the west and the east. Upstream it is wider."""
    halo, radius, size = [], len(kernel) // 2, 2**16
    for line in (kernel.sum(axis=1), kernel.sum(axis=0)):
        spectrum = fft.rfft(np.roll(np.pad(line, (0, size - len(line))), -radius))
        influence = fft.irfft(1 / (1 - spectrum)) * (1 - kernel.sum())
        for side in (influence[: size // 2 : -1], influence[1 : size // 2]):
            beyond = np.cumsum(side[::-1])[::-1]
            reach = np.count_nonzero(beyond > _BEYOND_THE_HALO)
            halo.append(int(np.clip(reach, 8 * radius, _WIDEST_HALO)))
    return tuple(halo)


def is_capped(halo: int) -> bool:
    """Does the influence go further than this halo from `halo_for`?"""
    return halo >= _WIDEST_HALO


def solve_block(kernel: Floats, source: Floats, block: Block, tolerance: float = 1e-9) -> Floats:
    """On its own cells, from the source in its window."""
    cells = ~np.isnan(source)
    if not np.any(source[cells]):
        return source[block.inner]
    if block.whole_halo and cells.all():
        return on_a_torus(kernel, source)[block.inner]
    return LagSolver(kernel, cells).solve(source, tolerance=tolerance)[block.inner]


def on_a_torus(kernel: Floats, source: Floats) -> Floats:
    """In one transform. It is right for cells that no edge is within reach of."""
    shape = tuple(fft.next_fast_len(side, True) for side in source.shape)
    spectrum = fft.rfft2(source, shape)
    spectrum /= 1 - transfer(kernel, shape)
    return np.asarray(fft.irfft2(spectrum, shape)[: source.shape[0], : source.shape[1]])


def spread_by_blocks(kernel: Floats, source: DiskPlane, enough: float) -> DiskPlane:
    """The source is NaN outside the cells. The error ends up under about `enough`."""
    blocks, solution = blocks_of(source.shape, halo_for(kernel)), DiskPlane(source.shape)
    first = far_map(partial(solve_block, kernel), lambda b: (source[b.window], b), blocks)
    for block, values in zip(blocks, track(first, "Solving the model", len(blocks)), strict=True):
        solution[block.own] = values
    waiting = set(range(len(blocks))) if len(blocks) > 1 else set()
    for sweep in range(_SWEEPS):
        if not waiting:
            return solution
        # To and fro, so that every other sweep runs with the flow.
        order = sorted(waiting, reverse=sweep % 2 == 1)
        for index in track(order, "Joining the blocks", len(waiting)):
            waiting.discard(index)
            block = blocks[index]
            values = solution[block.window]
            if _corrected(kernel, source[block.window], values, block, source.shape, enough):
                solution[block.window] = values
                waiting |= {
                    i for i, other in enumerate(blocks) if i != index and _touch(block, other)
                }
    raise no_convergence()


def _corrected(
    kernel: Floats,
    source: Floats,
    values: Floats,
    block: Block,
    shape: tuple[int, int],
    enough: float,
) -> bool:
    """Solves the window again in place, with its rim held, if its error is too large."""
    known, radius = ~np.isnan(source), len(kernel) // 2
    free, inner = np.zeros(known.shape, bool), []
    for span, size in zip(block.window, shape, strict=True):
        before, after = radius * (span.start > 0), radius * (span.stop < size)
        inner.append(slice(before, span.stop - span.start - after))
    free[tuple(inner)] = known[tuple(inner)]
    rest = np.where(free, source - values + Lag(kernel, known).of(values), 0)
    if np.abs(rest).max() <= enough * (1 - kernel.sum()):
        return False
    if np.abs(on_a_torus(kernel, np.abs(rest))[block.inner]).max() <= enough:
        return False
    values[free] += LagSolver(kernel, free, known).solve(rest, tolerance=1e-5)[free]
    return True


def _touch(one: Block, other: Block) -> bool:
    pairs = zip(one.window, other.window, strict=True)
    return all(a.start < b.stop and b.start < a.stop for a, b in pairs)
