"""Files on a server. GDAL reads a GeoTIFF there window by window; all else is downloaded."""

import re
import urllib.parse
import warnings
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from xml.etree import ElementTree

import rasterio
from rasterio.errors import RasterioError

from rastersar.readers.files.kinds import NETCDF, SHAPEFILE, TIFF
from rastersar.readers.files.local import LocalFile, Scratch, head_of
from rastersar.readers.files.web import FIRST_PAUSE, RETRIES, Client, RefusedError, not_served
from rastersar.runtime.progress import busy

PATIENCE = 20  # Seconds for which a server may be silent.
_ALONE = "/vsicurl?empty_dir=yes&url="  # GDAL's address for a file that has no sidecars.
_ABSENT = (400, 403, 404, 410)  # Buckets forbid what they lack.
_SELF_CONTAINED = (*NETCDF, b"GRIB", b"PK\x03\x04", b"SQLite", b"{")
_STATISTICS = {"PAMDataset", "PAMRasterBand", "Metadata", "MDI", "Histograms"}


def gdal_settings(address: str) -> dict[str, str]:
    """By default GDAL lists the server's folder, waits for ever, and never tries again."""
    return {
        "GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR" if address.startswith(_ALONE) else "TRUE",
        "GDAL_HTTP_CONNECTTIMEOUT": str(PATIENCE),
        "GDAL_HTTP_LOW_SPEED_TIME": str(PATIENCE),
        "GDAL_HTTP_LOW_SPEED_LIMIT": "1",
        "GDAL_HTTP_MAX_RETRY": str(RETRIES),
        "GDAL_HTTP_RETRY_DELAY": str(FIRST_PAUSE),
        "GDAL_HTTP_MULTIRANGE": "SERIAL",  # It does not retry those that it asks for at once.
    }


def remote_file(url: str, label: str) -> LocalFile:
    url = url.removeprefix("/vsicurl/")
    name = _file_name(url)
    if not url.lower().startswith("http"):
        address = re.sub(r"^(\w+)://", r"/vsi\1/", url)
        if fault := _fault_of_gdal(address):
            raise not_served(label, fault)
        return LocalFile(Path(name), address=address)
    try:
        client = Client(url, PATIENCE)
    except ValueError:
        raise not_served(label, "it is no valid address") from None
    address = _ALONE + urllib.parse.quote(url, safe="")
    with client.session:
        try:
            head, in_parts = client.head_of(url, label)
        except RefusedError as refusal:  # GDAL knows further ways to log in, such as cookies.
            if refusal.status not in (401, 403) or client.session.auth or _fault_of_gdal(address):
                raise
            return LocalFile(Path(name), address=f"/vsicurl/{url}")
        scratch = Scratch()
        sidecars = list(_sidecars(client, url, head, scratch.path, label))
        by_windows = in_parts and head.startswith(TIFF) and all(map(_only_statistics, sidecars))
        if by_windows and not _fault_of_gdal(address):
            return LocalFile(Path(name), address=address)
        with busy(f"Downloading {name}"):
            client.download(url, scratch.path / name, label)
    return LocalFile(scratch.path / name, scratch)


def _file_name(url: str) -> str:
    path = re.sub(r"^\w+://[^/]*", "", re.split("[?#]", url)[0])
    name = PurePosixPath(urllib.parse.unquote(path)).name
    return re.sub(r'[\\:*"<>|\x00-\x1f]', "_", name[-200:]).strip(".") or "layer"


def _fault_of_gdal(address: str) -> str:
    """Why GDAL cannot open it as a GeoTIFF, if it cannot. It also forgets an earlier version."""
    uncached = {"CPL_VSIL_CURL_NON_CACHED": "/vsi"}
    try:
        with (
            rasterio.Env(**gdal_settings(address), **uncached),
            warnings.catch_warnings(action="ignore"),
        ):
            rasterio.open(address, driver="GTiff").close()
    except (RasterioError, ValueError) as error:
        return str(error)
    return ""


def _sidecars(client: Client, url: str, head: bytes, folder: Path, label: str) -> Iterator[Path]:
    """Downloads those that the server has. One that it fails to give is an error."""
    base, query = re.fullmatch(r"([^?#]*)(\?[^#]*|).*", url, re.DOTALL).groups()  # type: ignore[union-attr]
    suffix = PurePosixPath(_file_name(url)).suffix
    if not suffix or not base.endswith(suffix):
        return
    for ending in _sidecar_endings(head, suffix):
        address = base.removesuffix(suffix) + ending + query
        path = folder / _file_name(address)
        try:
            client.download(address, path, f"The sidecar {path.name} of {label}")
        except RefusedError as refusal:
            if refusal.status in _ABSENT or (query and refusal.status == 401):
                continue
            raise
        start = head_of(path, len(head))
        if start in (b"", head) or re.match(rb"(?i)\s*<(!doctype html|html)", start):
            path.unlink()  # This server answers to any name.
        else:
            yield path


def _sidecar_endings(head: bytes, suffix: str) -> list[str]:
    """What takes the place of the file's own `suffix`."""
    if head.startswith(SHAPEFILE):
        endings = [".shx", ".dbf", ".prj", ".cpg"]
        return [ending.upper() for ending in endings] if suffix.isupper() else endings
    if head.startswith(_SELF_CONTAINED) or suffix.lower() in (".csv", ".tsv", ".gz", ".kml"):
        return []
    worlds = [f"{suffix[:2]}{suffix[-1]}w", f"{suffix}w", ".wld"]
    others = [".prj", ".hdr", f"{suffix}.hdr"] * (not head.startswith(TIFF))
    endings = [f"{suffix}.aux.xml", f"{suffix}.msk", f"{suffix}.vat.dbf", *worlds, *others]
    return [ending for ending in dict.fromkeys(endings) if ending != suffix]


def _only_statistics(sidecar: Path) -> bool:
    """QGIS leaves these beside any raster. They are no reason to download all of it."""
    try:
        root = ElementTree.parse(sidecar).getroot()
    except ElementTree.ParseError:
        return False
    for band in root.iter("PAMRasterBand"):
        for histograms in band.findall("Histograms"):
            histograms.clear()
    keys = (item.get("key", "") for item in root.iter("MDI"))
    tags = {element.tag for element in root.iter()}
    return tags <= _STATISTICS and all(key.startswith("STATISTICS_") for key in keys)
