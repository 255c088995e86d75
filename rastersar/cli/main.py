"""The `rastersar` command. Modules here import the heavy libraries only once they run."""

import atexit
import gc
import io
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from rastersar.cli import (
    align,
    attribute,
    compare,
    emissions,
    example,
    fit,
    inspect,
    local,
    predict,
    qgis_plugin,
    reproduce,
    scenario,
    simulate,
    transport,
)
from rastersar.cli.console import arguments, own_process, placed
from rastersar.cli.flags import with_groups
from rastersar.cli.helping import Command, Group
from rastersar.core.tables import printable
from rastersar.errors import RasterSARError
from rastersar.version import __version__

app = typer.Typer(
    cls=Group,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="rich",
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    example.example,
    inspect.inspect,
    align.align,
    fit.fit,
    compare.compare,
    predict.predict,
    scenario.scenario,
    attribute.attribute,
    emissions.emissions,
    local.local,
    transport.transport,
    simulate.simulate,
    qgis_plugin.qgis_plugin,
):
    app.command(cls=Command)(with_groups(command))
studies = typer.Typer(
    cls=Group, no_args_is_help=True, help="Run the studies of Merk and Otto's paper."
)
for study in (reproduce.mexico, reproduce.simulation):
    studies.command(cls=Command)(with_groups(study))
app.add_typer(studies, name="reproduce")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"rastersar {__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Spatial regression for rasters that estimates which neighbours matter.

    To see it at work: rastersar example
    """


def main(words: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0 if it is done, and 2 if the user can mend it."""
    own_process.set(words is None)
    if words is None:  # Collecting garbage took a quarter of a short run.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    words = sys.argv[1:] if words is None else list(words)
    arguments.set(words)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace", line_buffering=True)
    try:
        # A pattern stands for the tiles of one layer, so it must reach us unexpanded.
        app(words, prog_name="rastersar", windows_expand_args=False)
    except SystemExit as ended:
        return int(ended.code or 0)
    except KeyboardInterrupt:
        return 130
    except RasterSARError as error:
        print(f"Error: {printable(placed(str(error)))}", file=sys.stderr)
        return 2
    except MemoryError:
        print(
            placed("Error: Out of memory. Use smaller --bounds, or fewer --jobs."), file=sys.stderr
        )
        return 2
    return 0
