"""Cooperative cancellation: long loops call `checkpoint`, which ends work that nobody wants."""

import threading
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, TypeVar

Result = TypeVar("Result")
_all_cancelled = threading.Event()
_is_cancelled: ContextVar[Callable[[], bool]] = ContextVar(
    "is_cancelled", default=_all_cancelled.is_set
)


class Cancelled(BaseException):
    """Ends cancelled work. Like `KeyboardInterrupt`, it passes handlers of ordinary errors."""


def checkpoint() -> None:
    """Raise `Cancelled` if this thread's work was cancelled."""
    if _is_cancelled.get()():
        raise Cancelled


def run_cancellable(
    is_cancelled: Callable[[], bool], function: Callable[..., Result], /, *arguments: Any
) -> Result:
    """Call a function, which ends at its next `checkpoint` once `is_cancelled` returns true.

    It also ends if the work that it is part of is cancelled.
    """
    is_whole_cancelled = _is_cancelled.get()
    token = _is_cancelled.set(lambda: is_cancelled() or is_whole_cancelled())
    try:
        return function(*arguments)
    finally:
        _is_cancelled.reset(token)


def cancel_all() -> None:
    """Cancel the work of every thread for good, since the process is about to end."""
    _all_cancelled.set()
