"""Each command's flags. They are a promise, whichever typer is installed."""

import pytest
from typer.main import get_command

from rastersar.cli.main import app

GENERAL = "overwrite quiet verbose"
GRID = "bounds lonlat-bounds region resolution crs like scheduler"
FIT = "form method weights radius bootstrap seed sample gamma criterion gaps fixed jobs"
FIT += " family exposure curves wind no-strengths"
WITHOUT_FIGURES = "inspect", "align", "simulate", "qgis-plugin"
FLAGS = {
    "example": "out form",
    "inspect": "",
    "align": f"out jobs {GRID}",
    "fit": f"out {GRID} {FIT}",
    "compare": f"out {GRID} {FIT}",
    "predict": f"out jobs {GRID}",
    "scenario": f"out change raster factor add inside jobs {GRID}",
    "emissions": f"out covariate molar-mass ratio {GRID}",
    "local": f"out window form curves radius criterion bootstrap seed jobs {GRID}",
    "transport": f"out radius window bootstrap seed jobs {GRID}",
    "simulate": "out stencil size coefficients intercept sigma covariates seed local error-weights",
    "qgis-plugin": "out",
    "reproduce mexico": "data out no2 pm25 temperature population elevation seed jobs",
    "reproduce simulation": "out replications seed jobs",
}


@pytest.mark.parametrize("name", FLAGS)
def test_flags(name):
    command = get_command(app)
    for word in name.split():
        command = command.commands[word]
    flags = {flag for option in command.params for flag in option.opts if flag.startswith("--")}
    figures = "figures" * (name not in WITHOUT_FIGURES)
    assert flags == {f"--{flag}" for flag in f"{FLAGS[name]} {GENERAL} {figures}".split()}
