import errno
import json
import os
import subprocess
import sys
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

import engine
from engine.io.writing import disk_space, netcdf
from engine.io.writing.atomic import atomic_write
from tests.conftest import ROOT
from tests.samples import simulate


@pytest.fixture(scope="module")
def job():
    data = simulate()
    return engine.make_model("nearest").fit(data), data, engine.make_grid(data, 20)


@pytest.mark.processes
def test_a_full_disk_is_named_and_leaves_the_earlier_file_and_nothing_else(tmp_path):
    command = [sys.executable, "-m", "tests.engine.io.full_disk", tmp_path]
    child = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=600)
    assert child.returncode == 0, child.stderr
    attempts = [json.loads(line) for line in child.stdout.splitlines()]
    for name, error, left, whole in attempts:
        if name == "autosave":
            assert len(left) == (error is None)
            assert error is None or error.startswith("The server cannot write it: ")
        elif error is None:
            assert left == [pytest.approx(whole, abs=100 * name.endswith(".html"))], name
        else:
            assert left == [len("earlier")], name
            assert error.startswith(f"Cannot write '{tmp_path / name / name}': ")
            assert error.endswith(("File too large.", "the disk may be full."))
    outcomes = {(name, error is None) for name, error, *_ in attempts}
    assert len(outcomes) == 2 * 10  # each output has both failed and succeeded
    assert any("only a part" in (error or "").lower() for _, error, *_ in attempts)


@pytest.mark.parametrize("sites", [0, 9_000])
def test_netcdf_stays_within_its_reserved_space_and_returns_the_rest(
    job, tmp_path, monkeypatch, sites
):
    _, data, targets = job
    random, reserved = np.random.default_rng(0), []
    if sites:  # so many that each of the file's chunks is written in parts
        places = xr.Dataset({name: ("site", random.uniform(0, 200, sites)) for name in "xy"})
        targets = engine.make_targets(data, places.to_dataframe(), np.arange(70))

    def noise(chunk, limit, average):
        shape = targets.sizes["time"], chunk.places.stop - chunk.places.start
        return {name: random.lognormal(0, 10, shape) for name in ("mean", "standard_error")}

    def reserve(path, size):
        reserved.append(size)
        disk_space.reserve(path, size)

    monkeypatch.setattr("engine.mapping.predictor.Chunk.arrays", noise)
    monkeypatch.setattr(netcdf, "reserve", reserve)
    engine.write_predictions(engine.make_model("mean").fit(data), data, targets, tmp_path / "a.nc")
    assert (tmp_path / "a.nc").stat().st_size < reserved[0]


def test_space_is_checked_where_it_cannot_be_reserved(tmp_path, monkeypatch):
    monkeypatch.delattr(os, "posix_fallocate", raising=False)
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=100))
    disk_space.reserve(tmp_path / "a", 100)
    with pytest.raises(OSError, match=os.strerror(errno.ENOSPC)):
        disk_space.reserve(tmp_path / "a", 101)


def test_chunks_that_finish_out_of_order_are_written_in_order(job, tmp_path):
    class LastFirst(Executor):
        capacity, calls = 4, ()

        def submit(self, function, *arguments):
            self.calls = [(future := Future(), function, arguments), *self.calls]
            if len(self.calls) == self.capacity:
                for each, work, given in self.calls:
                    each.set_result(work(*given))
            return future

    engine.write_predictions(*job, tmp_path / "a.nc", executor=LastFirst())
    expected = engine.predict(*job)
    written = xr.load_dataset(tmp_path / "a.nc").sel(
        x=expected["x"].variable, y=expected["y"].variable, method="nearest"
    )
    np.testing.assert_allclose(written["mean"], expected["mean"], rtol=1e-6)


@pytest.mark.parametrize("ending", [".nc", ".tif", ".csv"])
@pytest.mark.parametrize("exists", [True, False])
def test_a_link_stays_and_its_target_is_written(job, tmp_path, ending, exists):
    (tmp_path / "elsewhere").mkdir()
    link, target = tmp_path / f"link{ending}", tmp_path / "elsewhere" / "target"
    link.symlink_to(target.relative_to(tmp_path))
    if exists:
        target.touch(0o600)
    engine.write_predictions(*job, link)
    engine.write_predictions(*job, plain := tmp_path / f"plain{ending}")
    assert link.is_symlink()
    assert (list(target.parent.iterdir()), target.stat().st_size) == (
        [target],
        plain.stat().st_size,
    )
    assert target.stat().st_mode == (0o100600 if exists else plain.stat().st_mode)


def test_a_pipe_gets_the_whole_file(job, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe.nc")
    with ThreadPoolExecutor(1) as pool:
        content = pool.submit(pipe.read_bytes)
        engine.write_predictions(*job, pipe)
    (tmp_path / "copy.nc").write_bytes(content.result())
    assert pipe.is_fifo()
    assert xr.load_dataset(tmp_path / "copy.nc")["mean"].count() == 20 * job[2].sizes["site"]


def test_an_error_without_a_number_is_still_explained(tmp_path):
    explained = pytest.raises(engine.InputError, match=r"a\.nc': No driver\.$")
    with explained, atomic_write(tmp_path / "a.nc"):
        raise OSError("No driver")
    assert list(tmp_path.iterdir()) == []
