"""Gap filling on real fields: python -m benchmarks.fills [clouds] [heaton]"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from rasterio.fill import fillnodata
from scipy import ndimage, stats

import rastersar
from benchmarks import reference
from benchmarks.scale import repeats


def cloud_mask(shape: tuple[int, ...], seed: int) -> np.ndarray:
    """A quarter of the grid, in ragged patches that are mostly 10 to 50 cells wide."""
    rng = np.random.default_rng([seed, 4])
    parts = [ndimage.gaussian_filter(rng.normal(size=shape), width) for width in (7, 2)]
    field = parts[0] / parts[0].std() + 0.2 * parts[1] / parts[1].std()
    return field > np.quantile(field, 0.75)


def under_clouds(stack: xr.Dataset, seeds: range, form: str = "auto") -> dict[str, float]:
    """RMSE in standard deviations, and coverage of 95% intervals. The fit sees no hidden cell."""
    name, rows = next(iter(stack)), []
    truth = stack[name].values.astype(float)
    for seed in seeds:
        hidden = cloud_mask(truth.shape, seed)
        gappy = stack.assign({name: stack[name].where(~hidden)})
        model = rastersar.fit(gappy, name, form=form, bootstrap=0)
        filled, se = (rastersar.predict(model, gappy, k).values for k in ("filled", "filled_se"))
        values = gappy[name].values.astype(float)
        scale = np.nanstd(values)  # fillnodata works in float32.
        gdal = scale * fillnodata(
            np.nan_to_num(values / scale), np.isfinite(values).astype("uint8")
        )
        cells = hidden & np.isfinite(truth - filled)
        errors = np.array([filled - truth, gdal - truth])[:, cells]
        rows.append([*np.mean(errors**2, axis=1), np.mean(np.abs(errors[0]) <= 1.96 * se[cells])])
    ours, theirs, coverage = np.mean(rows, axis=0)
    spread = np.nanstd(truth)
    return {"fill": ours**0.5 / spread, "fillnodata": theirs**0.5 / spread, "coverage": coverage}


def heaton() -> dict[str, float]:
    """The five scores of Heaton et al. (2019), on the cells that only the truth has."""
    start = time.perf_counter()
    stack = rastersar.load(reference.FOLDER / "heaton/train.tif")
    model = rastersar.fit(stack, "train", form="auto")
    filled, se = (rastersar.predict(model, stack, k).values for k in ("filled", "filled_se"))
    seconds = time.perf_counter() - start
    truth = rastersar.load(reference.FOLDER / "heaton/truth.tif")["truth"].values
    test = np.isnan(stack["train"].values) & ~np.isnan(truth)
    error, se = (truth - filled)[test], se[test]
    z, half = error / se, stats.norm.ppf(0.975) * se
    crps = se * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    return {
        "mae": np.abs(error).mean(),
        "rmse": np.sqrt(np.mean(error**2)),
        "crps": crps.mean(),
        "int": np.mean(2 * half + 40 * np.maximum(np.abs(error) - half, 0)),
        "cvg": np.mean(np.abs(error) <= half),
        "seconds": seconds,
    }


def _show_clouds() -> None:
    rows = {
        name: under_clouds(reference.load(name), range(10, 10 + repeats(5)))
        for name in reference.available()
    }
    table = pd.DataFrame(rows).T
    print(table.round(3), f"Mean coverage: {table.coverage.mean():.3f}", sep="\n")


def _show_heaton() -> None:
    if not reference.FOLDER.is_dir():
        print(f"Skipped: {reference.ABSENT}.")
        return
    print(pd.Series(heaton()).round(3).to_dict())


if __name__ == "__main__":
    warnings.simplefilter("ignore", rastersar.RasterSARWarning)
    for part in sys.argv[1:] or ("clouds", "heaton"):
        globals()[f"_show_{part}"]()
