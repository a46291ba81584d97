"""Ctrl-C and SIGTERM: both unwind the command, so that it can save its work and tidy up."""

import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import NoReturn

_SIGNALS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)]


class Interrupted(KeyboardInterrupt):
    """Raised in the main thread by a signal that asks the process to end."""

    def __init__(self, number: int) -> None:
        self.exit_code = 128 + number


@contextmanager
def prompt_exit() -> Iterator[None]:
    """On a signal, unwind the block and then end the process without waiting for its threads.

    A second signal ends it at once. Signals that were ignored, as under `nohup`, stay ignored.
    """
    previous = {n: signal.getsignal(n) for n in _SIGNALS if signal.getsignal(n) != signal.SIG_IGN}

    def interrupt(number: int, frame: FrameType | None) -> NoReturn:
        for each in previous:
            signal.signal(each, signal.SIG_DFL)
        raise Interrupted(number)

    for number in previous:
        signal.signal(number, interrupt)
    try:
        yield
    except Interrupted as interruption:
        from engine.parallel.processes import kill_processes

        kill_processes()
        print("Stopped.", file=sys.stderr, flush=True)
        sys.stdout.flush()
        os._exit(interruption.exit_code)
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
