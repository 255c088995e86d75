"""Panels and transport: `python -m benchmarks.dates [drift] [wind] [panel] [gaps] [madrid]`."""

import sys
import warnings

import numpy as np
import xarray as xr
from scipy import ndimage
from scipy.sparse import eye_array
from scipy.sparse.linalg import splu

import rastersar
from benchmarks import reference
from benchmarks.scale import repeats
from rastersar.bundle import bundled

SERIES = reference.FOLDER / "series"
WINDS = {
    "vorticity": (bundled("vorticity.nc"), "pv", "u", "v"),
    "arpege-france": (SERIES / "arpege-france.nc", "d2m", "u10", "v10"),
    "radar-fmi": (SERIES / "radar-fmi.nc", "dbz"),
}
# Mean absolute errors in K, as the SSGP toolbox reports them.
MADRID = {
    "gap05": (0.53, 1.03),
    "gap08": (0.89, 1.19),
    "gap17": (0.76, 1.39),
    "gap27": (0.79, 1.17),
    "gap39": (0.69, 1.11),
    "gap50": (0.84, 1.19),
    "gap78": (1.04, 1.32),
    "gap94": (0.97, 1.42),
}


def dated(template: xr.Dataset, **layers: np.ndarray) -> xr.Dataset:
    days = np.datetime64("2020-01-01") + np.arange(len(next(iter(layers.values()))))
    variables = {name: (("time", "y", "x"), values) for name, values in layers.items()}
    return xr.Dataset(variables, {**template.coords, "time": days})


def drifting(east, north, seed, size=60, dates=20, smooth=1.5, keep=0.9) -> xr.Dataset:
    """Simulated: each date is the last one, moved and faded, plus noise, over a fixed pattern."""
    rng, wide = np.random.default_rng(seed), size + 30

    def noise():
        values = ndimage.gaussian_filter(rng.standard_normal((wide, wide)), smooth, mode="wrap")
        return values / values.std()

    field, fixed, planes = noise(), 3 * noise(), []
    for _ in range(30 + dates):
        field = keep * ndimage.shift(field, (-north, east), order=1, mode="grid-wrap") + noise()
        planes.append((field + fixed + rng.normal())[:size, :size])
    template = rastersar.simulate({(1, 0): 0.1}, shape=(size, size))
    return dated(template, tracer=np.array(planes[30:]))


def panel(weights, seed, size=40, dates=6) -> xr.Dataset:
    """Simulated: y = W y + x + cell + date + e, where x is correlated with the cell effects."""
    rng = np.random.default_rng(seed)
    template = rastersar.simulate(weights, shape=(size, size))
    w = rastersar.Stencil(weights).to_sparse(template)
    cells = rng.standard_normal((size, size))
    x = rng.standard_normal((dates, size, size)) + cells
    source = x + 2 * cells + rng.standard_normal((dates, 1, 1)) + rng.standard_normal(x.shape)
    solver = splu((eye_array(size**2) - w).tocsc())
    y = solver.solve(source.reshape(dates, -1).T).T.reshape(x.shape)
    return dated(template, response=y, x1=x)


def gappy_panel(seed, missing=0.0, shocks=1.0, clouds=False, size=60, dates=6) -> xr.Dataset:
    """Simulated, with c = 0.6 and a slope of 1, on a grid that ends.

    `shocks` is the spread of the date effects. Gaps are single cells, or `clouds`.
    """
    rng = np.random.default_rng(seed)
    cells = rng.standard_normal((size, size))
    x = rng.standard_normal((dates, size, size)) + cells
    y = source = x + cells + shocks * rng.normal(size=(dates, 1, 1)) + rng.standard_normal(x.shape)
    for _ in range(50):
        around = np.pad(y, [(0, 0), (1, 1), (1, 1)])
        y = source + 0.35 * around[:, 1:-1, 2:] + 0.25 * around[:, :-2, 1:-1]
    chance = ndimage.gaussian_filter(rng.standard_normal(y.shape), (0, 3 * clouds, 3 * clouds))
    y[chance < np.quantile(chance, missing)] = np.nan
    return dated(rastersar.simulate({(1, 0): 0.1}, shape=(size, size)), response=y, x1=x)


def against_wind(name: str) -> dict[str, float]:
    """Median angles to the mean wind, over the cells that have a drift.

    `angle` is to the wind of the cell's window, in cells a step, as the drift is. `cell_angle` is
    to the cell's own wind, and `true_angle` is that on the ground.
    """
    path, tracer, *wind = WINDS[name]
    found = rastersar.transport(rastersar.load(f"{path},var={tracer},time=all"), tracer)
    keys = "radius", "window", "bearing", "speed", "forecast_ratio"
    figures = {key: found.attrs[key] for key in keys}
    figures["established"] = float(found["drift_east"].notnull().mean())
    if wind:
        u, v = rastersar.load([f"{path},var={part},time=mean" for part in wind]).values()
        drift = (found["drift_east"] + 1j * found["drift_north"]).values
        narrowing = np.cos(np.radians(found.y.values))[:, None]
        wind = (u / narrowing + 1j * v).values
        pairs = {
            "angle": (drift, ndimage.uniform_filter(wind, found.attrs["window"])),
            "cell_angle": (drift, wind),
            "true_angle": (drift.real * narrowing + 1j * drift.imag, (u + 1j * v).values),
        }
        for key, (one, other) in pairs.items():
            figures[key] = np.nanmedian(np.abs(np.angle(one * other.conj(), deg=True)))
        figures["wind_bearing"] = np.degrees(np.arctan2(u.mean(), v.mean())).item() % 360
        figures["wind_speed"] = np.hypot(u.mean(), v.mean()).item()
    return figures


def madrid_error(mask: str) -> tuple[float, float]:
    """The mean absolute error and the coverage, with that day's truth hidden from the fit."""
    path, day = SERIES / "lst-madrid-gaps.nc", "2019-09-03"
    stack = rastersar.load([f"{path},var=lst,time=all", f"{path},var={mask}"])
    truth = stack["lst"].sel(time=day).copy()
    stack["lst"].loc[day] = stack[mask]
    hidden = stack[mask].isnull() & truth.notnull()
    stack = stack[["lst"]]
    model = rastersar.fit(stack, "lst", form="auto", bootstrap=0)
    filled, se = (rastersar.predict(model, stack, k).sel(time=day) for k in ("filled", "filled_se"))
    errors = np.abs(filled - truth).values[hidden]
    return errors.mean(), np.mean(errors <= 1.96 * se.values[hidden])


def drift() -> None:
    for smooth in (0, 1.5, 3):
        for dates in (10, 30):
            for truth in ((1.5, -0.5), (0.3, 0.2), (-4, 2.5), (0, 0)):
                runs = [
                    rastersar.transport(
                        drifting(*truth, seed, dates=dates, smooth=smooth), "tracer", bootstrap=0
                    ).attrs
                    for seed in range(repeats(5 if any(truth) else 30))
                ]
                errors = [
                    np.hypot(a["mean_drift_east"] - truth[0], a["mean_drift_north"] - truth[1])
                    for a in runs
                ]
                claimed = np.mean([a["established"] for a in runs])
                arrows = np.mean([a["windows_established"] / a["windows"] for a in runs])
                print(
                    f"smooth {smooth}, {dates} dates, drift {truth}: worst error "
                    f"{max(errors):.3f}, claimed {claimed:.0%}, arrows {arrows:.1%}"
                )


def wind() -> None:
    for name in WINDS if SERIES.is_dir() else ["vorticity"]:
        print(name, {key: round(float(value), 2) for key, value in against_wind(name).items()})


def panels() -> None:
    for dates in (3, 10):
        weights = {(1, 0): 0.4, (1, -1): 0.2, (0, 1): 0.1}
        fits = [
            rastersar.fit(panel(weights, s, 60, dates), "response") for s in range(repeats(100))
        ]
        errors = np.abs([fit.c - 0.7 for fit in fits])
        of_c = np.mean([fit.c_interval[0] <= 0.7 <= fit.c_interval[1] for fit in fits])
        of_b = np.mean([fit.coefficients.low.x1 <= 1 <= fit.coefficients.high.x1 for fit in fits])
        print(
            f"60 x 60 x {dates}: error of c {errors.mean():.4f} on average, {errors.max():.4f} at "
            f"most; intervals cover c in {of_c:.0%} and b in {of_b:.0%}"
        )


def gaps() -> None:
    settings = {
        "30% missing": {"missing": 0.3},
        "50% missing": {"missing": 0.5},
        "50% under clouds": {"missing": 0.5, "clouds": True},
        "date effects of sd 10": {"shocks": 10},
    }
    for name, setting in settings.items():
        # The coverage with half missing is the least certain.
        seeds = range(repeats(300 if name == "50% missing" else 100))
        fits = [rastersar.fit(gappy_panel(s, **setting), "response", radius=1) for s in seeds]
        slopes = [fit.coefficients.loc["x1"] for fit in fits]
        errors = np.array([[fit.c - 0.6 for fit in fits], [b.estimate - 1 for b in slopes]])
        of_c = np.mean([fit.c_interval[0] <= 0.6 <= fit.c_interval[1] for fit in fits])
        of_b = np.mean([b.low <= 1 <= b.high for b in slopes])
        print(
            f"{name}: bias of c and b {errors.mean(axis=1).round(4)}, sd "
            f"{errors.std(axis=1).round(4)}; intervals cover c in {of_c:.0%} and b in {of_b:.0%}",
            flush=True,
        )


def madrid() -> None:
    if not SERIES.is_dir():
        print(f"Madrid is skipped: {reference.ABSENT}.")
        return
    for mask, (ssgp, gapfill) in MADRID.items():
        error, cover = madrid_error(mask)
        print(f"{mask}: {error:.2f} K, covering {cover:.0%}; SSGP {ssgp}, gapfill {gapfill}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", rastersar.RasterSARWarning)
    parts = {"drift": drift, "wind": wind, "panel": panels, "gaps": gaps, "madrid": madrid}
    for part in sys.argv[1:] or parts:
        parts[part]()
