"""Writing that leaves nothing half done, and names what is wrong with the disk."""

import errno
import os
import secrets
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rastersar.errors import RasterSARError

EARLIER = ".rastersar-earlier"  # Holds a folder's results while new ones move in.
_STAGE = ".rastersar-partial-"
_LOCK = ".rastersar-lock"
_SECONDS_FOR_A_LOCK = 3  # Its holder only renames files.
_PROBE = 8 * 2**20
_OUT_OF_ROOM = {
    errno.ENOSPC: "the disk is full",
    errno.EDQUOT: "your quota of the disk is full",
    errno.EFBIG: "the disk is full, or allows no file so large",
}


def fault_of(error: OSError) -> str:
    """In words. The next sentence may say what to do."""
    return _OUT_OF_ROOM.get(error.errno or 0) or str(error.strerror or error)


def is_out_of_room(error: BaseException) -> bool:
    return isinstance(error, OSError) and error.errno in _OUT_OF_ROOM


@contextmanager
def in_temporary_folder(label: str) -> Iterator[None]:
    """For copies of an input."""
    try:
        yield
    except OSError as error:
        if not is_out_of_room(error):
            raise
        raise RasterSARError(
            f"{label} could not be copied to the temporary folder: {fault_of(error)}. Free some "
            "space, or set TMPDIR to a folder on another disk."
        ) from None


@contextmanager
def staging(home: Path) -> Iterator[Path]:
    """A hidden folder in `home`, which is gone afterwards. So are those of runs that were killed.

    GDAL, HDF5 and SQLite do not pass on why they failed, so the disk is asked.
    """
    _remove_abandoned(home)
    stage = home / f"{_STAGE}{_host()}-{os.getpid()}-{secrets.token_hex(4)}"
    stage.mkdir()
    try:
        yield stage
    except Exception as error:
        if not (isinstance(error, RasterSARError) or getattr(error, "errno", None)):
            _require_room(stage, error)
        raise
    finally:
        shutil.rmtree(stage, ignore_errors=True)


def _require_room(folder: Path, cause: Exception) -> None:
    try:
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(os.urandom(_PROBE))  # Which no file system can compress.
            probe.flush()
            os.fsync(probe.fileno())
    except OSError as error:
        if is_out_of_room(error):
            raise error from cause


def nearest_folder(path: Path) -> Path:
    return next(parent for parent in path.absolute().parents if parent.exists())


def flush(path: Path) -> None:
    with path.open("r+b") as file:
        os.fsync(file.fileno())


def _host() -> str:
    return os.uname().nodename if hasattr(os, "uname") else "windows"


def _remove_abandoned(home: Path) -> None:
    """Signal 0 is a probe only on POSIX, and only for this computer. Others get a week."""
    for stage in home.glob(f"{_STAGE}*"):
        try:
            if os.name == "posix" and stage.name.startswith(f"{_STAGE}{_host()}-"):
                os.kill(int(stage.name.split("-")[-2]), 0)
            elif time.time() - stage.stat().st_mtime > 7 * 86400:
                shutil.rmtree(stage, ignore_errors=True)
        except ProcessLookupError:
            shutil.rmtree(stage, ignore_errors=True)
        except (OSError, ValueError):
            continue


@contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    """The system holds this lock, so it ends with a run that is killed."""
    path, deadline = folder / _LOCK, time.monotonic() + _SECONDS_FOR_A_LOCK
    while (handle := _locked(path)) is None:
        if time.monotonic() > deadline:
            raise RasterSARError(
                f"Another run is writing its results to {folder}, so this one wrote nothing. Use "
                "another --out, or let that run finish."
            )
        time.sleep(0.05)
    try:
        yield
    finally:
        with suppress(OSError):
            path.unlink()
        os.close(handle)


def _locked(path: Path) -> int | None:
    if sys.platform == "win32":
        try:
            return os.open(path, os.O_CREAT | os.O_EXCL | os.O_TEMPORARY)
        except (FileExistsError, PermissionError):
            return None
    import fcntl

    handle = os.open(path, os.O_CREAT | os.O_RDWR, 0o666)
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        if os.path.samestat(os.fstat(handle), path.stat()):  # Or its last holder has deleted it.
            return handle
    except (BlockingIOError, FileNotFoundError):
        pass
    except OSError:  # This file system has no locks.
        return handle
    os.close(handle)
    return None


def cut_short(file: Path) -> str:
    """What to say of a file whose folder is between two sets of results. Empty if it is not."""
    if not os.path.isdir(earlier := file.parent / EARLIER):  # noqa: PTH112  (Path's own may raise)
        return ""
    return (
        f"An export to {file.parent} was cut short, or is still running. The earlier results that "
        f"it has moved aside are in {earlier / 'files'}. The next run into that folder puts them "
        "back."
    )
