"""Gives each thread its own switch for Bokeh's validation of properties.

HoloViews turns validation off while it updates a plot, and Bokeh keeps that switch for the whole
process. A report that another thread is drawing would then take the name of a column for a colour.
"""

import threading
from typing import Any

from bokeh.core.property import bases, validation


class _Switch(threading.local):
    is_on: bool | None = None  # None leaves it to the process's setting


_switch = _Switch()


def switch_validation_by_thread() -> None:
    """Make `bokeh.core.properties.validate` act only on the thread that calls it."""
    validation.validate.__init__ = _turn  # type: ignore[method-assign]
    validation.validate.__exit__ = _restore  # type: ignore[method-assign]
    bases.validation_on = _is_on


def _turn(self: Any, value: bool) -> None:
    self.old, _switch.is_on = _switch.is_on, value


def _restore(self: Any, *_: object) -> None:
    _switch.is_on = self.old


def _is_on() -> bool:
    return bases.Property._should_validate if _switch.is_on is None else _switch.is_on
