"""The QGIS plugin as a zip, which remembers where this rastersar is."""

import shutil
import sys
import sysconfig
import zipfile
from pathlib import Path

from rastersar.bundle import shipped
from rastersar.version import __version__

PACKAGE = "rastersar_qgis"


def program() -> str:
    """The `rastersar` command of this install, or else its Python."""
    return shutil.which("rastersar", path=sysconfig.get_path("scripts")) or sys.executable


def write_plugin(path: Path) -> None:
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for file in sorted(file for file in shipped(PACKAGE).iterdir() if file.is_file()):
            text = file.read_text("utf-8").replace("version=VERSION", f"version={__version__}")
            archive.writestr(f"{PACKAGE}/{file.name}", text)
        archive.writestr(f"{PACKAGE}/program.txt", program())
