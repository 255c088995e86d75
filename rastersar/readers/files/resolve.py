"""From a layer's path to plain files on disk: patterns, URLs, archives and text encodings."""

import codecs
import shutil
from pathlib import Path

from rastersar.core.urls import is_url
from rastersar.errors import RasterSARError
from rastersar.readers.files.archives import decompressed, is_zip, unzipped
from rastersar.readers.files.kinds import is_store
from rastersar.readers.files.local import LocalFile, Scratch, head_of
from rastersar.readers.files.remote import remote_file
from rastersar.readers.spec import LayerSpec, files_of
from rastersar.runtime.disk import cut_short, in_temporary_folder

_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def local_files(spec: LayerSpec) -> list[LocalFile]:
    """The files of a layer. More than one are tiles, or dates."""
    if spec.data is not None:
        # A GeoDataFrame would answer with its column of that name.
        name = spec.data.name if hasattr(type(spec.data), "name") else None
        return [LocalFile(Path(str(name or "layer")), None, spec.data)]
    remote = remote_file(spec.path, spec.label) if is_url(spec.path) else None
    if remote and remote.address:
        return [remote]
    paths = [remote.path] if remote else files_of(spec.path)
    if not paths:
        cure = cut_short(Path(spec.path)) or "Check the path."
        if "," in spec.path and files_of(spec.path.rpartition(",")[0]):
            cure = "After a comma, write key=value, such as resampling=sum."
        raise RasterSARError(f"{spec.label}: no such file. {cure}")
    files = []
    for path in paths:
        if path.is_dir() and not is_store(path):
            raise RasterSARError(
                f"{spec.label} is a folder. Name a file in it, or its tiles: '{path / '*.tif'}'."
            )
        if is_zip(path):
            files += unzipped(path, spec)
        elif "member" in spec.keys:
            raise RasterSARError(f"{spec.label} is not a zip. Leave out member=.")
        else:
            files.append(remote or LocalFile(path.absolute()))
    return [plain_text(decompressed(file, spec)) for file in files]


def plain_text(file: LocalFile) -> LocalFile:
    """The file, or a UTF-8 copy if it or its .prj starts with a byte-order mark."""
    group = [path for path in (file.path, file.path.with_suffix(".prj")) if path.is_file()]
    if file.path.suffix.lower() == ".shp" or not any(_marked(path) for path in group):
        return file
    scratch = Scratch()
    for path in group:
        if encoding := _marked(path):
            with (
                in_temporary_folder(file.path.name),
                path.open(encoding=encoding, errors="replace") as marked,
                (scratch.path / path.name).open("w", encoding="utf-8") as plain,
            ):
                shutil.copyfileobj(marked, plain)
        else:
            shutil.copyfile(path, scratch.path / path.name)
    return LocalFile(scratch.path / file.path.name, scratch)


def _marked(path: Path) -> str | None:
    head = head_of(path)
    return next((encoding for mark, encoding in _MARKS.items() if head.startswith(mark)), None)
