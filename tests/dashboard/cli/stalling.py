"""The command line with one stage that never ends and has no checkpoint.

The first argument names the stage. On coming to it, this makes the file that STALLED names.
"""

import os
import signal
import sys
import time
from importlib import import_module
from pathlib import Path

from dashboard.cli import main
from engine.io.writing import predictions
from engine.models import demands
from engine.validation import runner
from engine.validation.tasks import run_fold


def stall(*_):
    Path(os.environ["STALLED"]).touch()
    time.sleep(600)


def stalling_fold(name, source, data, fold):
    """So late a fold is handed over only after the first results have been taken."""
    return stall() if fold.number >= 8 else run_fold(name, source, data, fold)


if __name__ == "__main__":
    # As in a terminal. Tests that run as a background job pass on that Ctrl-C is ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    stage = sys.argv.pop(1)
    if stage == "final-fit":
        demands.admitted_fit = stall
    elif stage == "writing":
        predictions.Spool.rows = stall
    else:
        runner.run_fold = import_module(__spec__.name).stalling_fold  # which a worker can import
        runner._repays_processes = lambda *_: stage == "processes"
    main()
