"""One piece of work in a fresh process, for `release.py`. It prints its seconds and peak bytes.

It uses only the public interface, so that it runs on any release.
"""

import pickle
import statistics
import sys
import time
import warnings
from pathlib import Path


def fits(path: str) -> float:
    """The median over a pickled list of stacks, with the same options. A first fit compiles."""
    import rastersar

    small, stacks, options = pickle.loads(Path(path).read_bytes())
    rastersar.fit(small, "response", **options)
    times = []
    for stack in stacks:
        start = time.perf_counter()
        rastersar.fit(stack, "response", **options)
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def command(*words: str) -> float:
    start, sys.argv[1:] = time.perf_counter(), words
    from rastersar.cli.main import main

    assert main() == 0
    return time.perf_counter() - start


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    seconds = fits(sys.argv[2]) if sys.argv[1] == "fits" else command(*sys.argv[1:])
    peak = Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]
    print(f"\n{seconds} {int(peak) * 1024}")
