"""Writes the reference of the commands from their own definitions, as `--help` does."""

from collections.abc import Iterator
from typing import Any

from sphinx.application import Sphinx
from typer.main import get_command

from rastersar.cli.main import app as command_line

PLACE = "<!-- The site lists every command here. -->"
SHARED = ("Grid", "General")  # The panels of --help whose options are listed once.


def commands(group: Any, words: str) -> Iterator[tuple[str, Any]]:
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, f"{words} {name}")
        else:
            yield f"{words} {name}", command


def entry(parameter: Any) -> str:
    """An item of a definition list."""
    flags = parameter.opts if parameter.param_type_name == "option" else []
    name = " ".join(filter(None, [", ".join(flags), parameter.metavar]))
    default = parameter.default
    more = "" if default is None or default is False else f" Default: `{default}`."
    return f"`{name}`\n: {parameter.help}{' Required.' if parameter.required else more}"


def section(words: str, command: Any) -> str:
    # The examples in --help name files that a reader lacks. The how-to pages have ones that run.
    about = [text for text in command.help.split("\n\n") if not text.startswith("rastersar ")]
    own = [p for p in command.params if getattr(p, "rich_help_panel", None) not in SHARED]
    shared = [f"`{parameter.opts[0]}`" for parameter in command.params if parameter not in own]
    more = f"It also takes these [shared options](#shared-options): {', '.join(shared)}."
    return "\n\n".join([f"## {words}", *about, *map(entry, own), more])


def reference() -> str:
    every = dict(commands(get_command(command_line), "rastersar"))
    shared = {
        parameter.name: entry(parameter)
        for panel in SHARED
        for parameter in every["rastersar fit"].params
        if parameter.rich_help_panel == panel
    }
    sections = [section(words, command) for words, command in every.items()]
    return "\n\n".join([*sections, "## Shared options", *shared.values()])


def insert(app: Sphinx, page: str, source: list[str]) -> None:
    if PLACE in source[0]:
        source[0] = source[0].replace(PLACE, reference())


def setup(app: Sphinx) -> None:
    app.connect("source-read", insert)
