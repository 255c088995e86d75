"""Paths that every library takes.

On Windows, netCDF4 cannot open a path with letters beyond ASCII. rasterio and pyogrio read "!" as
the end of an archive's name, and "#", "?" and ";" as parts of a URL. So they are given a link.
"""

import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_AWKWARD = re.compile("[!#?;\ud800-\udfff]")
_NOT_PLAIN = re.compile("[!#?;]|[^\x00-\x7f]")


def plain_temporary_folder() -> Path:
    """On Windows, the usual place has the user's name in it."""
    homes = [tempfile.gettempdir(), *map(os.environ.get, ("PUBLIC", "PROGRAMDATA")), "/tmp"]
    usable = (h for h in homes if h and not _NOT_PLAIN.search(h) and os.access(h, os.W_OK))
    return Path(tempfile.mkdtemp(prefix="rastersar-", dir=next(usable, None)))


@contextmanager
def plain_path(path: Path, ascii_only: bool = False) -> Iterator[Path]:
    """Another way to an existing file or folder, with its sidecars, if its own is awkward."""
    path, awkward = path.absolute(), _NOT_PLAIN if ascii_only else _AWKWARD
    if not awkward.search(str(path)):
        yield path
        return
    home = plain_temporary_folder()
    try:
        if path.is_dir():
            yield _linked(home / f"folder{path.suffix * path.suffix.isascii()}", path)
        elif not awkward.search(path.name):
            yield _linked(home / "folder", path.parent) / path.name
        else:
            for other in (p for p in path.parent.iterdir() if p.name.startswith(path.stem)):
                if not (link := home / awkward.sub("_", other.name)).exists() or other == path:
                    link.unlink(missing_ok=True)
                    _linked(link, other)
            yield home / awkward.sub("_", path.name)
    finally:
        shutil.rmtree(home, ignore_errors=True)  # It removes links, and does not follow them.


def _linked(link: Path, target: Path) -> Path:
    if sys.platform != "win32":
        link.symlink_to(target)
    elif target.is_dir():  # Symbolic links need a privilege there, and junctions do not.
        import _winapi

        _winapi.CreateJunction(str(target), str(link))
    else:
        try:
            link.hardlink_to(target)
        except OSError:
            shutil.copyfile(target, link)
    return link
