"""The decorator that compiles numerical loops with Numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])


def jit(**options: Any) -> Callable[[Function], Function]:
    """Compile a function so that it releases the GIL, and cache the machine code if possible.

    `options` go to `numba.njit`. Type checkers still see the function's own signature.
    """

    def decorate(function: Function) -> Function:
        try:
            return cast(Function, njit(cache=True, nogil=True, **options)(function))
        except RuntimeError:  # no folder can be written to, as for a service without a home
            return cast(Function, njit(nogil=True, **options)(function))

    return decorate


def on_first_compilation(notify: Callable[[], object]) -> None:
    """Call `notify` once, if this process has to compile a function that is not in the cache."""
    event.register("numba:compile", _FirstCompilation(notify))


class _FirstCompilation(event.Listener):
    def __init__(self, notify: Callable[[], object]) -> None:
        self._waiting = [notify]

    def on_start(self, event: event.Event) -> None:
        while self._waiting:
            self._waiting.pop()()

    def on_end(self, event: event.Event) -> None:
        pass
