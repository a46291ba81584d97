"""Holds back a server's folds, so that a test sees a run half done however fast the machine is.

`PANEL` and `KRIGEBOARD` are those commands with the gate in place. The gate is a file in
``KRIGEBOARD_HOME`` that holds the number of the last fold that may run.
"""

import os
import sys
import time
from contextlib import suppress
from importlib.metadata import entry_points
from pathlib import Path

from engine.validation import runner
from engine.validation.tasks import run_fold

PANEL, KRIGEBOARD = (
    [sys.executable, "-m", __spec__.name, name] for name in ("panel", "krigeboard")
)
_NAME = "last-fold"


class Gate:
    """A test's handle on the gate of the server with this home folder."""

    def __init__(self, home):
        home.mkdir(exist_ok=True)
        self._path, self.last = home / _NAME, None

    def stop_after(self, last):
        self.last, draft = last, self._path.with_suffix(".draft")
        draft.write_text(str(last))
        draft.replace(self._path)

    def open(self):
        self._path.unlink(missing_ok=True)

    def step_until(self, tab, check):
        """Let one fold after another through until `check` holds, with ever longer pauses.

        A run reports only when a fold ends, and not while its last report is being drawn.
        """
        pause, due = 0.5, 0.0

        def stepped():
            nonlocal pause, due
            if time.monotonic() > due:
                self.stop_after(self.last + 1)
                pause, due = 1.5 * pause, time.monotonic() + pause
            return check()

        return tab.until(stepped)


def gated_fold(name, source, data, fold):
    with suppress(FileNotFoundError):
        while fold.number > int(Path(os.environ["KRIGEBOARD_HOME"], _NAME).read_text()):
            time.sleep(0.05)
    return run_fold(name, source, data, fold)


if __name__ == "__main__":
    from dashboard import warm_up
    from tests.browser import gate  # worker processes find the function under this name

    runner.run_fold = gate.gated_fold
    command = sys.argv.pop(1)
    if command == "krigeboard":  # these servers serve one test, which a warm-up would only delay
        warm_up.warm_up = lambda: None
    entry_points(group="console_scripts")[command].load()()
