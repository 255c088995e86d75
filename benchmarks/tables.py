"""A table of a million points, beside pandas: python -m benchmarks.tables [CHECKOUT]

CHECKOUT is the folder of another release, to time that too. Each run has a process of its own.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.scale import cells, repeats

MAKE = """
import numpy as np, pandas as pd, rioxarray, xarray as xr
rng, rows, side = np.random.default_rng(0), {side} ** 2, 2 * {side}
lon, lat = rng.uniform((0, 40), (20, 60), (rows, 2)).round(5).T
table = pd.DataFrame(dict(lon=lon, lat=lat, no2=rng.gamma(2, 10, rows).round(3)))
table.to_csv("plain.csv", index=False)
table.assign(name=[f"site {{i}}" for i in range(rows)]).to_csv("named.csv", index=False)
steps = 20 * (np.arange(side) + 0.5) / side
grid = xr.DataArray(np.ones((side, side), "f4"), dict(y=60 - steps, x=steps))
grid.rio.write_crs(4326).rio.to_raster("grid.tif")
"""
TIMED = """
import resource, sys, time, warnings, pandas, rastersar
warnings.simplefilter("ignore")
rastersar.load
start = time.perf_counter()
{work}
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(time.perf_counter() - start, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024))
"""


def python(code: str, folder: str, checkout: Path) -> str:
    env = os.environ | {"PYTHONPATH": str(checkout.resolve())}
    command = [sys.executable, "-c", code]
    return subprocess.check_output(command, cwd=folder, env=env, text=True)


def measured(work: str, folder: str, checkout: Path) -> tuple[float, float]:
    """The median run's seconds, and its peak in MB."""
    lines = (python(TIMED.format(work=work), folder, checkout) for _ in range(repeats(3)))
    runs = sorted(tuple(map(float, line.split())) for line in lines)
    return runs[len(runs) // 2][:2]


def main(folder: str, others: list[str]) -> None:
    here = Path(__file__).parents[1]
    python(MAKE.format(side=cells(1000)), folder, here)
    for name in ("plain.csv", "named.csv"):
        load = f"rastersar.load('{name},field=no2,measure=mean', like='grid.tif')"
        runs = {"pandas.read_csv": (f"pandas.read_csv('{name}')", here), "load": (load, here)}
        runs |= {f"load, in {other}": (load, Path(other)) for other in others}
        for title, (work, checkout) in runs.items():
            seconds, peak = measured(work, folder, checkout)
            print(f"{name}, {title}: {seconds:.2f} s, {peak:,.0f} MB at the peak")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(temporary, sys.argv[1:])
