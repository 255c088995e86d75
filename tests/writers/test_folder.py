import itertools
import subprocess
import sys
from pathlib import Path

import pytest

import rastersar
from rastersar import RasterSARError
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
    "room", [60_000, *(pytest.param(n, marks=pytest.mark.slow) for n in (20_000, 150_000))]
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
