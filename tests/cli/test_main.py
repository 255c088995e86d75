import contextlib
import os
import signal
import subprocess
import sys

import numpy as np
import pytest
from rasterio.transform import from_origin

import rastersar
from rastersar.cli import console
from tests import files


@pytest.mark.parametrize("words", [["--help"], ["fit", "--help"], ["reproduce", "mexico", "-h"]])
def test_help_imports_nothing_heavy(words):
    command = [sys.executable, "-X", "importtime", "-m", "rastersar", *words]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numba", "matplotlib", "rasterio", "numpy"}


def test_version(run):
    assert run("--version").out == f"rastersar {rastersar.__version__}\n"


def test_every_public_name_can_be_imported():
    assert all(getattr(rastersar, name) for name in rastersar.__all__)


@pytest.fixture
def inputs(eastward, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    extras = {
        "flat": eastward["x1"] * 0,
        "empty": eastward["x1"] * np.nan,
        "twin": eastward["x1"] * 2,
    }
    files.layers_of(eastward.assign(extras), tmp_path)
    files.tiff(tmp_path / "far.tif", transform=from_origin(100, 50, 1, 1))
    (tmp_path / "junk.tif").write_text("not a raster")
    (tmp_path / "newer.json").write_text('{"format_version": 99}')


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit response.tif absent.tif", "absent.tif: no such file"),
        ("fit response.tif junk.tif", "junk.tif cannot be read"),
        ("fit response.tif far.tif", "does not overlap response"),
        ("fit response.tif empty.tif", "has no data"),
        ("fit response.tif flat.tif", "flat is constant"),
        ("fit response.tif x1.tif x1=x2.tif", "Two layers are named 'x1'"),
        ("fit response.tif x1.tif x2.tif twin.tif", "x1, twin are perfectly collinear"),
        ("fit response.tif", "no covariate"),
        ("fit response.tif x1.tif --bounds 0 0 13000 13000", "Use --radius 2"),
        ("fit response.tif x1.tif --radius 99", "radius must be a whole number from 1 to 10"),
        ("fit response.tif x1.tif --sample few", "sample must be"),
        ("fit response.tif x1.tif --resolution 0.00001", "over the limit"),
        ("fit response.tif x1.tif --scheduler nonsense://", "No dask scheduler"),
        ("compare response.tif x1.tif --method other", "method must be one of"),
        ("predict junk.tif x1.tif", "is damaged"),
        ("predict newer.json x1.tif", "newer rastersar"),
        ("predict absent.json x1.tif", "cannot be read"),
        ("simulate --stencil 1,0=2", "Scale them"),
        ("simulate --stencil east", "is no stencil"),
        ("simulate --size big", "is no size"),
        ("align x1.tif", "End --out with .nc"),
        ("reproduce mexico --data .", "no2 was not found"),
        ("reproduce simulation --replications 0", "replications must be"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_nothing(run, inputs, tmp_path, command, message):
    before = set(tmp_path.iterdir())
    done = run(*command.split(), "--out", "out")
    assert (done.status, done.err.count("Error:")) == (2, 1)
    assert message in done.err
    assert set(tmp_path.iterdir()) == before


def test_existing_results_are_refused_before_the_layers_are_read(run, inputs, tmp_path):
    (tmp_path / "model.json").write_text("earlier")
    done = run("fit", "response.tif", "junk.tif", "--out", ".")
    assert (done.status, "--overwrite" in done.err) == (2, True)


def test_overwrite_never_replaces_an_input(run, inputs, tmp_path):
    (tmp_path / "x1.tif").rename("fitted.tif")
    done = run("fit", "response.tif", "fitted.tif", "--out", tmp_path, "--overwrite")
    assert (done.status, "fitted.tif is an input" in done.err) == (2, True)


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_bootstrap_shows_a_bar_and_ctrl_c_ends_it_quietly(inputs, tmp_path):
    ours, theirs = os.openpty()
    words = [
        "fit",
        "response.tif",
        "x1.tif",
        "--method",
        "two-step",
        "--bootstrap",
        "10000",
        "--out",
        "out",
    ]
    process = subprocess.Popen(
        [sys.executable, "-m", "rastersar", *words],
        stderr=theirs,
        env=os.environ | {"TERM": "xterm"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    os.close(theirs)
    shown = b""
    while b"/10000" not in shown:
        shown += os.read(ours, 4096)
    process.send_signal(signal.SIGINT)
    with contextlib.suppress(OSError):  # How Linux tells that the other end has closed.
        while chunk := os.read(ours, 4096):
            shown += chunk
    assert process.wait() == 130
    assert b"Traceback" not in shown
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("command", ["", "fit", "predict", "transport", "reproduce mexico"])
def test_help_names_no_python_type(run, command):
    done = run(*command.split(), "--help")
    assert done.status == 0
    assert not set("<{") & set(done.out)


def test_advice_says_when_an_option_belongs_to_another_command(run, inputs):
    done = run("local", "response.tif", "x1.tif", "--window", 1, "--out", "out")
    assert "run rastersar fit" not in done.err
    assert "For --weights, run rastersar fit" in console.placed("Use --weights or --radius.")
