"""Ctrl-C and SIGTERM: both unwind the command, so that it can save its work and tidy up."""

import multiprocessing.util
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from types import FrameType
from typing import Any, NoReturn, TypeVar

Result = TypeVar("Result")
_SIGNALS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)]
# One request often arrives twice: from a parent process, and through the process group.
_ECHO_SECONDS = 2


@contextmanager
def prompt_exit() -> Iterator[None]:
    """On a signal, unwind the block and then end the process without waiting for its threads.

    A later signal interrupts the unwinding too. Signals that were ignored, as under `nohup`, stay
    ignored. Only the main thread gets signals, so in any other this does nothing.
    """
    from engine.parallel.cancellation import cancel_all
    from engine.parallel.processes import kill_processes

    is_main = threading.current_thread() is threading.main_thread()
    handlers = {number: signal.getsignal(number) for number in _SIGNALS if is_main}
    previous = {n: handler for n, handler in handlers.items() if handler != signal.SIG_IGN}
    received: list[tuple[int, float]] = []

    def interrupt(number: int, frame: FrameType | None) -> None:
        if not received or time.monotonic() > received[-1][1] + _ECHO_SECONDS:
            received.append((number, time.monotonic()))
            cancel_all()
            raise KeyboardInterrupt

    for number in previous:
        signal.signal(number, interrupt)
    try:
        yield
    finally:
        if received:  # whatever a library has made of the KeyboardInterrupt on its way here
            try:
                kill_processes()
            finally:
                _exit(received[0][0])
        for number, handler in previous.items():
            signal.signal(number, handler)


def interruptibly(function: Callable[..., Result], /, *arguments: Any) -> Result:
    """Call a function in another thread, since compiled code would keep a signal waiting."""
    pool = ThreadPoolExecutor(1, "command")
    try:
        return pool.submit(function, *arguments).result()
    finally:
        pool.shutdown(wait=False)


def _exit(number: int) -> NoReturn:
    # As at an ordinary exit. Otherwise the pool's semaphores are reported as leaked.
    multiprocessing.util._run_finalizers(0)  # type: ignore[attr-defined]  # noqa: SLF001
    with suppress(OSError):  # the terminal may have gone
        print("Stopped.", file=sys.stderr, flush=True)
        sys.stdout.flush()
    if number != signal.SIGINT:  # a service manager takes only this for an orderly end
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)
    os._exit(128 + number)
