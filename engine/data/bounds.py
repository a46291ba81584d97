"""The physical bounds of a variable: those that were stated, and those that are plain."""

import re
import unicodedata
from typing import NamedTuple

import numpy as np
import xarray as xr

from engine.numerics.arrays import Floats, Integers

# The attributes of a data set that hold stated bounds. Each is absent unless it was stated.
LOWER_BOUND, UPPER_BOUND = "lower_bound", "upper_bound"


class Bounds(NamedTuple):
    """The least and the greatest value that a variable can take; infinite where there is none."""

    lower: float = -np.inf
    upper: float = np.inf

    @property
    def is_bounded(self) -> bool:
        """Whether either side has a bound."""
        return bool(np.isfinite(self.lower) or np.isfinite(self.upper))

    def intersection(self, other: "Bounds") -> "Bounds":
        """The tighter bound on each side."""
        return Bounds(max(self.lower, other.lower), min(self.upper, other.upper))


UNBOUNDED = Bounds()


def stated_bounds(data: xr.Dataset) -> Bounds:
    """The bounds that the user gave."""
    return Bounds(data.attrs.get(LOWER_BOUND, -np.inf), data.attrs.get(UPPER_BOUND, np.inf))


def with_bounds(data: xr.Dataset, bounds: Bounds) -> xr.Dataset:
    """A copy of the data set that states these bounds and no others."""
    sides = dict(zip((LOWER_BOUND, UPPER_BOUND), bounds, strict=True))
    copy = data.copy()
    copy.attrs = {key: value for key, value in data.attrs.items() if key not in sides}
    copy.attrs |= {key: float(bound) for key, bound in sides.items() if np.isfinite(bound)}
    return copy


def without_bounds(data: xr.Dataset) -> xr.Dataset:
    """The data set with no stated bounds, as residuals and transformed values need it."""
    return with_bounds(data, Bounds()) if stated_bounds(data).is_bounded else data


def _words(pattern: str) -> re.Pattern[str]:
    """Matches any of some space-separated alternatives, unless it is part of a longer word."""
    return re.compile(rf"(?<![a-z])(?:{'|'.join(pattern.split())})(?![a-z])")


# Quantities that can have either sign, whatever their unit.
_SIGNED = _words(
    r"log ln logit logarithm\w* log(?:pm|no|o3|so2|rain|prec|conc|count)\w* \w*anom(?:al[a-z]+)? "
    r"residuals? errors? bias diff differences? changes? delta departures? deviations? trend "
    r"growth balance net flux standardi[sz]ed zscore components? eastward northward zonal "
    r"meridional [uv].?wind wind.?[uv] [uv]10m? velocity displacement subsidence sea.?level "
    r"temp temperatures? tmax tmin tmean tavg sst dew.?point celsius fahrenheit °\s?[cf] "
    r"deg(?:rees?)?.?[cf] db[a-z]?"
)
# The greatest value of each scale that starts at 0.
_SCALES = (
    (_words(r"oc?k?tas?"), 8.0),
    (_words(r"fractions? proportions? probability albedo 0-1"), 1.0),
    (re.compile(r"%|(?<![a-z])(?:per.?cent(?:age)?|pct|rh|relative.?humidity)(?![a-z])"), 100.0),
)
_AMOUNT_NAMES = _words(
    r"rain(?:fall)? precip[a-z]* prcp snow[a-z]* runoff discharge streamflow concentrations? conc "
    r"pm no2 nox so2 o3 co2 nh3 ozone nitrate sul(?:f|ph)ate chlorophyll turbidity salinity "
    r"(?:wind)?speed gusts? counts? cases abundance density biomass yield amounts? humidity "
    r"moisture cover sunshine irradiance visibility aod aqi"
)
_AMOUNT_UNITS = re.compile(
    r"pp[mbt]v?|mm|in|inch(?:es)?|counts?|knots?|kts?|mph|kph|ntu|psu"
    r"|(?:[pnμumk]?(?:g|mol)|bq|cfu|mm|km|m|m3|l)(?: ?/.+|[ .].*-\d)"
)
# A pile holds this share of the values, and this many times as many as a neighbouring value.
_MIN_PILE_SHARE, _MIN_PILE_RATIO, _MIN_PILE_COUNT = 0.02, 3, 5


def plain_bounds(data: xr.Dataset) -> Bounds:
    """The stated bounds, and on a side that has none, any bound that the data make plain.

    | Evidence | Bounds |
    |---|---|
    | A percentage, a fraction or oktas, by unit or name; or only 0 and 1 | 0 and the top |
    | An amount, a concentration, a count or a speed, by unit or name | 0 below |
    | Whole numbers from 0, or values that pile up at 0 | 0 below |
    | Values that pile up at their maximum | That maximum |

    Of a temperature, an anomaly, a logarithm and the like, only a pile is evidence. No bound is
    inferred that a value violates.
    """
    stated, value = stated_bounds(data), data["value"]
    values = value.values[~np.isnan(value.values)]
    if not len(values):
        return stated
    name, unit = (_normalised(value.attrs.get(key, "")) for key in ("long_name", "units"))
    inferred = _inferred_bounds(values, name, unit)
    lower, upper = (
        float(given if np.isfinite(given) else found)
        for given, found in zip(stated, inferred, strict=True)
    )
    return Bounds(lower, upper) if lower < upper else stated


def _normalised(text: str) -> str:
    """Lower case, with camel case split and superscripts as plain digits."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", str(text)))
    return text.lower().replace("\N{MINUS SIGN}", "-").replace("_", " ").strip()


def _inferred_bounds(values: Floats, name: str, unit: str) -> Bounds:
    distinct, counts = np.unique(values, return_counts=True)
    least, greatest, label = distinct[0], distinct[-1], f"{name} {unit}"
    lower = 0.0 if least == 0 and _is_pile(counts) else -np.inf
    upper = greatest if _is_pile(counts[::-1]) else np.inf
    if least < 0 or _SIGNED.search(label):
        return Bounds(lower, upper)
    tops = [top for scale, top in _SCALES if scale.search(unit)] or [
        top for scale, top in _SCALES if scale.search(name)
    ]
    if distinct.tolist() == [0, 1]:
        tops.append(1.0)
    if tops:
        return Bounds(0.0, next((top for top in tops if greatest <= top), upper))
    is_count = least == 0 < greatest and np.all(distinct == np.round(distinct))
    is_amount = is_count or _AMOUNT_NAMES.search(name) or _AMOUNT_UNITS.fullmatch(unit)
    return Bounds(0.0 if is_amount else lower, upper)


def _is_pile(counts: Integers) -> bool:
    """Whether the first of some distinct values, in order, is far more common than the next."""
    if len(counts) < 4:
        return False
    neighbours = _MIN_PILE_RATIO * counts[1:4].mean()
    return bool(counts[0] >= max(_MIN_PILE_COUNT, _MIN_PILE_SHARE * counts.sum(), neighbours))
