"""A dashboard in a process of its own, on a free port of the loopback interface."""

import os
import socket
import subprocess
import time
from contextlib import contextmanager

import pytest


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def serving(command, log, cwd, port=None):
    """Run `command` with ``--port`` added, and yield the process and its address.

    It autosaves to the folder ``home`` beside the log.
    """
    port, environment = (
        port or free_port(),
        {**os.environ, "KRIGEBOARD_HOME": str(log.parent / "home")},
    )
    with log.open("w") as output:
        process = subprocess.Popen(
            [*map(str, command), "--port", str(port)],
            stdout=output,
            stderr=output,
            cwd=cwd,
            env=environment,
        )
    try:
        deadline = time.monotonic() + 120
        while not _listens(port):
            if process.poll() is not None or time.monotonic() > deadline:
                pytest.fail(f"The server did not start:\n{log.read_text()}")
            time.sleep(0.2)
        yield process, f"http://localhost:{port}/"
    finally:
        process.kill()
        process.wait()


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
