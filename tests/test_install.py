"""Installed copies work away from the checkout. Dependencies come from the running environment."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest

import engine
from tests.conftest import ROOT
from tests.servers import serving

pytestmark = pytest.mark.install


def output(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def wheel(folder):
    output(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, ROOT, cwd=folder)
    return next(folder.glob("*.whl"))


def git_url(folder):
    copy = folder / "repository"
    for name in ("engine", "dashboard", "assets", "data"):
        shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, copy)
    author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for command in (["init"], ["add", "."], [*author, "commit", "--no-gpg-sign", "-m", "Copy"]):
        output("git", *command, cwd=copy)
    return f"git+{copy.as_uri()}"


# Each copy compiles for itself, so one runs a model with few compiled loops, and one with none.
# `make test-newest` has an installed wheel run every kind of model.
@pytest.mark.parametrize(("source", "model"), [(wheel, "idw"), (git_url, "mean")])
def test_an_installed_copy_validates_and_serves(source, model, de_pm10, tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    home = tmp_path / "environment"
    venv.create(home, symlinks=os.name != "nt")
    paths = sysconfig.get_paths("venv", vars={"base": str(home), "platbase": str(home)})
    Path(paths["purelib"], "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    python, command = (Path(paths["scripts"], name) for name in ("python", "krigeboard"))
    flags = ["--no-deps", "--no-build-isolation", "--ignore-installed"]
    output(python, "-m", "pip", "install", *flags, source(tmp_path), cwd=tmp_path)
    where = "from importlib.util import find_spec; print(find_spec('engine').origin)"
    assert output(python, "-c", where, cwd=tmp_path).startswith(str(home))

    options = ["--model", model, "--scheme", "site-folds", "--json"]
    printed = output(command, "cv", "de-pm10", *options, cwd=tmp_path)
    rmse = engine.cross_validate(de_pm10, model, "site-folds").scores["rmse"].item()
    assert json.loads(printed)["models"][0]["rmse"] == pytest.approx(rmse)
    assert model == "mean" or any(home.rglob("*.nbi"))
    with serving([command, "serve"], tmp_path / "log", tmp_path) as (_, address):
        page = build_opener(ProxyHandler({})).open(address, timeout=120).read().decode()
    assert "<title>Krigeboard</title>" in page
    assert "Traceback" not in (tmp_path / "log").read_text()


@pytest.mark.skipif(sys.platform != "linux", reason="The cache folder is set the Linux way.")
def test_a_read_only_package_compiles_once(tmp_path):
    """A file in a folder's place stops even the superuser from writing there."""
    package, cache = tmp_path / "engine" / "numerics", tmp_path / "cache"
    package.mkdir(parents=True)
    (package.parent / "__init__.py").touch()
    for name in ("arrays.py", "cholesky.py", "compiling.py"):
        shutil.copy(ROOT / "engine" / "numerics" / name, package)
    for name in ("__init__.py", "__pycache__"):
        (package / name).touch()
    script = (
        "import numpy as np; from engine.numerics.cholesky import factor_in_place as f; "
        "print(f(np.eye(2), 2, np.empty(2)), len(f.stats.cache_hits))"
    )

    def run():
        environment = {**os.environ, "XDG_CACHE_HOME": str(cache), "NUMBA_CACHE_DIR": ""}
        return output(sys.executable, "-c", script, cwd=tmp_path, env=environment).split()

    assert [run(), run()] == [["-1", "0"], ["-1", "1"]]
    shutil.rmtree(cache)
    cache.touch()
    assert run() == ["-1", "0"]
