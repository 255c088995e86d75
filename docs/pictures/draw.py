"""Draws the manual's pictures anew: python -m docs.pictures.draw

Most are what the manual's own commands write. Those of QGIS are screenshots, and drift.png is the
figure of the notebook on drift.
"""

import shutil
import tempfile
import warnings
from contextlib import chdir
from pathlib import Path

import matplotlib.pyplot as plt

import rastersar
from rastersar.writers.figures.footprint_plot import draw_kernel
from rastersar.writers.figures.pages import saved_figure
from tests.manual import ROOT, lay_out_a_clone, run_page

HERE = Path(__file__).parent
# For each page, its pictures and the files that they are.
PICTURES = {
    "install.md": {"plume.png": "rastersar-plume/plume.png"},
    "tutorial.md": {
        "footprint.png": "out/tutorial/footprint.png",
        "maps.png": "out/tutorial/maps.png",
        "stencil.png": "out/tutorial/stencil.png",
        "contribution.png": "out/tutorial-shares/contribution.png",
    },
    "how-to/two-step.md": {"two-step.png": "out/two-step/stencil.png"},
    "how-to/spread.md": {"footprint-local.png": "out/staying/footprint.png"},
    "how-to/attribution.md": {"matrix.png": "out/towns/matrix.png"},
    "how-to/emissions.md": {"emissions.png": "out/rates/emissions.png"},
    "how-to/curves.md": {
        "curves.png": "out/bend/curves.png",
        "local-effects.png": "out/lapse/local_effects.png",
    },
    "how-to/scenarios.md": {"scenario.png": "out/closed/scenario.png"},
    "how-to/gaps.md": {"hole.png": "out/hole.png"},
}


def neighbours() -> None:
    """Assumed weights beside what the tutorial's fit estimates."""
    model = rastersar.load_model("out/tutorial")
    figure, axes = plt.subplots(2, 2, figsize=(12.5, 10))
    figure.subplots_adjust(0.08, 0.08, 0.92, 0.96, wspace=0.42, hspace=0.22)
    for ax, kind in zip(axes[0], ("rook", "queen"), strict=True):
        weights = getattr(rastersar.Stencil, kind)(model.c).to_dict()
        rastersar.plot_stencil(rastersar.Stencil(weights, radius=3), ax)
        ax.set_title(f"Assumed: {kind} neighbours")
    rastersar.plot_stencil(model, axes[1, 0]).set_title("Estimated: the stencil of the errors")
    draw_kernel(axes[1, 1], model, "NOx")
    axes[1, 1].set_title("Estimated: the footprint of the source")
    figure.savefig(HERE / "neighbours.png", dpi=100)


def halves() -> None:
    """For the README: a stencil by the paper's estimator, and the tutorial's footprint."""
    truth = rastersar.simulate({(1, 0): 0.4, (1, -1): 0.3}, shape=(80, 80), coefficients=(2, -1))
    stencil = rastersar.fit(truth, "response", method="two-step", radius=2)
    model, stack = rastersar.load_model("out/tutorial"), rastersar.load("out/tutorial/results.nc")
    with saved_figure(HERE / "halves.png", 13.6, 3.7) as figure:
        ax = rastersar.plot_stencil(stencil, figure.add_axes((0.06, 0.18, 0.2, 0.73)))
        ax.set_title("The stencil, on a simulated grid")
        ax = figure.add_axes((0.375, 0.18, 0.27, 0.73))
        rastersar.plot_map(stack["NO2"], ax, title="NO2 from two power plants", limits=(0, 250))
        draw_kernel(ax := figure.add_axes((0.745, 0.18, 0.2, 0.73)), model, "NOx")
        ax.set_title(f"The footprint: {ax.get_title()}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", rastersar.RasterSARWarning)
    for page, pictures in PICTURES.items():
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            lay_out_a_clone(Path(folder))
            run_page(ROOT / "docs" / page)
            for name, source in pictures.items():
                shutil.copy(source, HERE / name)
            if page == "tutorial.md":
                neighbours()
                halves()
