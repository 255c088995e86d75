"""Requests to a web server, with one login and one rule for retries, whatever the format."""

import shutil
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar
from urllib.parse import unquote_to_bytes, urlsplit

import requests
from rasterio.env import get_gdal_config
from requests.auth import HTTPBasicAuth
from urllib3.exceptions import InvalidHeader
from urllib3.util import Retry

from rastersar.core.urls import redacted
from rastersar.errors import RasterSARError
from rastersar.runtime.disk import in_temporary_folder

T = TypeVar("T")

RETRIES, FIRST_PAUSE = 4, 0.5  # Each pause is twice the last, in seconds.
_LONGEST_PAUSE = 60  # That a server may ask for.
_BUSY = (408, 429, 500, 502, 503, 504)
_LOGIN = "Give it as https://user:password@host/... or in ~/.netrc, or use a signed address"
_CURES = {
    401: f"It needs a login, or has refused yours. {_LOGIN}",
    403: f"Access is forbidden. If you have a login: {_LOGIN[0].lower()}{_LOGIN[1:]}",
    404: "There is no such file. Check the address",
}


class RefusedError(RasterSARError):
    """The server answered with this HTTP `status`."""

    def __init__(self, message: str, status: int = 0) -> None:
        super().__init__(message)
        self.status = status


def not_served(label: str, cause: object, status: int = 0) -> RefusedError:
    if status in _CURES:
        return RefusedError(f"{label}: HTTP {status}. {_CURES[status]}.", status)
    cause = redacted(str(cause), query=r"\S+")
    return RefusedError(
        f"{label} could not be read from its server ({cause}). Check the address and the "
        "connection, and try again; or download the file.",
        status,
    )


class Client:
    """The login is that in the `url`, or in GDAL's settings, or else in ~/.netrc."""

    def __init__(self, url: str, patience: float) -> None:
        self.session, self.patience = requests.Session(), patience
        self.session.headers["Accept-Encoding"] = "identity"
        login = urlsplit(url).netloc.rpartition("@")[0]
        if login := login or get_gdal_config("GDAL_HTTP_USERPWD", False):
            user, _, password = login.partition(":")
            self.session.auth = HTTPBasicAuth(unquote_to_bytes(user), unquote_to_bytes(password))
        elif token := get_gdal_config("GDAL_HTTP_BEARER", False):
            self.session.headers["Authorization"] = f"Bearer {token}"

    def head_of(self, url: str, label: str) -> tuple[bytes, bool]:
        """The first bytes, and whether the server gives parts of a file."""

        def read(answer: requests.Response) -> tuple[bytes, bool]:
            return next(answer.iter_content(512), b""), answer.status_code == 206

        return self._get(url, label, read, {"Range": "bytes=0-511"})

    def download(self, url: str, path: Path, label: str) -> None:
        def save(answer: requests.Response) -> None:
            size, room = (
                answer.headers.get("Content-Length", ""),
                shutil.disk_usage(path.parent).free,
            )
            if size.isdigit() and int(size) > room:
                raise RasterSARError(
                    f"{label} has {int(size) / 2**30:.3g} GiB, and the disk of the temporary "
                    f"folder only {room / 2**30:.3g} GiB of free space. Free some, or set TMPDIR "
                    "to a folder on another disk."
                )
            with in_temporary_folder(label), path.open("wb") as copy:
                copy.writelines(answer.iter_content(2**20))

        self._get(url, label, save, {})

    def _get(
        self, url: str, label: str, use: Callable[[requests.Response], T], headers: dict[str, str]
    ) -> T:
        """urllib3's own retries would log the address, and do not cover a body that breaks off."""
        for attempt in range(RETRIES + 1):
            pause, status = FIRST_PAUSE * 2**attempt, 0
            try:
                answer = self.session.get(url, headers=headers, stream=True, timeout=self.patience)
                with answer:
                    if answer.ok:
                        return use(answer)
                status, pause = answer.status_code, max(pause, _pause_asked(answer))
                cause, hopeful = f"HTTP {status}", status in _BUSY and pause <= _LONGEST_PAUSE
                cause += f", for the next {pause:.0f} s" * (pause > _LONGEST_PAUSE)
            except (requests.RequestException, ValueError) as error:
                cause, retries = _cause(error)
                hopeful = attempt < retries
            if not hopeful or attempt == RETRIES:
                break
            time.sleep(pause)
        raise not_served(label, cause, status)


def _pause_asked(answer: requests.Response) -> float:
    try:
        return Retry().parse_retry_after(answer.headers.get("Retry-After", "0"))
    except InvalidHeader:
        return 0


def _cause(error: Exception) -> tuple[str, int]:
    """In words of our own, since the library's quote the address; and how often to try again."""
    kinds = requests.exceptions
    causes = {
        kinds.SSLError: ("its certificate was not accepted", 0),
        kinds.ProxyError: ("the proxy did not connect", 1),
        kinds.Timeout: ("it was silent for too long", 0),
        kinds.ChunkedEncodingError: ("the connection ended before the file did", RETRIES),
        kinds.ConnectionError: ("the connection failed", 2),
        kinds.TooManyRedirects: ("it redirects without end, as to a page for logging in", 0),
    }
    known = (cause for kind, cause in causes.items() if isinstance(error, kind))
    return next(known, ("it is no valid address", 0))
