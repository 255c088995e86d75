"""Rasters inside zips, and files that are compressed on their own."""

import bz2
import fnmatch
import gzip
import lzma
import re
import shutil
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from typing import Any

from rastersar import limits
from rastersar.errors import ChoiceNeededError, RasterSARError
from rastersar.readers.files.kinds import NETCDF, TIFF, ZARR_MARKERS
from rastersar.readers.files.local import LocalFile, Scratch, head_of
from rastersar.readers.spec import LayerSpec
from rastersar.readers.tables.text import looks_like_a_table
from rastersar.runtime.disk import in_temporary_folder

ACE2_EXTRAS = re.compile(r"_(CONF|QUALITY|SOURCE)_\d+[SM]\.ACE2", re.IGNORECASE)  # No heights.
_HEADERLESS = (".hgt", ".bil", ".flt", ".img", ".jp2", ".grib", ".grb", ".grib2", ".ace2", ".hdf")
_BESIDE_A_HEADER = ("", ".dat", ".bsq", ".bip", ".raw", ".bin", ".envi", ".dem")
_OTHERS = (".csv", ".tsv", ".xyz", ".shp", ".gpkg", ".geojson")  # If there is no raster.
_RARER = (".kml", ".gml", ".gpx", ".fgb")  # If there is none of those either.
_TEXT = (".csv", ".tsv", ".txt", ".dat", ".tab", ".rdb")
_ZIP = b"PK\x03\x04", b"PK\x05\x06", b"PK\x07\x08"
_SIDECARS = (".ovr", ".msk", ".aux", ".rrd")
_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}


def is_zip(path: Path) -> bool:
    return path.is_file() and head_of(path).startswith(_ZIP)


def raster_members(path: Path) -> list[str]:
    """The layers in a zip, or none if it is no zip. A Zarr store is the folder that holds it."""
    if not zipfile.is_zipfile(path):
        return []
    with zipfile.ZipFile(path) as archive:
        entries = [e for e in archive.infolist() if not (e.is_dir() or _base_name(e)[:2] == "._")]
        marked = (PurePosixPath(e.filename) for e in entries if _base_name(e) in ZARR_MARKERS)
        if stores := {f"{marker.parent}/" for marker in marked}:
            return sorted(s for s in stores if not any(_holds(o, s) for o in stores - {s}))
        names = {entry.filename.lower() for entry in entries}
        rasters = [entry for entry in entries if _is_raster(archive, entry, names)]
        return [entry.filename for entry in rasters or _others(archive, entries)]


def _others(archive: zipfile.ZipFile, entries: list[zipfile.ZipInfo]) -> list[zipfile.ZipInfo]:
    """Vector files and tables. A readme or a list of codes has no coordinates, and is no layer."""

    def ending_in(endings: tuple[str, ...]) -> list[zipfile.ZipInfo]:
        return [entry for entry in entries if entry.filename.lower().endswith(endings)]

    def is_table(entry: zipfile.ZipInfo, with_coordinates: bool) -> bool:
        with archive.open(entry) as member:
            return looks_like_a_table(member.read(2**16), with_coordinates)

    usual, texts = ending_in(_OTHERS), ending_in(_TEXT)
    return (
        [entry for entry in usual if entry not in texts or is_table(entry, True)]
        or [entry for entry in texts if is_table(entry, True)] + ending_in(_RARER)
        or usual
        or [entry for entry in texts if is_table(entry, False)]
    )


def _holds(folder: str, name: str) -> bool:
    return folder == "./" or name.startswith(folder)


def _is_raster(archive: zipfile.ZipFile, entry: zipfile.ZipInfo, names: set[str]) -> bool:
    name = PurePosixPath(entry.filename.lower().removesuffix(".gz"))
    if name.suffix in _SIDECARS or not name.name:
        return False
    with archive.open(entry) as member:
        head = member.read(64)
    if head.startswith((*NETCDF, *TIFF, b"GRIB")) or name.suffix in (*_HEADERLESS, ".tif", ".nc"):
        return True
    if name.suffix in _BESIDE_A_HEADER and names & {f"{name}.hdr", str(name.with_suffix(".hdr"))}:
        return True
    return b"ncols" in head.lower().replace(b"\0", b"") and name.suffix != ".hdr"


def _base_name(entry: zipfile.ZipInfo) -> str:
    """The last part of the name alone, so that no member can lead out of its folder."""
    return PurePosixPath(entry.filename.replace("\\", "/").replace(":", "/")).name


def unzipped(path: Path, spec: LayerSpec) -> list[LocalFile]:
    try:
        with in_temporary_folder(spec.label), zipfile.ZipFile(path) as archive:
            members = raster_members(path)
            if (wanted := spec.keys.get("member", "/")) in archive.namelist() and wanted[-1] != "/":
                members = [wanted]
            return _extract(archive, _choose(members, spec), path.stem, spec)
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
            f"{spec.label} holds no GeoTIFF, NetCDF or other layer. Unzip it, and name the "
            "raster; save a spreadsheet as CSV."
        )
    wanted = spec.keys.get("member")
    if wanted is None:
        if len(main := [m for m in members if not ACE2_EXTRAS.search(m)] or members) == 1:
            return main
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
        f"Pick one, or tiles by a pattern: {spec.having(member=members[0]).text}"
    )


def _extract(
    archive: zipfile.ZipFile, members: list[str], name: str, spec: LayerSpec
) -> list[LocalFile]:
    """Unpack each member with its sidecars (.prj, .tfw ...) into a folder of its own."""
    entries = [entry for entry in archive.infolist() if not entry.is_dir()]
    groups = [[e for e in entries if _belongs(e.filename, member)] for member in members]
    scratch = Scratch()
    _require_room(sum(entry.file_size for group in groups for entry in group), scratch, spec)
    files = []
    for number, (member, group) in enumerate(zip(members, groups, strict=True)):
        folder = scratch.path / str(number)
        folder.mkdir()
        if member.endswith("/"):
            store = folder / name
            archive.extractall(store, group)  # It keeps members inside the folder.
            inside = [part for part in PurePosixPath(member).parts if part not in ("..", "/")]
            files.append(LocalFile(store.joinpath(*inside), scratch))
            continue
        for entry in group:
            # zipfile stops at the declared size, so the check above holds.
            with archive.open(entry) as packed, (folder / _base_name(entry)).open("wb") as plain:
                shutil.copyfileobj(packed, plain)
        path = folder / _base_name(archive.getinfo(member))
        if path.name == "doc.kml":  # As in every KMZ.
            path = path.rename(folder / f"{name}.kml")
        files.append(LocalFile(path, scratch))
    return files


def _belongs(name: str, member: str) -> bool:
    if member.endswith("/"):
        return _holds(member, name)
    return name == member or name.startswith(
        member.removesuffix(PurePosixPath(member).suffix) + "."
    )


def _require_room(size: int, scratch: Scratch, spec: LayerSpec) -> int:
    room = min(limits.MAX_UNPACKED_BYTES, shutil.disk_usage(scratch.path).free)
    if room < size <= limits.MAX_UNPACKED_BYTES:
        raise RasterSARError(
            f"{spec.label} unpacks to {size / 2**20:,.0f} MiB or more, over the limit of free "
            "space: the temporary folder's disk is full, or nearly. Free some, or set TMPDIR to a "
            "folder on another disk."
        )
    if size > room:
        raise RasterSARError(
            f"{spec.label} unpacks to {size / 2**30:.3g} GiB or more, over the limit of "
            f"{room / 2**30:.3g} GiB for the temporary folder. Unzip it yourself, and name the "
            "raster."
        )
    return room


def decompressed(file: LocalFile, spec: LayerSpec) -> LocalFile:
    """The file itself, unless gzip, bzip2 or xz has packed it. Its sidecars come along."""
    if file.path.is_dir() or not _packer(file.path):
        return file
    scratch = Scratch()
    target = scratch.path / _bare_name(file.path)
    beside = (p for p in file.path.parent.iterdir() if p.name.startswith(f"{target.stem}."))
    sidecars = [p for p in beside if re.search(r"\.(hdr|prj|tfw|aux\.xml)(\.gz)?$", p.name.lower())]
    room = _require_room(0, scratch, spec)
    try:
        for path in (*sidecars, file.path):
            opener = getattr(_packer(path), "open", open)
            with (
                in_temporary_folder(spec.label),
                opener(path, "rb") as packed,
                (scratch.path / _bare_name(path)).open("wb") as plain,
            ):
                while piece := packed.read(2**24):
                    if plain.tell() + len(piece) > room:
                        _require_room(plain.tell() + len(piece), scratch, spec)
                    plain.write(piece)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise RasterSARError(
            f"{spec.label} is damaged or truncated ({error}). Download it again."
        ) from None
    return LocalFile(target, scratch)


def _packer(path: Path) -> Any:
    """A raw raster may start with any bytes, so a short signature is not enough."""
    head = head_of(path)
    sure = head.startswith((b"\x1f\x8b\x08", b"\xfd7zXZ")) or head[4:10] == b"1AY&SY"
    return next(
        (tool for mark, tool in _COMPRESSED.items() if sure and head.startswith(mark)), None
    )


def _bare_name(path: Path) -> str:
    return re.sub(r"(?i)(?<=.)\.(gz|bz2|xz)$", "", path.name)
