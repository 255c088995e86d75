"""The accuracy figures of the manual: python -m benchmarks.accuracy [PART...]"""

import sys
import warnings

import rastersar
from benchmarks import experiments, reference
from benchmarks.experiments import STENCILS
from benchmarks.scale import repeats
from rastersar.studies import monte_carlo


def show(title: str, figures: dict[str, float]) -> None:
    print(f"{title}: " + ", ".join(f"{name} {value:.4g}" for name, value in figures.items()))


def recovery() -> None:
    for count, weights in STENCILS.items():
        for coast in (False, True):
            figures = experiments.recovery(weights, repeats(200), coast)
            show(f"{count} offsets{', coast' * coast}, 200 runs", figures)
    show("no dependence, 200 runs", experiments.recovery({}, repeats(200)))


def coverage() -> None:
    for side in (60, 100, 200):
        for kind in ("white", "smooth"):
            show(
                f"{side} x {side}, {kind}, 400 runs", experiments.coverage(repeats(400), side, kind)
            )


def smooth() -> None:
    """Where the likelihood cannot tell the true shape from another."""
    for name, weights in {
        "queen": rastersar.Stencil.queen(0.9).to_dict(),
        "6": STENCILS[6],
    }.items():
        for side in (100, 200):
            wrong = warned = 0
            for seed in range(repeats(50)):
                stack = rastersar.simulate(
                    weights, shape=(side, side), covariates="smooth", seed=seed
                )
                model = rastersar.fit(stack, "response")
                missed = not set(model.stencil.to_dict()) >= set(weights)
                wrong, warned = wrong + missed, warned + (missed and bool(model.warnings))
            figures = {"missed an offset": wrong, "of those, warned": warned}
            show(f"{name}, one smooth covariate, {side} x {side}, 50 runs", figures)


def gaps() -> None:
    for share in (0.1, 0.3):
        show(f"{share:.0%} missing, 40 runs", experiments.gaps(share, repeats(40)))


def local() -> None:
    for name, weights in {"5 offsets": STENCILS[5], "east": {(1, 0): 0.7}, "none": {}}.items():
        for kind in ("white", "smooth"):
            rate = experiments.false_rejections(weights, repeats(200), 100, kind)
            show(f"uniform 100 x 100, {name}, {kind}, 200 runs", {"rejected": rate})


def real() -> None:
    if not reference.FOLDER.is_dir():
        print(f"Skipped: {reference.ABSENT}.")
        return
    for name in ("mexico-no2", "no2-six-year", "haduk"):
        stack = reference.load(name)
        table = rastersar.compare(stack, next(iter(stack)))
        print(table.filter(like="holdout").rename_axis(name).round(4))
    show("clouds, mexico-no2, 20 runs", experiments.clouds(reference.load("mexico-no2"), 20))


def paper() -> None:
    """Table 1 at r_max, as ratios and differences to the published figures."""
    table = monte_carlo.run(1000).table
    for method, rows in table[table.r == "max"].groupby("method"):
        ours, theirs = rows[list(monte_carlo.FIGURES)], rows.filter(like="paper_").to_numpy()
        against = ours.iloc[:, :2].div(theirs[:, :2]).join(ours.iloc[:, 2:] - theirs[:, 2:])
        wins = (against.iloc[:, :2] <= 1).sum().sum() + (against.iloc[:, 2:] >= 0).sum().sum()
        print(f"{method} equals or beats the paper in {wins} of 48 figures")
        print(rows[["case", "m", "c"]].join(against).round(3).to_string(index=False))
    errors = table[table.method == "two-step"].set_index(["r", "case", "m", "c"])
    errors = errors[["mae_beta", "mae_w"]].sort_index()
    for r in ("min", "med"):
        falls = errors.loc[r] > errors.loc["max"]
        show(f"settings of 12 where two-step's error falls from r_{r} to r_max", falls.sum())


if __name__ == "__main__":
    warnings.simplefilter("ignore", rastersar.RasterSARWarning)
    parts = {part.__name__: part for part in (recovery, coverage, smooth, gaps, local, real, paper)}
    for name in sys.argv[1:] or parts:
        parts[name]()
