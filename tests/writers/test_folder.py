import errno
import itertools
import os
import subprocess
import sys
from pathlib import Path

import pytest

import rastersar
from rastersar import RasterSARError
from rastersar.runtime import disk
from rastersar.writers.folder import Output
from tests import files

EARLIER = {"a.tif": "old", "aligned/b.tif": "old", "stale.csv": "old"}
LATER = {"a.tif": "new", "aligned/b.tif": "new", "fresh.png": "new"}


def write(out, contents, overwrite=True):
    with Output(out, overwrite, list(contents)).writing() as folder:
        for name, text in contents.items():
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_text(text)


def contents_of(out):
    paths = (path for path in out.rglob("*") if path.is_file() and path.suffix != ".json")
    return {path.relative_to(out).as_posix(): path.read_text() for path in paths}


def test_overwrite_replaces_our_files_and_no_others(tmp_path):
    write(tmp_path, EARLIER)
    (tmp_path / "notes.txt").write_text("mine")
    (tmp_path / "a.tif.aux.xml").write_text("statistics of the old raster")
    with pytest.raises(RasterSARError, match="--overwrite"):
        write(tmp_path, LATER, overwrite=False)
    write(tmp_path, LATER)
    assert contents_of(tmp_path) == LATER | {"notes.txt": "mine"}


def test_failure_leaves_no_new_folder(tmp_path):
    with pytest.raises(KeyboardInterrupt), Output(tmp_path / "a/b", False, []).writing():
        raise KeyboardInterrupt
    assert not list(tmp_path.iterdir())


def test_failure_at_any_move_leaves_the_earlier_results(tmp_path, monkeypatch):
    write(tmp_path, EARLIER)
    replace = Path.replace
    for failing in range(8):
        calls = itertools.count()

        def move(source, target, calls=calls, failing=failing):
            if next(calls) == failing:
                raise PermissionError(13, "The file is open in another program")
            return replace(source, target)

        monkeypatch.setattr(Path, "replace", move)
        with pytest.raises(RasterSARError, match="Earlier results are unchanged"):
            write(tmp_path, LATER)
        assert contents_of(tmp_path) == EARLIER


KILLED = """
import os, pathlib, sys
from rastersar.writers.folder import Output
moves, replace = iter(range(int(sys.argv[2]), -1, -1)), pathlib.Path.replace
pathlib.Path.replace = lambda *paths: replace(*paths) if next(moves) else os._exit(9)
with Output(pathlib.Path(sys.argv[1]), True, []).writing() as folder:
    for name in ("a.tif", "fresh.png"):
        (folder / name).write_text("new")
"""


@pytest.mark.parametrize("moves", [0, 2, 6])
def test_next_run_restores_what_a_kill_interrupted(tmp_path, moves):
    write(tmp_path, EARLIER)
    assert subprocess.run([sys.executable, "-c", KILLED, tmp_path, str(moves)]).returncode == 9
    with pytest.warns(rastersar.RasterSARWarning, match="put back"):
        Output(tmp_path, True, []).check()
    assert {name: text for name, text in contents_of(tmp_path).items() if name[0] != "."} == EARLIER
    write(tmp_path, LATER)
    assert contents_of(tmp_path) == LATER


@pytest.mark.parametrize(
    "room", [60_000, *(pytest.param(n, marks=pytest.mark.study) for n in (20_000, 150_000))]
)
def test_full_disk_leaves_the_earlier_results(eastward, tmp_path, room):
    resource = pytest.importorskip("resource")
    write(tmp_path / "out", {"fitted.tif": "old"})
    rastersar.fit(eastward, "response")  # The kernels' cache needs room too.
    command = [sys.executable, "-m", "rastersar", "fit", *files.layers_of(eastward, tmp_path)]
    done = subprocess.run(
        [*command, "--out", tmp_path / "out", "--overwrite", "--bootstrap", "0"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
        capture_output=True,
        text=True,
    )
    assert (done.returncode, "Traceback" in done.stderr) == (2, False), done.stderr
    assert "could not be written" in done.stderr
    assert contents_of(tmp_path / "out") == {"fitted.tif": "old"}


def test_a_run_is_told_while_another_moves_its_files(tmp_path, monkeypatch):
    monkeypatch.setattr(disk, "_SECONDS_FOR_A_LOCK", 0)
    write(tmp_path, EARLIER)
    replace, calls, told = Path.replace, itertools.count(), []

    def move(source, target):
        if next(calls) == 5:
            with pytest.raises(RasterSARError, match="Another run is writing") as refusal:
                write(tmp_path, {"a.tif": "third"})
            told.append(refusal)
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", move)
    write(tmp_path, LATER)
    assert told
    assert contents_of(tmp_path) == LATER


@pytest.mark.parametrize("overwrite", [False, True])
def test_two_runs_into_a_new_folder_are_not_mixed(tmp_path, overwrite):
    def slow_run():
        with Output(tmp_path / "out", overwrite, []).writing() as folder:
            (folder / "a.tif").write_text("slow")
            write(tmp_path / "out", EARLIER)

    if overwrite:
        slow_run()
    else:
        with pytest.raises(RasterSARError, match="exists already"):
            slow_run()
    assert contents_of(tmp_path / "out") == ({"a.tif": "slow"} if overwrite else EARLIER)


@pytest.mark.parametrize("error", [RuntimeError("NetCDF: HDF error"), OSError("Read failed")])
def test_a_library_s_failure_on_a_full_disk_is_named(tmp_path, monkeypatch, error):
    def fail():
        with Output(tmp_path / "out", False, []).writing():
            raise error

    with pytest.raises((RuntimeError, RasterSARError), match=str(error)):
        fail()

    def full(handle):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(RasterSARError, match="the disk is full"):
        fail()
    assert not list(tmp_path.iterdir())


def test_a_folder_that_was_left_between_two_runs_says_where_its_files_are(tmp_path):
    write(tmp_path, EARLIER | {"model.json": "old", "results.nc": "old"})
    assert subprocess.run([sys.executable, "-c", KILLED, tmp_path, "5"]).returncode == 9
    for read, name in ((rastersar.load_model, ""), (rastersar.load, "results.nc")):
        with pytest.raises(RasterSARError, match=r"cut short.*\.rastersar-earlier"):
            read(tmp_path / name)


KILLED_SAVE = """
import os, pathlib, sys, rastersar
pathlib.Path.replace = lambda *paths: os._exit(9)
rastersar.load_model(sys.argv[1]).save(sys.argv[1])
"""


def test_the_next_save_removes_what_a_killed_one_left(tmp_path, eastward):
    model = rastersar.fit(eastward, "response", radius=1, bootstrap=0)
    model.save(tmp_path)
    assert subprocess.run([sys.executable, "-c", KILLED_SAVE, tmp_path]).returncode == 9
    (tmp_path / ".model.json.0123abcd").write_text("as an earlier release left it")
    assert len(list(tmp_path.iterdir())) == 3
    model.save(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["model.json"]
