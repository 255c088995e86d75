"""`rastersar example`."""

from pathlib import Path

from rastersar.cli import fit
from rastersar.cli.console import arguments, command_line
from rastersar.cli.flags import FitFlags, Form, General, GridFlags, Out
from rastersar.studies.example import ABOUT, BOUNDS, example_layers


def example(general: General, out: Out = Path("rastersar-example"), form: Form = "auto") -> None:
    """Fit the bundled layers: haze over Mexico. It needs no network."""
    layers = example_layers()
    words = ["fit", *layers, "--bounds", *map(str, BOUNDS), "--form", form, "--out", str(out)]
    arguments.set(words + ["--overwrite"] * general.overwrite)
    print(f"{ABOUT}\nThis example stands for the command:\n\n{command_line()}\n")
    fit.fit(layers, out, GridFlags(bounds=BOUNDS), FitFlags(form=form), general)
