"""Units, and numbers that carry them."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from engine.data.dataset import step_of
from engine.data.steps import Step

# The standard errors to either side of an estimate that make a 95% interval.
REACH_95 = 1.959964


@dataclass(frozen=True)
class Units:
    """The units that follow from a data set's variable and time step."""

    variable: str
    value: str
    step: Step

    @classmethod
    def of(cls, data: xr.Dataset) -> "Units":
        """The units of a data set. Unknown ones are named after the variable."""
        attrs = data.variables["value"].attrs
        variable = attrs.get("long_name", "value")
        return cls(variable, attrs.get("units") or f"{variable} units", step_of(data))

    @property
    def variance(self) -> str:
        """The square of the value's unit."""
        return f"{self.value}²" if self.value.isalpha() else f"({self.value})²"

    @property
    def speed(self) -> str:
        """The unit of a space-time anisotropy."""
        return f"km per {self.step.singular}"


@dataclass(frozen=True)
class Parameter:
    """One row of a parameter table: `name` is for scripts and `label` for people.

    `interval` is a 95% confidence interval.
    """

    name: str
    label: str
    value: float | str
    unit: str = ""
    standard_error: float | None = None
    interval: tuple[float, float] | None = None

    def with_error(self, error: float, reach: float = REACH_95) -> "Parameter":
        """With a standard error, and an interval of `reach` of them to either side."""
        value = float(self.value)
        interval = (value - reach * error, value + reach * error)
        return replace(self, standard_error=error, interval=interval)


def format_number(value: float | str | None, digits: int = 4) -> str:
    """A number to a few significant digits, in plain notation where that is readable.

    >>> [format_number(value) for value in (6.13856, 123456.7, 1.5e-7, None)]
    ['6.139', '123,457', '1.5e-07', '–']
    """
    if isinstance(value, str):
        return value
    if value is None or not np.isfinite(value):
        return "–"
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e12 else f"{value:.{digits}g}"


def amount(value: float, unit: str = "", digits: int = 3) -> str:
    """A number with its unit, if there is one."""
    return f"{format_number(value, digits)} {unit}".rstrip()
