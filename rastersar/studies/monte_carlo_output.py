"""The simulation study as tables and figures."""

from pathlib import Path

import pandas as pd

from rastersar.core.tables import Table
from rastersar.studies.monte_carlo import FIGURES, SAMPLES, SETTINGS, Study
from rastersar.writers.figures.formats import remove_unchosen
from rastersar.writers.figures.pages import saved_figure
from rastersar.writers.figures.stencil_plot import draw_shares
from rastersar.writers.text import write_csv

FILES = ("table1.csv", "table1.txt", "recovery_A.png", "recovery_B.png", "timing.csv", "timing.png")
_CASES = {"A": "queen", "B": "east and south-east"}
_ROWS = {**{r: f"two-step, $r_{{{r}}}$" for r in SAMPLES}, "bic": "likelihood, BIC"}


def write_study(study: Study, timing: pd.DataFrame, folder: Path) -> None:
    write_csv(study.table, folder / "table1.csv")
    (folder / "table1.txt").write_text(as_text(study) + "\n")
    for case in _CASES:
        _write_recovery(study, case, folder / f"recovery_{case}.png")
    write_csv(timing, folder / "timing.csv")
    _write_timing(timing, folder / "timing.png")
    remove_unchosen(folder)


def as_text(study: Study) -> str:
    rows = []
    for keys, group in study.table.groupby(["case", "m", "c", "r"], sort=False):
        paper = [f"{group.iloc[0][f'paper_{name}']:.4f}{'':9}" for name in FIGURES]
        rows.append([*map(str, keys), "paper", *paper])
        for _, row in group.iterrows():
            if row["method"] == "two-step" or row["r"] == "max":
                cells = [f"{row[name]:.4f} ({row[f'{name}_mc_error']:.4f})" for name in FIGURES]
                rows.append(["", "", "", "", row["method"], *cells])
    header = ["case", "m", "c", "r", "", "MAE of b", "MAE of w", "specificity", "sensitivity"]
    note = (
        "In brackets: Monte Carlo standard errors. Rows marked 'paper' are from Table 1 of Merk "
        "and Otto (2022). The likelihood uses every complete window, whatever r is."
    )
    return Table(f"Simulated data, {study.replications} replications", header, rows, note, 5).text()


def _write_recovery(study: Study, case: str, path: Path) -> None:
    settings = [setting for setting in SETTINGS if setting.case == case]
    with saved_figure(path, 16, 11, tidy=True) as figure:
        axes = figure.subplots(len(_ROWS), len(settings))
        for row, (fit, label) in zip(axes, _ROWS.items(), strict=True):
            for ax, setting in zip(row, settings, strict=True):
                draw_shares(ax, study.recovery[setting, fit], bar=False)
                ax.set(xlabel="", ylabel="")
            row[0].set_ylabel(label, fontsize="large")
        for ax, setting in zip(axes[0], settings, strict=True):
            ax.set_title(f"m = {setting.m}, c = {setting.c}")
        figure.suptitle(
            f"Case {case} ({_CASES[case]}): how often each offset was selected in "
            f"{study.replications} simulated grids",
            fontsize="x-large",
        )


def _write_timing(timing: pd.DataFrame, path: Path) -> None:
    with saved_figure(path, 8, 4.2, tidy=True) as figure:
        ax = figure.subplots()
        for (label, rows), marker in zip(
            timing.groupby("estimator", sort=False), "os^D", strict=True
        ):
            ax.plot(rows["n"], 1000 * rows["seconds"], marker=marker, label=label)
        ax.set(yscale="log", xticks=timing["n"].unique(), xlabel="cells (n)", ylabel="milliseconds")
        ax.set_title("Time of one fit on one core (two-step at $r_{max}$; sparse ML)")
        ax.grid(alpha=0.3, which="both")
        figure.legend(loc="outside right center", frameon=False)
