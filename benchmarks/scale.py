"""The size of a benchmark's work.

With RASTERSAR_BENCHMARK_TRIAL=1, every benchmark makes a trial run: few repeats, on small grids.
The tests use that to see that it still runs. Its figures mean nothing.
"""

import os

TRIAL = bool(os.environ.get("RASTERSAR_BENCHMARK_TRIAL"))


def repeats(full: int) -> int:
    return 1 if TRIAL else full


def cells(side: int) -> int:
    """Along one side of a grid."""
    return min(side, 64) if TRIAL else side
