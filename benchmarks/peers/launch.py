"""Running a peer in a process of its own.

A peer is given a folder of CSV tables, of which ``job.csv`` has one row of settings. Its last line
of output is a JSON object with its `version`, its answer, and the `seconds` of the work alone,
without starting up or reading. Without the package, the object is empty.
"""

import json
import os
import shutil
import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

_HERE = Path(__file__).resolve().parent
_ROOT = _HERE.parents[1]
_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


class PeerError(Exception):
    """A peer is not installed, or it failed."""


def run_peer(
    peer: str, job: Mapping[str, Any], one_thread: bool = False, **tables: pd.DataFrame
) -> dict[str, Any]:
    """What a peer prints for a job."""
    if peer == "gstat":
        command = ["Rscript", "--vanilla", str(_HERE / "gstat.R")]
        missing = "not installed: `apt-get install r-cran-gstat`"
    else:
        command = [str(_ROOT / ".venv-peers/bin/python"), "-m", "benchmarks.peers.pypi", peer]
        missing = "not installed: `make bench-peers`"
    if shutil.which(command[0]) is None:
        raise PeerError(missing)
    with tempfile.TemporaryDirectory() as folder:
        for name, table in {"job": pd.DataFrame([job]), **tables}.items():
            table.to_csv(Path(folder, f"{name}.csv"), index=False)
        environment = {**os.environ, **(_ONE_THREAD if one_thread else {})}
        done = subprocess.run(
            [*command, folder], cwd=_ROOT, env=environment, capture_output=True, text=True
        )
    if done.returncode:
        reason = " ".join(done.stderr.replace("|", " ").split())[-200:]
        raise PeerError(f"failed with status {done.returncode}: {reason}")
    if not (answer := json.loads(done.stdout.splitlines()[-1])):
        raise PeerError(missing)
    return dict(answer)
