"""The air quality limits of the EU and the WHO that apply to a data set.

The EU's are those of Directive 2008/50/EC, and the WHO's are its guideline levels of 2021.
"""

import re
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from engine.data.dataset import step_of
from engine.data.points import Frame
from engine.geography.regions import countries_of

_NAMES = {
    "PM10": r"pm[ _]?10",
    "PM2.5": r"pm[ _]?2[.,_ ]?5",
    "NO2": r"no[2₂]|nitrogen dioxide",
    "Ozone": r"o[3₃]|ozone?",
    "SO2": r"so[2₂]|sul(f|ph)ur dioxide",
    "CO": r"co|carbon monoxide",
}
# A variable that is derived from a concentration, or a statistic to which no limit applies.
_DERIVED = re.compile(r"log|(?<![a-z])ln(?![a-z])|sqrt|anomal|error|residual|ratio(?!n)|aqi|index")
_MASS_UNITS = {"ug/m3": 1.0, "ugm-3": 1.0, "ugm3": 1.0, "mg/m3": 1e3, "mgm-3": 1e3}
_PPB_IN = {"ppb": 1.0, "ppbv": 1.0, "partsperbillion": 1.0, "ppm": 1e3, "partspermillion": 1e3}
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
    """A `limit` for a pollutant's value over an `averaging` time, which may be exceeded `allowed`
    times in a year, where the rule says so.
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


_IN_MICROGRAMS = (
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
    found = [
        pollutant
        for pollutant, pattern in _NAMES.items()
        if re.search(rf"(?<![a-z0-9])({pattern})(?![a-z0-9])", name)
    ]
    return found[0] if len(found) == 1 and not _DERIVED.search(name) else None


def standards_for(data: xr.Dataset) -> list[Standard]:
    """The EU's and the WHO's limits for the data's pollutant and time step, in the data's unit.

    Limits for a year's average come last, for data that span most of a year. There are none if the
    pollutant or its unit is not recognised.
    """
    pollutant = pollutant_of(data)
    if pollutant is None or not (micrograms := _micrograms_per_unit(data, pollutant)):
        return []
    year = step_of(data).per_year
    spans_a_year = 0 < 0.75 * year <= np.ptp(Frame.of(data).steps(data)) + 1
    averagings = [*_averagings(data), *([_YEAR] if spans_a_year else [])]
    return [
        replace(standard, limit=float(f"{standard.limit / micrograms:.3g}"))
        for averaging in dict.fromkeys(averagings)
        for standard in _IN_MICROGRAMS
        if (standard.pollutant, standard.averaging) == (pollutant, averaging)
    ]


def default_standard(data: xr.Dataset) -> Standard | None:
    """The limit that is sure to apply to each value: the EU's within the EU, and else the WHO's."""
    own = [s for s in standards_for(data) if s.averaging in _averagings(data)[:1]]
    is_in_eu = bool(own) and any(name in _EU for name in countries_of(data)[:1])
    return next((s for s in own if is_in_eu or s.name.startswith("WHO")), None)


def _averagings(data: xr.Dataset) -> list[str]:
    """What the values are, and then what else they might be."""
    step, name = str(step_of(data)), data["value"].attrs["long_name"].casefold()
    if step != "1 day":
        return {"1 hour": [_HOUR], "1 year": [_YEAR]}.get(step, [])
    if re.search(r"8[ _-]?h|mda8", name):
        return [_EIGHT_HOURS]
    return [] if "max" in name else [_DAY, _EIGHT_HOURS]


def _micrograms_per_unit(data: xr.Dataset, pollutant: str) -> float | None:
    unit = data["value"].attrs["units"].lower().translate(str.maketrans("µμ³⁻", "uu3-", " ^.*"))
    if unit in _PPB_IN and pollutant in _GRAMS_PER_MOLE:
        return _PPB_IN[unit] * _GRAMS_PER_MOLE[pollutant] / _LITRES_PER_MOLE
    return _MASS_UNITS.get(unit)
