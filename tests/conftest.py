import os
from dataclasses import dataclass
from functools import cache

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

import rastersar
from benchmarks import reference as real
from rastersar.cli.main import main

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
def reference():
    if not real.FOLDER.is_dir():
        pytest.skip(real.ABSENT)
    return real


@pytest.fixture(scope="session")
def real_set():
    """Loads one of `reference.SETS`, which tests must not change."""

    @cache
    def load(name):
        if name not in real.BUNDLED and not real.FOLDER.is_dir():
            pytest.skip(real.ABSENT)
        return real.load(name)

    return load


@pytest.fixture
def eastward():
    """The paper's case B on 60 x 70 cells, with two covariates."""
    weights = {(1, 0): 0.4, (1, -1): 0.4}
    return rastersar.simulate(weights, shape=(60, 70), coefficients=(2, -1), intercept=3)


def pytest_runtest_setup(item):
    if item.get_closest_marker("slow") and not os.environ.get("RASTERSAR_SLOW_TESTS"):
        pytest.skip("slow or needs the network: set RASTERSAR_SLOW_TESTS=1, as .ci/run does")
