"""Output that appears whole or not at all.

Files are written to a hidden staging folder. A new output folder is that folder, renamed. In an
existing one, the earlier files move aside and the new ones move in; if that is cut short, the
earlier ones are put back, at once or by the next run. Only one run at a time moves files.
"""

import json
import os
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from rastersar.errors import RasterSARError, warn
from rastersar.runtime.disk import (
    EARLIER,
    fault_of,
    flush,
    is_out_of_room,
    nearest_folder,
    sole_writer,
    staging,
)
from rastersar.runtime.parallel import serial_blas
from rastersar.runtime.paths import plain_path

RESULT_FILES = (
    *("model.json", "results.nc", "project.qgz", "report.html", "maps.png", "inputs.png"),
    *("fitted.tif", "residuals.tif", "predicted.tif", "filled.tif", "filled_se.tif"),
    *("stencil.tif", "stencil.csv", "stencil.gpkg", "stencil.png", "boundaries.gpkg"),
    *("footprint.png", "coefficients.csv", "effects.csv", "stations.gpkg"),
    *("footprint.csv", "table.tex", "weights.npz", "sources.gpkg", "curves.png", "curves.csv"),
)

_JOURNAL = "incoming.json"
# What GIS programs leave beside a file, and would apply to its successor.
_SIDECARS = (".aux.xml", ".ovr", "-wal", "-shm")


@dataclass(frozen=True)
class Output:
    """A folder of results. `names` are files that will be written, as far as they are known.

    Each `kind` of output keeps a list of its files, so that overwriting removes those that the
    new results no longer have, and nothing else.
    """

    path: Path
    overwrite: bool
    names: Sequence[str]
    inputs: Sequence[Path] = ()
    kind: str = "results"

    @property
    def _manifest(self) -> str:
        return f".rastersar-{self.kind}.json"

    def check(self) -> "Output":
        """Refuse now what would be refused after the work."""
        with _explained(self.path):
            _require_folder(self.path)
            if (self.path / EARLIER).is_dir():
                with sole_writer(self.path):
                    _recover(self.path)
            self._refuse([*self.names, *_listed(self.path / self._manifest)])
        return self

    @contextmanager
    def writing(self) -> Iterator[Path]:
        """The folder to write into. Its files reach `path` if the block ends well."""
        self.check()
        home = self.path if self.path.is_dir() else nearest_folder(self.path)
        with _explained(self.path), staging(home) as stage:
            with plain_path(stage, ascii_only=True) as plain, serial_blas():
                yield plain
            files = (path for path in stage.rglob("*") if path.is_file())
            names = sorted(path.relative_to(stage).as_posix() for path in files)
            (stage / self._manifest).write_text(json.dumps(names))
            for name in (*names, self._manifest):
                flush(stage / name)
            if _became(stage, self.path):
                return
            with sole_writer(self.path):
                _recover(self.path)
                earlier = _listed(self.path / self._manifest)
                self._refuse([*names, *earlier])
                _swap(stage, self.path, [*names, self._manifest], earlier)

    def _refuse(self, names: Iterable[str]) -> None:
        _refuse([self.path / name for name in dict.fromkeys(names)], self.overwrite, self.inputs)


def check_file(path: Path, overwrite: bool, inputs: Sequence[Path]) -> None:
    with _explained(path):
        _require_folder(path.parent)
        _refuse([path], overwrite, inputs)


@contextmanager
def writing_file(path: Path) -> Iterator[Path]:
    """Where to write a single file, which then replaces `path` in one step."""
    with _explained(path), staging(nearest_folder(path)) as stage:
        with plain_path(stage, ascii_only=True) as plain:
            yield plain / "file"
        flush(stage / "file")
        path.parent.mkdir(parents=True, exist_ok=True)
        (stage / "file").replace(path)


def _refuse(paths: Sequence[Path], overwrite: bool, inputs: Sequence[Path]) -> None:
    existing = [path for path in paths if path.exists()]
    for path in existing:
        if path.is_dir():
            raise RasterSARError(f"{path} is a folder, where a file must go. Use another --out.")
        if any(given.exists() and path.samefile(given) for given in inputs):
            raise RasterSARError(f"{path} is an input, and would be replaced. Use another --out.")
    if existing and not overwrite:
        raise RasterSARError(
            f"{existing[0]} exists already. Use another --out, or replace the earlier results "
            "with --overwrite (in Python, overwrite=True)."
        )


def _require_folder(path: Path) -> None:
    there = path if path.exists() else nearest_folder(path)
    if not there.is_dir():
        raise RasterSARError(f"{there} is a file, where a folder must go. Use another --out.")
    if not os.access(there, os.W_OK):
        raise RasterSARError(f"{there} cannot be written to. Use another --out.")


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        earlier = "Earlier results are unchanged."
        if (path / EARLIER).is_dir():
            earlier = f"Earlier results are in {path / EARLIER}, and the next run puts them back."
        cure = "Free some space" if is_out_of_room(error) else "Close programs that hold its files"
        raise RasterSARError(
            f"{path} could not be written: {fault_of(error)}. {earlier} {cure}, or use another "
            "--out."
        ) from error


def _listed(manifest: Path) -> list[str]:
    """The names in a list of files, if they stay inside its folder."""
    try:
        names = [Path(name) for name in json.loads(manifest.read_text())]
    except (FileNotFoundError, NotADirectoryError, ValueError, TypeError):
        return []
    return [name.as_posix() for name in names if not name.anchor and ".." not in name.parts]


def _became(stage: Path, folder: Path) -> bool:
    """Whether the stage was renamed to a `folder` that is new. Another run may be quicker."""
    if folder.is_dir():
        return False
    folder.parent.mkdir(parents=True, exist_ok=True)
    try:
        stage.rename(folder)
    except OSError:
        if not folder.is_dir():
            raise
        return False
    return True


def _swap(stage: Path, folder: Path, incoming: list[str], earlier: list[str]) -> None:
    aside = folder / EARLIER
    leaving = {name + ending for name in (*incoming, *earlier) for ending in ("", *_SIDECARS)}
    try:
        aside.mkdir()
        fresh = [name for name in incoming if not (folder / name).exists()]
        (aside / _JOURNAL).write_text(json.dumps(fresh))
        for name in sorted(leaving):
            if (folder / name).exists():
                _move(folder / name, aside / "files" / name)
        for name in incoming:
            _move(stage / name, folder / name)
        aside.rename(stage / EARLIER)  # The commit: nothing is left to restore.
    except BaseException:
        _restore(folder)
        raise


def _recover(folder: Path) -> None:
    if (folder / EARLIER).is_dir():
        _restore(folder)
        warn(f"An export to {folder} was cut short, so its earlier results were put back.")


def _restore(folder: Path) -> None:
    aside = folder / EARLIER
    for name in _listed(aside / _JOURNAL):
        (folder / name).unlink(missing_ok=True)
    for path in [path for path in (aside / "files").rglob("*") if not path.is_dir()]:
        _move(path, folder / path.relative_to(aside / "files"))
    shutil.rmtree(aside, ignore_errors=True)


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    source.replace(target)
