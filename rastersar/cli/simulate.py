"""`rastersar simulate`."""

import re
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from rastersar.cli.console import command_line
from rastersar.cli.flags import General, Out
from rastersar.errors import RasterSARError

if TYPE_CHECKING:
    from rastersar.core.stencil import Stencil


def simulate(
    out: Out,
    general: General,
    stencil: Annotated[
        str, Option(metavar="TEXT", help="queen=C, rook=C, or EAST,NORTH=WEIGHT for each offset.")
    ] = "1,0=0.45 1,-1=0.45",
    size: Annotated[str, Option(metavar="N|ROWSxCOLUMNS", help="In cells.")] = "100",
    coefficients: Annotated[str, Option(metavar="B,B...", help="One for each covariate.")] = "1",
    intercept: Annotated[float, Option(metavar="X", help="The constant.")] = 0.0,
    sigma: Annotated[float, Option(metavar="X", help="Standard deviation of the errors.")] = 1.0,
    covariates: Annotated[str, Option(metavar="white|smooth", help="Their kind.")] = "white",
    seed: Annotated[int, Option(metavar="N", help="The seed of all random draws.")] = 0,
    local: Annotated[
        str | None, Option(metavar="G,G...", help="Effects that stay in the cell, one for each.")
    ] = None,
    error_weights: Annotated[
        str | None, Option(metavar="EW,NS", help="How far errors follow their neighbours.")
    ] = None,
) -> None:
    """Write simulated GeoTIFFs with a known stencil, and the truth beside them.

    rastersar simulate --stencil "1,0=0.5 0,1=0.3" --size 200 --coefficients 1,-0.5 --out sim
    """
    from rastersar.analysis.simulate import simulate as draw
    from rastersar.writers.folder import Output
    from rastersar.writers.simulated import write_simulated

    weights = _stencil(stencil)
    settings: dict[str, Any] = {
        "shape": _shape(size),
        "coefficients": _numbers(coefficients),
        "intercept": intercept,
        "sigma": sigma,
        "covariates": covariates,
        "seed": seed,
    }
    extras = {"local": local, "error_weights": error_weights}
    settings |= {key: _numbers(text) for key, text in extras.items() if text}
    names = ["response.tif", *(f"x{i + 1}.tif" for i in range(len(settings["coefficients"])))]
    output = Output(out, general.overwrite, [*names, "truth.json"], kind="simulated").check()
    stack = draw(weights, **settings)
    with output.writing() as folder:
        write_simulated(stack, weights, settings, folder)
    words = ["fit", *(str(out / name) for name in names), "--out", str(out / "fit")]
    words += ["--form", "auto"] * any(extras.values())
    print(f"Simulated layers and truth.json are in {out}. To fit them:\n{command_line(words)}")


def _stencil(text: str) -> "Stencil":
    from rastersar.core.stencil import Stencil

    kind, _, c = text.strip().partition("=")
    try:
        if kind in ("queen", "rook"):
            return (Stencil.queen if kind == "queen" else Stencil.rook)(float(c))
        entries = [re.split("[,=]", entry) for entry in text.replace(";", " ").split()]
        weights = {(int(east), int(north)): float(weight) for east, north, weight in entries}
        if len(weights) == len(entries):
            return Stencil(weights)
    except ValueError:
        pass
    raise RasterSARError(
        f"'{text}' is no stencil. Write queen=0.9, rook=0.9, or each offset once as "
        'EAST,NORTH=WEIGHT: "1,0=0.45 1,-1=0.45".'
    )


def _shape(text: str) -> tuple[int, int]:
    if not (sides := re.fullmatch(r"(\d{1,9})(?:x(\d{1,9}))?", text)):
        raise RasterSARError(f"'{text}' is no size. Write 100, or rows and columns as 100x200.")
    return int(sides[1]), int(sides[2] or sides[1])


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise RasterSARError(f"'{text}' is no list of numbers. Write it as 1,-0.5.") from None
