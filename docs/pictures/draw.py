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
    "how-to/spread.md": {"footprint-local.png": "out/staying/footprint.png"},
    "how-to/attribution.md": {"matrix.png": "out/towns/matrix.png"},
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
