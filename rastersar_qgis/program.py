"""Runs rastersar as a process of its own, so that QGIS needs none of its libraries."""

from __future__ import annotations

import os
import queue
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from processing.core.ProcessingConfig import ProcessingConfig
from qgis.core import QgsProcessingException

SETTING = "RASTERSAR_PROGRAM"
# They would point rastersar's own Python, GDAL and PROJ at QGIS's.
_OF_QGIS = re.compile(
    "PYTHON|GDAL|PROJ_|OGR_|CPL_|GEOTIFF_|QT_|QGIS|OSGEO4W|LD_LIBRARY_PATH|LD_PRELOAD|DYLD_|"
    "VIRTUAL_ENV|MPLBACKEND"
)
_PROGRESS = re.compile(r"Progress: (.*) (\d+)/(\d+)")
_FINDINGS = re.compile("^(?:What the covariates do|Where it comes from)\n", re.MULTILINE)
_GRACE = 5  # Seconds in which it may tidy up after itself.


def program() -> list[str]:
    remembered = Path(__file__).with_name("program.txt")
    path = (ProcessingConfig.getSetting(SETTING) or "").strip().strip('"')
    if not path and remembered.exists():
        path = remembered.read_text("utf-8").strip()
    executable = shutil.which(path or "rastersar")
    if not executable:
        raise QgsProcessingException(
            f"The rastersar program was not found at {path or 'any usual place'}. Install "
            "rastersar, and give its path under Settings > Options > Processing > Providers > "
            "rastersar."
        )
    return (
        [executable, "-m", "rastersar"]
        if Path(executable).name.lower().startswith("python")
        else [executable]
    )


def environment(scratch: str) -> dict[str, str]:
    own = {name: value for name, value in os.environ.items() if not _OF_QGIS.match(name.upper())}
    if root := os.environ.get("OSGEO4W_ROOT"):
        folders = own.get("PATH", "").split(os.pathsep)
        own["PATH"] = os.pathsep.join(f for f in folders if not f.lower().startswith(root.lower()))
    own |= dict.fromkeys(("TMPDIR", "TEMP", "TMP"), scratch)
    return own | {"PYTHONUTF8": "1", "RASTERSAR_PROGRESS": "lines"}


def run(command: list[str], out: Path, feedback: Any) -> list[str]:
    """The lines that it printed. Done or cancelled, it leaves no process and no half folder."""
    home = next(folder for folder in (out, *out.parents) if folder.is_dir())
    before = set(home.glob(".rastersar-partial-*"))
    apart: dict[str, Any] = {"start_new_session": True}
    if sys.platform == "win32":
        apart = {"creationflags": subprocess.CREATE_NO_WINDOW}
    feedback.pushCommandInfo(subprocess.list2cmdline(command))
    with tempfile.TemporaryDirectory(prefix="rastersar-") as scratch:
        try:
            process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                env=environment(scratch),
                cwd=scratch,
                encoding="utf-8",
                errors="replace",
                **apart,
            )
        except OSError as error:
            raise QgsProcessingException(f"{command[0]} could not be started: {error}") from None
        try:
            said = _follow(process, feedback)
        finally:
            _stop(process)
            for stage in set(home.glob(f".rastersar-partial-*-{process.pid}-*")) | (
                set(home.glob(".rastersar-partial-windows-*")) - before
            ):
                shutil.rmtree(stage, ignore_errors=True)
    if process.returncode and not feedback.isCanceled():
        start = next((i for i, line in enumerate(said) if line.startswith("Error:")), -8)
        message = "\n".join(said[start:]).removeprefix("Error: ")
        message = message.replace(
            "--overwrite (in Python, overwrite=True)", "'Replace earlier results'"
        )
        raise QgsProcessingException(
            message or f"rastersar ended with status {process.returncode}."
        )
    return said


def findings(said: list[str]) -> list[str]:
    """The sentence on each covariate, or on each receptor, from what a command printed."""
    block = "".join(_FINDINGS.split("\n".join(said), maxsplit=1)[1:]).partition("\n\n")[0]
    return [" ".join(sentence.split()) for sentence in f"\n{block}".split("\n  - ")[1:]]


def _follow(process: subprocess.Popen[str], feedback: Any) -> list[str]:
    lines: queue.Queue[str | None] = queue.Queue()
    threading.Thread(target=_pass_on, args=(process.stdout, lines), daemon=True).start()
    said, label = [], ""
    while not feedback.isCanceled():
        try:
            line = lines.get(timeout=0.1)
        except queue.Empty:
            continue
        if line is None:
            process.wait()
            break
        if progress := _PROGRESS.fullmatch(line):
            if progress[1] != label:
                feedback.setProgressText(label := progress[1])
            feedback.setProgress(100 * int(progress[2]) / int(progress[3]))
        elif line.startswith("Warning:"):
            feedback.pushWarning(line)
        else:
            said.append(line)
            # The log is HTML, which would close up the columns of a table.
            feedback.pushConsoleInfo(re.sub(" (?= )", "\N{NO-BREAK SPACE}", line))
    return said


def _pass_on(stream: IO[str], lines: queue.Queue[str | None]) -> None:
    with stream:
        for line in stream:
            lines.put(line.rstrip())
    lines.put(None)


def _stop(process: subprocess.Popen[str]) -> None:
    if process.poll() is not None:
        return
    if sys.platform == "win32":
        command = ["taskkill", "/F", "/T", "/PID", str(process.pid)]
        subprocess.run(command, creationflags=subprocess.CREATE_NO_WINDOW, check=False)
    else:
        with suppress(ProcessLookupError, subprocess.TimeoutExpired):
            os.killpg(process.pid, signal.SIGTERM)
            process.wait(_GRACE)
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
    process.wait()
