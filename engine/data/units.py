"""Units, and numbers that carry them."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from engine.data.dataset import step_of
from engine.data.time.steps import Step

# The 97.5% quantile of the standard normal: the half-width of a 95% interval, in standard errors.
Z_95 = 1.959964
# Numbers outside this range are written in scientific notation.
_SMALLEST_PLAIN, _LARGEST_PLAIN = 1e-4, 1e12


@dataclass(frozen=True)
class Units:
    """The units that follow from a data set's variable and time step.

    Attributes
    ----------
    variable : str
        The name of what was measured.
    value : str
        The unit of the values, or "" if none is stated.
    step : Step
        The time step, in which lags are counted.
    """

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
    """One row of a fitted model's parameter table.

    Parameters
    ----------
    name : str
        The parameter's name, for scripts.
    label : str
        Its description, for people.
    value : float or str
        The estimate, or the text of a choice such as a variogram shape.
    unit : str, default ""
        The unit of the value.
    standard_error : float, optional
        The standard error of the estimate, in the same unit.
    interval : tuple of (float, float), optional
        The lower and upper end of a 95% confidence interval.

    Examples
    --------
    >>> import engine
    >>> row = engine.Parameter("range", "Range", 200.0, "km").with_error(10.0)
    >>> [round(end, 1) for end in row.interval]
    [180.4, 219.6]
    """

    name: str
    label: str
    value: float | str
    unit: str = ""
    standard_error: float | None = None
    interval: tuple[float, float] | None = None

    def with_error(self, error: float, reach: float = Z_95) -> "Parameter":
        """Add a standard error and the symmetric confidence interval that follows from it.

        Parameters
        ----------
        error : float
            The standard error, in the parameter's unit.
        reach : float, default 1.959964
            The half-width of the interval in standard errors, such as a quantile of Student's t.

        Returns
        -------
        Parameter
            A copy with `standard_error` set, and with `value` ± `reach` × `error` as its
            `interval`.
        """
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
    is_whole = 10 ** (digits - 1) <= abs(value) < _LARGEST_PLAIN
    return f"{value:,.0f}" if is_whole else f"{value:.{digits}g}"


def format_alike(value: float, typical: float, digits: int = 4) -> str:
    """A number in a column, with the decimals that give a `typical` one its significant digits.

    Where that would take a row of zeros, it is written as by `format_number`.

    >>> [format_alike(value, 2.5) for value in (12.3456, -1e-9)], format_alike(2.8e-15, 2.8e-15)
    (['12.346', '0.000'], '2.8e-15')
    """
    typical = abs(typical) if 0 < abs(typical) < np.inf else abs(value) or 1.0
    if not (typical >= _SMALLEST_PLAIN and abs(value) < _LARGEST_PLAIN):
        return format_number(value, digits)
    return f"{value:z,.{max(digits - 1 - int(np.floor(np.log10(typical))), 0)}f}"


def range_text(lower: float | None, upper: float | None) -> str:
    """A range of values in words. None is an open end.

    >>> range_text(0, 100), range_text(0, None), range_text(None, 1)
    ('0 to 100', 'at least 0', 'at most 1')
    """
    low, high = format_number(lower, 6), format_number(upper, 6)
    if lower is None:
        return "none" if upper is None else f"at most {high}"
    return f"at least {low}" if upper is None else f"{low} to {high}"


def amount(value: float, unit: str = "", digits: int = 3) -> str:
    """A number with its unit, if there is one."""
    return f"{format_number(value, digits)} {unit}".rstrip()
