"""`rastersar example`."""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rastersar.bundle import bundled
from rastersar.cli import fit
from rastersar.cli.console import arguments, command_line
from rastersar.cli.flags import FitFlags, Form, GridFlags, WithFigures
from rastersar.core.options import one_of
from rastersar.studies.example import EXAMPLES, STATIONS


def example(
    general: WithFigures,
    name: Annotated[str, Argument(metavar="[haze|plume]", help="Which example.")] = "haze",
    out: Annotated[
        Path | None, Option(metavar="DIR", help="By default rastersar-example, or rastersar-plume.")
    ] = None,
    form: Form = "auto",
) -> None:
    """Fit bundled layers: haze over Mexico, or a power plant's plume. It needs no network."""
    one_of("The example", name, tuple(EXAMPLES))
    own = EXAMPLES[name]
    out = out or Path(own.folder)
    words = ["fit", *own.layers, *(["--bounds", *map(str, own.bounds)] if own.bounds else [])]
    words += ["--form", form, "--out", str(out), *["--overwrite"] * general.overwrite]
    words += ["--figures", general.figures] * (general.figures != WithFigures.figures)
    if name == "haze":
        arguments.set(words)
        print(f"{own.about}\nThis example stands for the command:\n\n{command_line()}\n")
        fit.fit(own.layers, out, GridFlags(bounds=own.bounds), FitFlags(form=form), general)
        return
    words.append("--no-strengths")  # The plants are one cell apart, so the list must split them.
    shares = ["attribute", str(out), str(out / "results.nc"), "--covariate", "NOx"]
    shares += ["--sources", str(bundled(STATIONS)), "--out", "shares"]
    commands = f"{command_line(words)}\n{command_line(shares)}"
    print(f"{own.about}\nThis example stands for the commands:\n\n{commands}\n")
    _plume(own.layers, out, form, general)


def _plume(layers: list[str], out: Path, form: str, general: WithFigures) -> None:
    options = FitFlags(form=form, no_strengths=True).options()
    from rastersar.analysis.attribution import findings
    from rastersar.analysis.attribution.attribute import attribute
    from rastersar.analysis.fitting.fit import fit_stack
    from rastersar.cli import steps
    from rastersar.core.tables import paragraph
    from rastersar.model.summary import roles_text
    from rastersar.studies import plume
    from rastersar.writers.attribution import FILES

    output = steps.results_folder(out, general, steps.input_files(GridFlags(), *layers), FILES)
    stack, names, options = steps.read_to_fit(layers, GridFlags(), options)
    model = fit_stack(stack, names, options)
    shares = attribute(model, stack.dataset(), names[1], sources=bundled(STATIONS))
    texts = [*roles_text(model), *(table.text() for table in findings.tables(shares, 5))]
    text = "\n\n".join([*texts, paragraph(plume.result_sentence(model, shares))])
    steps.finish(model, stack, output, text, partial(plume.plume_chapter, model, stack, shares))
