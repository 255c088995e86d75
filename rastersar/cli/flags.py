"""Options that several commands share, each defined once."""

import inspect
import re
from collections.abc import Callable
from contextlib import nullcontext
from copy import copy
from dataclasses import dataclass, fields, is_dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, TypeAlias, get_args

from typer import Argument, Option
from typer.models import OptionInfo

from rastersar.core.options import FitOptions
from rastersar.runtime.aside import side_process
from rastersar.runtime.parallel import bounded, workers
from rastersar.writers.figures.formats import figures_as

_LAYER = "A LAYER is \\[name=]path\\[,key=value...], such as pop=gpw.zip,resampling=sum."
_FORMS = (
    "lag, error, durbin, general or auto. In lag every covariate spreads; auto gives each a "
    "footprint of its own, and suits real layers."
)
_DRAWING = "example", "fit", "compare", "predict", "scenario", "attribute", "local"


def _flag(panel: str) -> Callable[..., Any]:
    def option(text: str, metavar: str | None = None, *names: str) -> Any:
        return Option(*names, help=text, metavar=metavar, rich_help_panel=panel)

    return option


_grid, _fit, _general = _flag("Grid"), _flag("Fit"), _flag("General")

Layers: TypeAlias = Annotated[list[str], Argument(metavar="LAYER...", help=_LAYER)]
ResponseAndCovariates: TypeAlias = Annotated[
    list[str], Argument(metavar="RESPONSE COVARIATE...", help=f"Each is a LAYER. {_LAYER}")
]
ModelFile: TypeAlias = Annotated[Path, Argument(metavar="MODEL.json", help="A saved model.")]
Out: TypeAlias = Annotated[Path, Option(metavar="DIR", help="The folder for the results.")]
Seed: TypeAlias = Annotated[int, _fit("The seed of all random draws.", "N")]
Jobs: TypeAlias = Annotated[int | None, _general("Cores to use. By default all.", "N")]
Radius: TypeAlias = Annotated[int, _fit("How many cells the stencil reaches.", "N")]
Form: TypeAlias = Annotated[str, _fit(_FORMS, "FORM")]
Curves: TypeAlias = Annotated[
    str, _fit("With auto: the covariates whose effect may bend, with commas.", "auto|none|NAMES")
]
Criterion: TypeAlias = Annotated[str, _fit("How to choose neighbours; aic keeps more.", "bic|aic")]


@dataclass(frozen=True)
class General:
    overwrite: Annotated[bool, _general("Replace earlier results.", None, "--overwrite")] = False
    quiet: Annotated[bool, _general("Show no progress.", None, "--quiet", "-q")] = False
    verbose: Annotated[bool, _general("Show each step, timed.", None, "--verbose", "-v")] = False


@dataclass(frozen=True)
class WithFigures(General):
    figures: Annotated[str, _general("The figures' formats, with commas.", "png,pdf,svg")] = "png"


@dataclass(frozen=True)
class GridFlags:
    bounds: Annotated[
        tuple[float, float, float, float] | None,
        _grid("Keep the cells in this box, given in the grid's CRS.", "W S E N"),
    ] = None
    lonlat_bounds: Annotated[
        tuple[float, float, float, float] | None,
        _grid("The same in degrees, whatever the CRS.", "W S E N"),
    ] = None
    region: Annotated[str | None, _grid("Crop and mask to its polygons.", "VECTOR_FILE")] = None
    resolution: Annotated[float | None, _grid("Cell size, in the CRS's units.", "X")] = None
    crs: Annotated[str | None, _grid("By default the first layer's.", "CRS", "--crs")] = None
    like: Annotated[str | None, _grid("Use the grid of this file.", "RASTER")] = None
    scheduler: Annotated[
        str | None, _general("Work tile by tile on this dask scheduler.", "ADDRESS")
    ] = None

    def for_load(self) -> dict[str, Any]:
        given = {key: value for key, value in vars(self).items() if key != "scheduler"}
        return given | {"chunks": 256 if self.scheduler else None}


@dataclass(frozen=True)
class FitFlags:
    form: Annotated[
        str | None, _fit(f"{_FORMS} By default lag, or auto where only that fits.", "FORM")
    ] = None
    family: Annotated[str, _fit("The kind of response.", "normal|count|binary")] = FitOptions.family
    exposure: Annotated[str | None, _fit("The layer that counts are in proportion to.", "NAME")] = (
        None
    )
    curves: Curves = "auto"
    wind: Annotated[
        str | None, _fit("With auto: the layers of the wind to the east and north, or m/s.", "U,V")
    ] = None
    no_strengths: Annotated[
        bool, _fit("With auto: take lists of points as exact.", None, "--no-strengths")
    ] = False
    method: Annotated[
        str, _fit("Maximum likelihood, or Merk and Otto's lasso.", "likelihood|two-step")
    ] = FitOptions.method
    weights: Annotated[
        str, _fit("Estimate the neighbours' weights, or assume them.", "estimated|queen|rook")
    ] = FitOptions.weights
    radius: Radius = FitOptions.radius
    bootstrap: Annotated[int, _fit("Refits for the intervals; 0 for none.", "N")] = (
        FitOptions.bootstrap
    )
    seed: Seed = FitOptions.seed
    sample: Annotated[str, _fit("Cells in each two-step fit.", "N|all")] = str(FitOptions.sample)
    gamma: Annotated[float, _fit("Power of the two-step penalty.", "X")] = FitOptions.gamma
    criterion: Criterion = FitOptions.criterion
    gaps: Annotated[str, _fit("Fill gaps in the response while fitting.", "auto|fill|skip")] = (
        FitOptions.gaps
    )
    fixed: Annotated[
        str, _fit("With several dates: an effect for each cell, date, both or none.", "WHICH")
    ] = FitOptions.fixed
    jobs: Jobs = None

    def options(self) -> FitOptions:
        sample: Any = int(self.sample) if self.sample.isdecimal() else self.sample
        form: Any = FitOptions.form if self.form is None else self.form
        wind: Any = self.wind and list(map(_name_or_number, self.wind.split(",")))
        parsed = {"sample": sample, "form": form, "curves": curves_of(self.curves), "wind": wind}
        given = {key: value for key, value in vars(self).items() if key != "no_strengths"}
        return FitOptions(**given | parsed, strengths=not self.no_strengths)


def _name_or_number(text: str) -> str | float:
    return float(text) if re.fullmatch(r"\s*[-+]?(\d+\.?\d*|\.\d+)\s*", text) else text.strip()


def curves_of(text: str) -> str | list[str]:
    return [name.strip() for name in text.split(",")] if "," in text else text


def _named(parameter: inspect.Parameter) -> Any:
    """Its annotation, with the option's flag spelt out. Some typers name one after its metavar."""
    kind, info = get_args(parameter.annotation)
    # In an annotation, typer takes what stands first in Option() as a name.
    if isinstance(info, OptionInfo) and not isinstance(info.default, str):
        info = copy(info)
        info.default = f"--{parameter.name.replace('_', '-')}"
    return Annotated[kind, info]


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer each field of a dataclass parameter as an option, and set up the display."""
    from rastersar.cli.console import offered, own_process, running

    own = inspect.signature(command).parameters.values()
    groups: dict[str, Any] = {p.name: p.annotation for p in own if is_dataclass(p.annotation)}

    @wraps(command)
    def run(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(**{f.name: values.pop(f.name) for f in fields(group)})
        general, scheduler = values["general"], getattr(values.get("grid"), "scheduler", None)
        offered.set([f"--{parameter.name.replace('_', '-')}" for parameter in flat])
        jobs = values.get("jobs", getattr(values.get("flags"), "jobs", None))
        with (
            running(general.quiet, general.verbose, scheduler),
            bounded(FitOptions(jobs=jobs).jobs),
            figures_as(getattr(general, "figures", "png")),
        ):
            draws = command.__name__ in _DRAWING and own_process.get() and workers(None) > 1
            with side_process("rastersar.writers.figures.pages") if draws else nullcontext():
                command(**values)

    keyword = inspect.Parameter.KEYWORD_ONLY
    flat = [parameter.replace(kind=keyword) for parameter in own if parameter.name not in groups]
    flat += [
        inspect.Parameter(field.name, keyword, default=field.default, annotation=field.type)
        for group in groups.values()
        for field in fields(group)
    ]
    flat = [parameter.replace(annotation=_named(parameter)) for parameter in flat]
    run.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return run
