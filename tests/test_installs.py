"""Both examples run from each kind of install. These download the dependencies."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from benchmarks.reference import ROOT
from tests.manual import commands

pytestmark = pytest.mark.slow
EXAMPLES = ("haze.tif", "rastersar-example", "haze"), ("matimba_no2.tif", "rastersar-plume", "NO2")


def call(*words, **options):
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    """With nothing beside it."""
    folder = tmp_path_factory.mktemp("install") / "rastersar"
    call("git", "clone", ROOT, folder)
    return folder


def assert_example_ran(out, response="haze"):
    assert json.loads((out / "model.json").read_bytes())["response"] == response
    assert (out / "project.qgz").exists()


@pytest.mark.study
def test_make_example_in_a_fresh_clone(clone):
    call("make", "example", f"PYTHON={sys.executable}", cwd=clone)
    assert_example_ran(clone / "out/example")
    assert_example_ran(clone / "out/plume-example", "NO2")
    assert not call("git", "status", "--porcelain", cwd=clone).stdout
    found = call("bash", "-c", "source .venv/bin/activate && type -P rastersar", cwd=clone)
    assert found.stdout.strip() == str(clone / ".venv/bin/rastersar")


def assert_both_examples_run(folder, *program):
    for words in commands("rastersar", "example"):
        call(*program, *words[1:], cwd=folder)
    assert_example_ran(folder / "rastersar-example")
    assert_example_ran(folder / "rastersar-plume", "NO2")


@pytest.mark.study
def test_the_manual_s_pip_commands_in_a_new_environment(clone, tmp_path):
    call(sys.executable, "-m", "venv", tmp_path / "env")
    for words in commands("pip"):
        arguments = (word.replace("URL", clone.as_uri()) for word in words[1:])
        call(tmp_path / "env/bin/pip", *arguments, cwd=clone)
    call(tmp_path / "env/bin/python", "-c", "import distributed")
    assert_both_examples_run(tmp_path, tmp_path / "env/bin/rastersar")


@pytest.mark.study
def test_the_manual_s_conda_environment(clone, tmp_path):
    conda = next(filter(None, map(shutil.which, ("micromamba", "mamba", "conda"))), None)
    if conda is None:
        pytest.skip("no conda, mamba or micromamba")
    [words] = commands("conda")
    call(conda, *words[1:], "--prefix", tmp_path / "env", "--yes", cwd=clone)
    assert_both_examples_run(tmp_path, conda, "run", "--prefix", tmp_path / "env", "rastersar")


@pytest.mark.parametrize("kind", ["wheel", pytest.param("git", marks=pytest.mark.study)])
@pytest.mark.parametrize("plume", [False, pytest.param(True, marks=pytest.mark.study)])
def test_examples_outside_the_checkout_with_nowhere_to_cache(clone, tmp_path, kind, plume):
    python, site = sys.executable, tmp_path / "site"
    source = f"git+{clone.as_uri()}"
    if kind == "wheel":
        call(python, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", tmp_path, clone)
        [source] = tmp_path.glob("*.whl")
    call(python, "-m", "pip", "install", "--no-deps", "--no-compile", "--target", site, source)
    assert (site / "rastersar/py.typed").exists()
    # A file where each cache folder would go stops even a user whom permissions do not.
    for package in site.glob("rastersar/**/__init__.py"):
        shutil.rmtree(package.with_name("__pycache__"), ignore_errors=True)
        package.with_name("__pycache__").touch()
    (tmp_path / "home").touch()
    env = {"PATH": os.defpath, "PYTHONPATH": str(site), "HOME": str(tmp_path / "home")}
    done = call(
        python, site / "bin/rastersar", "example", *["plume"] * plume, cwd=tmp_path, env=env
    )
    layer, out, response = EXAMPLES[plume]
    assert str(site / "rastersar/data" / layer) in done.stdout
    assert "Compiling the numerical kernels" in done.stderr
    assert_example_ran(tmp_path / out, response)
