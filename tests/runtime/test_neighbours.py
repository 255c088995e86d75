"""rastersar beside other libraries, and beside a cluster that fails."""

import dask
import numba
import pytest
from distributed import Client, LocalCluster
from numba.experimental import jitclass

import rastersar
from rastersar import RasterSARError
from rastersar.runtime import cluster

LOCAL = {"processes": False, "dashboard_address": None, "host": "127.0.0.1", "protocol": "tcp"}


def test_a_jitclass_can_be_made_after_a_fit(eastward):
    rastersar.fit(eastward, "response", bootstrap=0)

    @jitclass([("value", numba.float64)])
    class Box:
        def __init__(self, value):
            self.value = value

    assert Box(2.0).value == 2


def test_a_cluster_without_workers_is_said(eastward, monkeypatch):
    monkeypatch.setattr(cluster, "PATIENCE", 0.2)
    with (
        LocalCluster(n_workers=0, **LOCAL) as empty,
        Client(empty),
        pytest.raises(RasterSARError, match="no workers"),
    ):
        rastersar.fit(eastward.chunk(y=20), "response")


def test_a_lost_scheduler_is_said(eastward):
    with LocalCluster(n_workers=1, **LOCAL) as own, Client(own.scheduler_address, timeout=1):
        own.close()
        with pytest.raises(RasterSARError, match="scheduler was lost"):
            rastersar.fit(eastward.chunk(y=20), "response")


def test_a_scheduler_that_does_not_answer_is_not_kept_as_the_default(run, tmp_path):
    done = run("fit", "a.tif", "b.tif", "--scheduler", "nonsense://", "--out", tmp_path)
    assert "No dask scheduler" in done.err
    assert dask.config.get("scheduler", None) is None
