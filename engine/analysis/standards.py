"""The air quality limits of the EU and the WHO that apply to a data set.

The EU's are those of Directive 2008/50/EC, and the WHO's are its guideline levels of 2021.
"""

import re
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from engine.data.dataset import is_survey, step_of
from engine.data.points import ReferenceFrame
from engine.geography.regions import countries_of

_POLLUTANT_PATTERNS = {
    "PM10": r"pm[ _]?10",
    "PM2.5": r"pm[ _]?2[.,_ ]?5",
    "NO2": r"no[2₂]|nitrogen dioxide",
    "Ozone": r"o[3₃]|ozone?",
    "SO2": r"so[2₂]|sul(f|ph)ur dioxide",
    "CO": r"co|carbon monoxide",
}
# A variable that is derived from a concentration, or a statistic to which no limit applies.
_DERIVED = re.compile(r"log|(?<![a-z])ln(?![a-z])|sqrt|anomal|error|residual|ratio(?!n)|aqi|index")
_MICROGRAMS_PER_UNIT = {"ug/m3": 1.0, "ugm-3": 1.0, "ugm3": 1.0, "mg/m3": 1e3, "mgm-3": 1e3}
_PPB_PER_UNIT = {
    "ppb": 1.0,
    "ppbv": 1.0,
    "partsperbillion": 1.0,
    "ppm": 1e3,
    "partspermillion": 1e3,
}
_GRAMS_PER_MOLE = {"NO2": 46.01, "Ozone": 48.00, "SO2": 64.06, "CO": 28.01}
_LITRES_PER_MOLE = 24.055  # at 20 °C and 101.3 kPa
_HOUR, _DAY, _EIGHT_HOURS, _YEAR = (
    "hourly mean",
    "daily mean",
    "daily 8-hour maximum",
    "yearly mean",
)
_EU = (
    *("Austria", "Belgium", "Bulgaria", "Croatia", "Cyprus", "Czechia", "Denmark", "Estonia"),
    *("Finland", "France", "Germany", "Greece", "Hungary", "Ireland", "Italy", "Latvia"),
    *("Lithuania", "Luxembourg", "Malta", "Netherlands", "Poland", "Portugal", "Romania"),
    *("Slovakia", "Slovenia", "Spain", "Sweden"),
)


@dataclass(frozen=True)
class Standard:
    """An official air quality limit.

    Attributes
    ----------
    name : str
        `"EU limit"`, `"EU target"` or `"WHO guideline"`.
    pollutant : str
        `"PM10"`, `"PM2.5"`, `"NO2"`, `"Ozone"`, `"SO2"` or `"CO"`.
    averaging : str
        What the limit applies to: the `"hourly mean"`, `"daily mean"`, `"daily 8-hour maximum"`
        or `"yearly mean"`.
    limit : float
        The concentration. `standards_for` gives it in the unit of the data.
    allowed : int or None
        How many exceedances a year are allowed, if the rule says so.

    Examples
    --------
    >>> import engine
    >>> standard = engine.standards_for(engine.load("de-pm10"))[0]
    >>> standard.name, standard.averaging, standard.limit, standard.allowed
    ('EU limit', 'daily mean', 50.0, 35)
    """

    name: str
    pollutant: str
    averaging: str
    limit: float
    allowed: int | None = None

    @property
    def is_yearly(self) -> bool:
        """Whether it applies to a year's average."""
        return self.averaging == _YEAR


# In µg/m³.
_STANDARDS = (
    Standard("EU limit", "PM10", _DAY, 50, 35),
    Standard("EU limit", "PM10", _YEAR, 40),
    Standard("EU limit", "PM2.5", _YEAR, 25),
    Standard("EU limit", "NO2", _HOUR, 200, 18),
    Standard("EU limit", "NO2", _YEAR, 40),
    Standard("EU target", "Ozone", _EIGHT_HOURS, 120, 25),
    Standard("EU limit", "SO2", _HOUR, 350, 24),
    Standard("EU limit", "SO2", _DAY, 125, 3),
    Standard("EU limit", "CO", _EIGHT_HOURS, 10_000),
    Standard("WHO guideline", "PM10", _DAY, 45, 4),
    Standard("WHO guideline", "PM10", _YEAR, 15),
    Standard("WHO guideline", "PM2.5", _DAY, 15, 4),
    Standard("WHO guideline", "PM2.5", _YEAR, 5),
    Standard("WHO guideline", "NO2", _DAY, 25, 4),
    Standard("WHO guideline", "NO2", _YEAR, 10),
    Standard("WHO guideline", "Ozone", _EIGHT_HOURS, 100, 4),
    Standard("WHO guideline", "SO2", _DAY, 40, 4),
    Standard("WHO guideline", "CO", _DAY, 4_000, 4),
)


def pollutant_of(data: xr.Dataset) -> str | None:
    """The pollutant whose concentration the variable's name says that it is."""
    name = data["value"].attrs["long_name"].casefold()
    matches = [
        pollutant
        for pollutant, pattern in _POLLUTANT_PATTERNS.items()
        if re.search(rf"(?<![a-z0-9])({pattern})(?![a-z0-9])", name)
    ]
    return matches[0] if len(matches) == 1 and not _DERIVED.search(name) else None


def standards_for(data: xr.Dataset) -> list[Standard]:
    """The EU's and the WHO's air quality limits for the data's pollutant and time step.

    Parameters
    ----------
    data : xarray.Dataset
        The data. The pollutant is recognised by the variable's name.

    Returns
    -------
    list of Standard
        The limits in the unit of the data, to three significant digits. Limits for a yearly mean
        come last, if the data span at least three quarters of a year. The list is empty if the
        pollutant or its unit is not recognised.

    Notes
    -----
    For a gas of molar mass M in g/mol, limits are converted at 20 °C and 101.3 kPa:

        ppb = µg/m³ × 24.055 / M

    References
    ----------
    Directive 2008/50/EC, and the WHO's air quality guideline levels of 2021.

    Examples
    --------
    >>> import engine
    >>> [(s.name, s.limit) for s in engine.standards_for(engine.load("midwest-ozone"))]
    [('EU target', 60.1), ('WHO guideline', 50.1)]
    """
    pollutant = pollutant_of(data)
    if pollutant is None or not (micrograms := _micrograms_per_unit(data, pollutant)):
        return []
    year = step_of(data).per_year
    spans_a_year = (
        not is_survey(data) and 0 < 0.75 * year <= np.ptp(ReferenceFrame.of(data).steps(data)) + 1
    )
    averagings = [*_averagings(data), *([_YEAR] if spans_a_year else [])]
    if is_survey(data) and not averagings:  # its values may be averages over any time
        averagings = [_YEAR, _DAY, _EIGHT_HOURS, _HOUR]
    return [
        replace(standard, limit=float(f"{standard.limit / micrograms:.3g}"))
        for averaging in dict.fromkeys(averagings)
        for standard in _STANDARDS
        if (standard.pollutant, standard.averaging) == (pollutant, averaging)
    ]


def default_standard(data: xr.Dataset) -> Standard | None:
    """The limit that is sure to apply to each value: the EU's within the EU, and else the WHO's."""
    applicable = [s for s in standards_for(data) if s.averaging in _averagings(data)[:1]]
    is_in_eu = bool(applicable) and any(name in _EU for name in countries_of(data)[:1])
    return next((s for s in applicable if is_in_eu or s.name.startswith("WHO")), None)


def _averagings(data: xr.Dataset) -> list[str]:
    """The averaging times that the values may have, the most likely first."""
    step, name = str(step_of(data)), data["value"].attrs["long_name"].casefold()
    if is_survey(data) and step != "1 year":  # one date does not show a step
        return []
    if step != "1 day":
        return {"1 hour": [_HOUR], "1 year": [_YEAR]}.get(step, [])
    if re.search(r"8[ _-]?h|mda8", name):
        return [_EIGHT_HOURS]
    return [] if "max" in name else [_DAY, _EIGHT_HOURS]


def _micrograms_per_unit(data: xr.Dataset, pollutant: str) -> float | None:
    unit = data["value"].attrs["units"].lower().translate(str.maketrans("µμ³⁻", "uu3-", " ^.*"))
    if unit in _PPB_PER_UNIT and pollutant in _GRAMS_PER_MOLE:
        return _PPB_PER_UNIT[unit] * _GRAMS_PER_MOLE[pollutant] / _LITRES_PER_MOLE
    return _MICROGRAMS_PER_UNIT.get(unit)
