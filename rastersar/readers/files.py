"""From a path to plain files on disk: patterns, zips and text encodings, known by content."""

import codecs
import fnmatch
import shutil
import tempfile
import weakref
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from rastersar import limits
from rastersar.errors import ChoiceNeededError, RasterSARError
from rastersar.readers.spec import LayerSpec, files_of

_NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_TIFF = (b"II*\x00", b"MM\x00*", b"II+\x00", b"MM\x00+")
_HEADERLESS = (".hgt", ".bil", ".flt", ".img", ".jp2", ".grib", ".grb", ".grib2")
_SIDECARS = (".ovr", ".msk", ".aux", ".rrd")
_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class Scratch:
    """A temporary folder that lives as long as something in this process refers to it."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="rastersar-"))
        weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)

    def __deepcopy__(self, memo: Any) -> "Scratch":
        return self


@dataclass(frozen=True)
class LocalFile:
    path: Path
    scratch: Scratch | None = None  # Keeps an unpacked copy alive.

    @property
    def is_netcdf(self) -> bool:
        return _head(self.path).startswith(_NETCDF)


def local_files(spec: LayerSpec) -> list[LocalFile]:
    """The files of a layer. More than one are tiles."""
    paths = files_of(spec.path)
    if not paths:
        cure = "Check the path."
        if "," in spec.path and files_of(spec.path.rpartition(",")[0]):
            cure = "After a comma, write key=value, such as resampling=sum."
        raise RasterSARError(f"{spec.label}: no such file. {cure}")
    files = []
    for path in paths:
        if path.is_dir():
            raise RasterSARError(
                f"{spec.label} is a folder. Name a file in it, or its tiles: '{path / '*.tif'}'."
            )
        if _head(path).startswith(b"PK"):
            files += _unpack(path, spec)
        elif "member" in spec.keys:
            raise RasterSARError(f"{spec.label} is not a zip. Leave out member=.")
        else:
            files.append(LocalFile(path.absolute()))
    return [plain_text(file) for file in files]


def plain_text(file: LocalFile) -> LocalFile:
    """The file, or a UTF-8 copy if it or its .prj starts with a byte-order mark."""
    group = [path for path in (file.path, file.path.with_suffix(".prj")) if path.is_file()]
    if file.path.suffix.lower() == ".shp" or not any(_marked(path) for path in group):
        return file
    scratch = Scratch()
    for path in group:
        if encoding := _marked(path):
            with (
                path.open(encoding=encoding, errors="replace") as marked,
                (scratch.path / path.name).open("w", encoding="utf-8") as plain,
            ):
                shutil.copyfileobj(marked, plain)
        else:
            shutil.copyfile(path, scratch.path / path.name)
    return LocalFile(scratch.path / file.path.name, scratch)


def raster_members(path: Path) -> list[str]:
    """The rasters in a zip, or none if it is no zip."""
    if not zipfile.is_zipfile(path):
        return []
    with zipfile.ZipFile(path) as archive:
        return [entry.filename for entry in archive.infolist() if _is_raster(archive, entry)]


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(16)
    except OSError as error:
        raise RasterSARError(
            f"{path} cannot be read ({error.strerror}). Check its permissions."
        ) from None


def _marked(path: Path) -> str | None:
    head = _head(path)
    return next((encoding for mark, encoding in _MARKS.items() if head.startswith(mark)), None)


def _is_raster(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> bool:
    name = _base_name(entry).lower()
    if entry.is_dir() or name.startswith("._") or name.endswith(_SIDECARS):
        return False
    with archive.open(entry) as member:
        head = member.read(64)
    ascii_grid = b"ncols" in head.lower().replace(b"\0", b"") and not name.endswith(".hdr")
    return head.startswith(_NETCDF + _TIFF) or ascii_grid or name.endswith(_HEADERLESS)


def _base_name(entry: zipfile.ZipInfo) -> str:
    """The last part of the name alone, so that no member can lead out of its folder."""
    return PurePosixPath(entry.filename.replace("\\", "/").replace(":", "/")).name


def _unpack(path: Path, spec: LayerSpec) -> list[LocalFile]:
    try:
        with zipfile.ZipFile(path) as archive:
            return _extract(archive, _choose(raster_members(path), spec), spec)
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise RasterSARError(
            f"{spec.label} is a damaged or truncated zip ({error}). Download it again."
        ) from None
    except (RuntimeError, NotImplementedError):
        raise RasterSARError(
            f"{spec.label} is encrypted, or packed by a method that Python cannot read. Unzip it "
            "yourself, and name the raster."
        ) from None


def _choose(members: list[str], spec: LayerSpec) -> list[str]:
    if not members:
        raise RasterSARError(
            f"{spec.label} holds no GeoTIFF, NetCDF or ASCII grid. Unzip it, and name the raster."
        )
    wanted = spec.keys.get("member")
    if wanted is None:
        if len(members) == 1:
            return members
        problem = f"holds {len(members)} rasters"
    elif wanted in members:
        return [wanted]
    else:
        named = [m for m in members if PurePosixPath(m).name == wanted]
        if chosen := named or fnmatch.filter(members, wanted):
            return chosen
        problem = f"has no raster '{wanted}'"
    raise (RasterSARError if wanted else ChoiceNeededError)(
        f"{spec.label} {problem}: {', '.join(members[:20])}{' ...' * (len(members) > 20)}.\n"
        f"Pick one, or tiles by a pattern: {spec.path},member={members[0]}"
    )


def _extract(archive: zipfile.ZipFile, members: list[str], spec: LayerSpec) -> list[LocalFile]:
    """Unpack each member with its sidecars (.prj, .tfw ...) into a folder of its own."""
    groups = []
    for member in members:
        stem = member.removesuffix(PurePosixPath(member).suffix) + "."
        entries = (entry for entry in archive.infolist() if not entry.is_dir())
        groups.append([e for e in entries if e.filename == member or e.filename.startswith(stem)])
    scratch = Scratch()
    size = sum(entry.file_size for group in groups for entry in group)
    room = min(limits.MAX_UNPACKED_BYTES, shutil.disk_usage(scratch.path).free)
    if size > room:
        raise RasterSARError(
            f"{spec.label} unpacks to {size / 2**30:.3g} GiB, over the limit of "
            f"{room / 2**30:.3g} GiB for the temporary folder. Unzip it yourself, and name the "
            "raster."
        )
    files = []
    for number, (member, group) in enumerate(zip(members, groups, strict=True)):
        folder = scratch.path / str(number)
        folder.mkdir()
        for entry in group:
            # zipfile stops at the declared size, so the check above holds.
            with archive.open(entry) as packed, (folder / _base_name(entry)).open("wb") as plain:
                shutil.copyfileobj(packed, plain)
        files.append(LocalFile(folder / _base_name(archive.getinfo(member)), scratch))
    return files
