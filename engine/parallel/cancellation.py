"""Cooperative cancellation: long loops call `checkpoint`, which ends work that nobody wants."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, TypeVar

Result = TypeVar("Result")
_is_cancelled: ContextVar[Callable[[], bool]] = ContextVar("is_cancelled", default=lambda: False)


class Cancelled(BaseException):
    """Ends cancelled work. Like `KeyboardInterrupt`, it passes handlers of ordinary errors."""


def checkpoint() -> None:
    """Raise `Cancelled` if this thread's work was cancelled."""
    if _is_cancelled.get()():
        raise Cancelled


def run_cancellable(
    is_cancelled: Callable[[], bool], function: Callable[..., Result], /, *arguments: Any
) -> Result:
    """Call a function, which ends at its next `checkpoint` once `is_cancelled` returns true."""
    token = _is_cancelled.set(is_cancelled)
    try:
        return function(*arguments)
    finally:
        _is_cancelled.reset(token)
