import json
import os
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import pandas as pd
import pytest
import xarray as xr
from distributed import Client

import engine
from tests.conftest import ROOT
from tests.dashboard.cli.test_cli import run
from tests.samples import simulate
from tests.servers import free_port

pytestmark = pytest.mark.processes

# Dask's own profiling and monitoring keep even idle processes busy.
QUIET = {
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "1s",
    "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__INTERVAL": "10s",
    "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__GIL__ENABLED": "False",
}


@contextmanager
def process(*arguments):
    command = [sys.executable, "-m", *arguments, "--host", "127.0.0.1", "--no-dashboard"]
    started = subprocess.Popen(
        command,
        cwd=ROOT,
        env=os.environ | QUIET,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    try:
        yield started
    finally:
        started.kill()
        started.wait()


@pytest.mark.slow
def test_a_cluster_gives_the_local_results_though_a_worker_dies(tmp_path):
    port, data, models = free_port(), simulate(sites=12, times=10), ["idw", "metric"]
    address = f"tcp://127.0.0.1:{port}"
    with ExitStack() as stack:
        local_only = ("--dashboard-address", "127.0.0.1:0")
        scheduler = stack.enter_context(
            process("distributed.cli.dask_scheduler", "--port", str(port), *local_only)
        )
        worker = (
            "distributed.cli.dask_worker",
            address,
            "--nthreads",
            "1",
            "--no-nanny",
            "--local-directory",
            str(tmp_path),
            *local_only,
        )
        doomed, _ = (stack.enter_context(process(*worker)) for _ in range(2))
        with Client(address, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, 120)
        cluster, seen = stack.enter_context(engine.Cluster(address)), []
        assert cluster.capacity == 2

        def arrived(result):
            seen.append((result.model, result.fold))
            if len(seen) == 5:
                assert sum(key == id(data) for key in cluster._sent) == 1
                doomed.kill()

        remote = engine.cross_validate(data, models, executor=cluster, on_result=arrived)
        assert len(seen) == len(set(seen)) == 24
        pd.testing.assert_frame_equal(
            remote.predictions, engine.cross_validate(data, models).predictions
        )
        assert cluster.capacity == 1

        cv = ("cv", "synthetic-counts", "--model", "mean", "--json")
        there, here = (
            json.loads(run(*cv, *more).stdout) for more in (["--scheduler", address], [])
        )
        assert there["models"][0]["rmse"] == here["models"][0]["rmse"]
        predict = ("predict", "synthetic-counts", "--model", "metric", "--grid", "60", "-o")
        run(*predict, tmp_path / "there.nc", "--scheduler", address)
        run(*predict, tmp_path / "here.nc")
        xr.testing.assert_allclose(
            *(xr.load_dataset(tmp_path / name) for name in ("there.nc", "here.nc"))
        )

        small = simulate(sites=6, times=5)
        there, here = (engine.analyse(small, executor=pool) for pool in (cluster, None))
        xr.testing.assert_allclose(there.map, here.map)

        with pytest.raises(engine.ClusterError, match="was lost"):
            engine.cross_validate(
                data, models, executor=cluster, on_result=lambda _: scheduler.kill()
            )


def test_an_unreachable_scheduler_is_named():
    address = f"tcp://127.0.0.1:{free_port()}"
    result = run("cv", "synthetic-counts", "--model", "mean", "--scheduler", address, code=2)
    assert f"No Dask scheduler answers at '{address}'" in result.stderr
