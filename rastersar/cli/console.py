"""What a command shows while it runs: progress and warnings, on stderr."""

import logging
import os
import re
import shlex
import signal
import subprocess
import sys
import threading
import time
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, Task, TimeRemainingColumn
from rich.text import Text

from rastersar.core.tables import printable
from rastersar.core.urls import without_secrets
from rastersar.errors import RasterSARError, RasterSARWarning, recording
from rastersar.runtime.cluster import cluster_failures, cluster_threads
from rastersar.runtime.progress import log, shown_by

arguments: ContextVar[Sequence[str]] = ContextVar("arguments", default=())
warned: ContextVar[Sequence[str]] = ContextVar("warned", default=())
offered: ContextVar[Sequence[str]] = ContextVar("offered", default=())  # The command's options.
own_process: ContextVar[bool] = ContextVar("own_process", default=False)  # Not called by a program.

_OF_FIT = re.compile(
    r"--(form|method|weights|radius|sample|gaps|fixed|bootstrap|bounds|lonlat-bounds|region|"
    r"resolution|crs|like|jobs)\b"
)


def placed(message: str) -> str:
    """With a word on any option in it that the running command does not have."""
    named = dict.fromkeys(match[0] for match in _OF_FIT.finditer(message))
    foreign = [option for option in named if offered.get() and option not in offered.get()]
    if not foreign:
        return message
    options = " and ".join(foreign)
    return f"{message} (For {options}, run rastersar fit: this command has no such option.)"


def command_line(words: Sequence[str] | None = None) -> str:
    """A command as it would be typed. By default the one that is running."""
    join = subprocess.list2cmdline if os.name == "nt" else shlex.join
    own = arguments.get() if words is None else words
    return join(["rastersar", *map(without_secrets, own)])


def command_with_auto(out: Path) -> str:
    """The running command with --form auto and a folder beside `out`, if it fits a model."""
    if "--form" not in offered.get():
        return ""
    kept, words = [], iter(arguments.get())
    for word in words:
        if word.partition("=")[0] not in ("--form", "--method", "--out"):
            kept.append(word)
        elif "=" not in word:
            next(words, None)
    beside = f"{out}-auto" if out.name not in ("", "..") else str(out / "auto")
    return command_line([*kept, "--form", "auto", "--out", beside])


class _Count(MofNCompleteColumn):
    def render(self, task: Task) -> Text:
        return super().render(task) if task.total else Text()


class _Display(logging.Handler):
    def __init__(self, timed: bool) -> None:
        super().__init__()
        self.console = Console(stderr=True, markup=False, highlight=False, emoji=False)
        columns = "{task.description}", BarColumn(), _Count(), TimeRemainingColumn()
        self.bars = Progress(*columns, console=self.console, transient=True, redirect_stdout=False)
        self.start = time.monotonic() if timed else None
        self.said: set[str] = set()

    def say_once(self, text: str, style: str | None = None) -> None:
        if text not in self.said:
            self.said.add(text)
            clock = "" if self.start is None else f"{time.monotonic() - self.start:6.1f} s  "
            self.console.print(clock + printable(text), style=style, soft_wrap=True)

    def emit(self, record: logging.LogRecord) -> None:
        self.say_once(record.getMessage())

    def warning(self, message: Warning | str, category: type[Warning], *_: Any) -> None:
        if issubclass(category, RasterSARWarning):
            self.say_once(f"Warning: {placed(str(message))}", "yellow")
        else:
            log.debug("%s: %s", category.__name__, message)

    def track(self, items: Iterable[Any], label: str, total: int) -> Iterator[Any]:
        if not total and not self.console.is_terminal:
            yield from items
            return
        if os.environ.get("RASTERSAR_PROGRESS") == "lines":  # For the QGIS plugin.
            for done, item in enumerate(items):
                if done % (total // 50 + 1) == 0:
                    print(f"Progress: {label} {done}/{total}", file=sys.stderr, flush=True)
                yield item
            return
        if not self.console.is_terminal:  # A log gets a line in place of a bar.
            self.say_once(f"{label} ({total} steps)")
            yield from items
            return
        task = self.bars.add_task(label, total=total or None)
        self.bars.start()
        try:
            for item in items:
                yield item
                self.bars.advance(task)
        finally:
            self.bars.remove_task(task)
            if not self.bars.tasks:
                self.bars.stop()

    def close(self) -> None:
        if self.bars.live.is_started:
            self.bars.stop()
        super().close()


@contextmanager
def running(quiet: bool, verbose: bool, scheduler: str | None) -> Iterator[None]:
    display = _Display(timed=verbose)
    with ExitStack() as stack:
        stack.callback(display.close)
        stack.enter_context(warnings.catch_warnings(action="always", category=RasterSARWarning))
        warnings.showwarning = display.warning  # type: ignore[assignment]
        warned.set(stack.enter_context(recording()))
        stack.callback(log.setLevel, log.level)
        log.setLevel(logging.DEBUG if verbose else logging.WARNING if quiet else logging.INFO)
        log.addHandler(display)
        stack.callback(log.removeHandler, display)
        stack.enter_context(shown_by(None if quiet else display.track))
        if threading.current_thread() is threading.main_thread():  # To tidy up, as after Ctrl-C.
            earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
            stack.callback(signal.signal, signal.SIGTERM, earlier or signal.SIG_DFL)
        if scheduler:
            stack.enter_context(_client(scheduler))
            stack.enter_context(cluster_failures())
            cluster_threads()
        yield


@contextmanager
def _client(address: str) -> Iterator[None]:
    try:
        import dask
        from distributed import Client
    except ImportError:
        raise RasterSARError(
            "--scheduler needs dask.distributed. Install it: pip install distributed"
        ) from None
    try:
        # A default client stays the default even if it fails to connect.
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise RasterSARError(
            f"No dask scheduler answers at {address} ({error}). Check the address, such as "
            "tcp://HOST:8786, or leave out --scheduler."
        ) from None
    with client, dask.config.set(scheduler=client):
        yield
