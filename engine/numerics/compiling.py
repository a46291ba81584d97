"""Numba's compiler, as every loop here uses it."""

from collections.abc import Callable
from typing import Any

from numba import njit


def jit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Compile a function so that it releases the GIL, and keep the result on disk if possible."""

    def decorate(function: Callable[..., Any]) -> Any:
        try:
            return njit(cache=True, nogil=True, **options)(function)
        except RuntimeError:  # no folder can be written to, as for a service without a home
            return njit(nogil=True, **options)(function)

    return decorate
