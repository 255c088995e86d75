import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest

PYTHON = os.environ.get("RASTERSAR_QGIS_PYTHON", "/usr/bin/python3")


@pytest.fixture(scope="session")
def in_qgis():
    """Runs a script of this folder in the Python that has QGIS, and returns its JSON."""
    if not shutil.which(PYTHON) or subprocess.run([PYTHON, "-c", "import qgis.core"]).returncode:
        stop = pytest.fail if os.environ.get("RASTERSAR_REQUIRE_QGIS") else pytest.skip
        stop(f"{PYTHON} has no QGIS (on Debian: apt install python3-qgis qgis-providers)")

    def probe(script, folder, *more):
        # Without the paths that our own GDAL and PROJ may have left in the environment.
        env = {"QT_QPA_PLATFORM": "offscreen", "HOME": str(folder.parent), "LANG": "C.UTF-8"}
        command = [PYTHON, Path(__file__).with_name(script), folder, *more]
        done = subprocess.run(command, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout.splitlines()[-1])

    return probe
