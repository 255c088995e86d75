import io
import os
from collections import Counter
from dataclasses import dataclass
from functools import cache

import matplotlib
import pytest
from hypothesis import HealthCheck, settings
from PIL import Image

import rastersar
from benchmarks import reference as real
from rastersar.cli.main import main
from rastersar.writers.figures import orders

STUDIES = bool(os.environ.get("RASTERSAR_STUDIES"))
SLOW = STUDIES or bool(os.environ.get("RASTERSAR_SLOW_TESTS"))
IN_TEST_ALL, IN_STUDIES = "runs in make test-all", "runs in make studies"

matplotlib.use("agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@dataclass
class Run:
    status: int
    out: str
    err: str


@pytest.fixture
def run(capsys):
    """Run a command in this process."""

    def command(*words):
        status = main([str(word) for word in words])
        return Run(status, *capsys.readouterr())

    return command


@pytest.fixture
def blank_figures(monkeypatch):
    """Spares the drawing in tests that export but look at no figure, except in `make studies`."""
    if not STUDIES:
        Image.new("RGB", (1, 1)).save(content := io.BytesIO(), "PNG")
        monkeypatch.setattr(orders, "aside", lambda *_: lambda: (content.getvalue(), []))


def require_reference():
    if not real.FOLDER.is_dir():
        pytest.skip(real.ABSENT)
    if not SLOW:
        pytest.skip(f"a check on the reference layers: {IN_TEST_ALL}")


@pytest.fixture
def reference():
    require_reference()
    return real


@pytest.fixture(scope="session")
def real_set():
    """Loads one of `reference.SETS`, which tests must not change."""

    @cache
    def load(name):
        if name not in real.BUNDLED:
            require_reference()
            if not STUDIES:
                pytest.skip(f"a fit on the reference layers: {IN_STUDIES}")
        return real.load(name)

    return load


@pytest.fixture
def eastward():
    """The paper's case B on 60 x 70 cells, with two covariates."""
    weights = {(1, 0): 0.4, (1, -1): 0.4}
    return rastersar.simulate(weights, shape=(60, 70), coefficients=(2, -1), intercept=3)


def pytest_runtest_setup(item):
    if item.get_closest_marker("study") and not STUDIES:
        pytest.skip(f"a long study: {IN_STUDIES}")
    if item.get_closest_marker("slow") and not SLOW:
        pytest.skip(f"slow: {IN_TEST_ALL}")


def pytest_collection_modifyitems(items):
    """Files with slow tests go first, so that no process is left alone with one at the end."""
    slow = Counter(item.path for item in items if item.get_closest_marker("slow"))
    items.sort(key=lambda item: -slow[item.path])
