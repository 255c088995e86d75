"""Files on a server. GDAL reads a GeoTIFF there window by window; all else is downloaded."""

import http.client
import re
import shutil
import urllib.error
import urllib.parse
import urllib.request
import warnings
from pathlib import Path, PurePosixPath

import rasterio
from rasterio.errors import RasterioError

from rastersar.core.urls import redacted
from rastersar.errors import RasterSARError
from rastersar.readers.files.local import LocalFile, Scratch
from rastersar.runtime.progress import busy

PATIENCE = 20  # Seconds for which a server may be silent.
_ALONE = "/vsicurl?empty_dir=yes&url="  # GDAL's address for a file that has no sidecars.
_CURES = {
    401: "It needs a login. Download it with your account, or use a signed address",
    403: "Access is forbidden. Download it with your account, or use a signed address",
    404: "There is no such file. Check the address",
}


def gdal_settings(address: str) -> dict[str, str]:
    """By default GDAL lists the server's folder, and waits for ever."""
    return {
        "GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR" if address.startswith(_ALONE) else "TRUE",
        "GDAL_HTTP_CONNECTTIMEOUT": str(PATIENCE),
        "GDAL_HTTP_LOW_SPEED_TIME": str(PATIENCE),
        "GDAL_HTTP_LOW_SPEED_LIMIT": "1",
    }


def remote_file(url: str, label: str) -> LocalFile:
    url = url.removeprefix("/vsicurl/")
    name = PurePosixPath(urllib.parse.unquote(url.partition("?")[0])).name
    name = re.sub(r'[\\:*"<>|\x00-\x1f]', "_", name[-200:]).strip(".") or "layer"
    web = url.lower().startswith("http")
    alone = _ALONE + urllib.parse.quote(url, safe="")
    address = alone if web else re.sub(r"^(\w+)://", r"/vsi\1/", url)
    try:
        with rasterio.Env(**gdal_settings(address)), warnings.catch_warnings(action="ignore"):
            rasterio.open(address, driver="GTiff").close()
    except (RasterioError, ValueError) as error:
        if not web or re.search("(?i)too slow|timed? ?out", str(error)):
            raise not_served(label, error) from None
        return _downloaded(url, name, label)
    if web and _may_have_sidecar(url):
        address = f"/vsicurl/{url}"
    return LocalFile(Path(name), address=address)


def _may_have_sidecar(url: str) -> bool:
    """Left to itself GDAL asks for nine sidecars, and blocks every Python thread meanwhile."""
    if "?" in url:  # A signed address opens one file only.
        return False
    stem = url.removesuffix(PurePosixPath(url).suffix)
    sidecars = f"{url}.aux.xml", f"{url}.msk", f"{stem}.tfw", f"{url}w", f"{stem}.wld"
    return not all(map(_is_absent, sidecars))


def _is_absent(url: str) -> bool:
    """False also where only GDAL can tell: HEAD is refused, or the address holds a login."""
    try:
        urllib.request.urlopen(urllib.request.Request(url, method="HEAD"), timeout=PATIENCE).close()
    except urllib.error.HTTPError as error:
        error.close()
        return error.code in (403, 404)  # Buckets forbid what they lack.
    except (OSError, ValueError, http.client.HTTPException):
        pass
    return False


def not_served(label: str, cause: object) -> RasterSARError:
    cause = redacted(str(cause), query=r"\S+")
    return RasterSARError(
        f"{label} could not be read from its server ({cause}). Check the address and the "
        "connection, and try again; or download the file."
    )


def _downloaded(url: str, name: str, label: str) -> LocalFile:
    scratch = Scratch()
    try:
        with (
            busy(f"Downloading {name}"),
            urllib.request.urlopen(url, timeout=PATIENCE) as answer,
            (scratch.path / name).open("wb") as copy,
        ):
            shutil.copyfileobj(answer, copy)
            if answer.length:
                raise not_served(label, "the connection ended before the file did")
    except urllib.error.HTTPError as error:
        if error.code not in _CURES:
            raise not_served(label, f"HTTP {error.code}") from None
        raise RasterSARError(f"{label}: HTTP {error.code}. {_CURES[error.code]}.") from None
    except (http.client.InvalidURL, ValueError):
        raise not_served(label, "it is no valid address, or its login was refused") from None
    except (OSError, http.client.HTTPException) as error:
        raise not_served(label, getattr(error, "reason", error)) from None
    return LocalFile(scratch.path / name, scratch)
