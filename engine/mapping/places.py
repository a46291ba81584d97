"""Any places and times as targets, with every kind of coordinate that the data have."""

import re

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from pyproj import Transformer

from engine.arrays import Array, Floats
from engine.data.calendars import DAY, STANDARD, from_parts, parts
from engine.data.coordinates import native_km, project
from engine.data.dataset import as_times, site_covariates, step_of
from engine.data.geometry import is_projected
from engine.data.steps import are_whole, format_times, is_numeric
from engine.data.targets import at_times
from engine.errors import InputError, listing

MOST_TIMES = 200_000
_DATE = re.compile(r"(\d{4})(?:-(\d\d?)(?:-(\d\d?)(?:[T ](\d\d?):(\d\d)(?::(\d\d))?Z?)?)?)?")


def times_between(data: xr.Dataset, start: str | None = None, end: str | None = None) -> Array:
    """Every step of the data from `start` to `end`, which may lie beyond them.

    A year, month or day stands for the whole of it. With neither end, the data's own times.
    """
    own, step = data["time"].values, step_of(data)
    if not start and not end:
        return np.asarray(own)
    first = _moment(data, start, False) if start else own[:1]
    last = _moment(data, end, True) if end else own[-1:]
    if last[0] < first[0]:
        texts = format_times(np.append(first, last), step)
        since = f"{start}" if start else f"the data's first time, {texts[0]}"
        until = f"{end}" if end else f"the data's last time, {texts[1]}"
        raise InputError(f"The start ({since}) lies after the end ({until}).")
    low, high = step.since(own[:1], np.append(first, last))
    if high - low > MOST_TIMES:
        raise InputError(
            f"That period has {high - low:,.0f} steps of {step}; the limit is {MOST_TIMES:,}."
        )
    times = step.after(own[:1], np.arange(int(np.floor(low)) - 1, int(np.ceil(high)) + 2))
    times = times[(times >= first[0]) & (times <= last[0])]
    return times if len(times) else first


def every_step(data: xr.Dataset) -> Array:
    """The data's times, with those between them at which nothing was measured."""
    own, step = data["time"].values, step_of(data)
    steps = step.since(own[:1], own)
    if not are_whole(steps) or steps[-1] > MOST_TIMES:
        return np.asarray(own)
    times = step.after(own[:1], np.arange(int(steps[-1]) + 1))
    times[steps.astype(int)] = own
    return times


def _moment(data: xr.Dataset, text: str, is_end: bool) -> Array:
    if is_numeric(data["time"].values):
        number = pd.to_numeric(text, errors="coerce")
        if not abs(number) < 1e15:
            raise InputError(f"The data's times are numbers, which {listing([text])} is not.")
        return np.array([number], float)
    calendar = data.attrs["calendar"]
    wrong = InputError(
        f"{listing([text])} is not a date such as 2005-01-31 or 2005-01-31 14:00"
        + f" in the {calendar} calendar" * (calendar != STANDARD)
        + "."
    )
    if (match := _DATE.fullmatch(text.strip())) is None:
        raise wrong
    year, month, day = (int(part or 1) for part in match.groups()[:3])
    hour, minute, second = (int(part or 0) for part in match.groups()[3:])
    if not (1 <= month <= 12 and 1 <= day <= 31 and hour < 24 and max(minute, second) < 60):
        raise wrong
    date = _date(year, month, day, calendar)
    if [part[0] for part in parts(date, calendar)] != [year, month, day]:
        raise wrong
    if match[4] or not is_end:
        return np.asarray(date + (hour * 3_600 + minute * 60 + second))
    if match[3]:
        return np.asarray(date + (DAY - 1))
    later = year * 12 + (month if match[2] else 12)
    return np.asarray(_date(later // 12, later % 12 + 1, 1, calendar) - 1)


def _date(year: int, month: int, day: int, calendar: str) -> Array:
    return from_parts(np.array([year]), np.array([month]), np.array([day]), calendar)


def targets_at(
    data: xr.Dataset, places: pd.DataFrame, times: ArrayLike | None = None
) -> xr.Dataset:
    """`places` holds lon and lat, or x and y in km, and site covariates. Its index gives the ids.

    Covariates by time alone come from the data.
    """
    columns, notes = complete(
        data, {str(n): places[n].to_numpy(float) for n in _pair(data, places)}
    )
    times = data["time"].values if times is None else np.unique(as_times(times))
    if not len(times) or pd.isna(times).any():
        raise InputError("Give at least one time, and none that is missing.")
    step_of(data).since(data["time"].values[:1], times)
    by_time = at_times(data.isel(site=slice(0)), times).drop_dims("site")
    targets = by_time.assign_coords(
        {
            "site": places.index.astype(str).to_numpy(object),
            **{name: ("site", column) for name, column in columns.items()},
        }
    )
    return targets.assign(site_covariates(places)).assign_attrs(data.attrs, warnings=notes)


def _pair(data: xr.Dataset, places: pd.DataFrame) -> tuple[str, str]:
    possible = [pair for pair in (("x", "y"), ("lon", "lat")) if pair[0] in data.coords]
    for pair in possible:
        if set(pair) <= set(places.columns):
            return pair
    wanted = ", or ".join(listing(pair) for pair in possible)
    raise InputError(
        f"The places need the columns {wanted}, as the data have. To use the other kind, give the "
        "data's coordinate system (--crs)."
    )


def complete(data: xr.Dataset, given: dict[str, Floats]) -> tuple[dict[str, Floats], list[str]]:
    """One pair of coordinates, with the other if the data have both; and any remarks."""
    columns, crs = dict(given), data.attrs["crs"]
    if "lon" in columns:
        columns["lon"] = _near(columns["lon"], data)
    if not (is_projected(data) and "lon" in data.coords):
        return columns, []
    if not crs:
        return _by_polynomial(data, columns)
    if "lon" in columns:
        x, y = project(columns["lon"], columns["lat"], crs)
        return {"x": x * native_km(crs), "y": y * native_km(crs), **columns}, []
    lon, lat = Transformer.from_crs(crs, 4326, always_xy=True).transform(
        columns["x"] / native_km(crs), columns["y"] / native_km(crs)
    )
    if not np.isfinite([lon, lat]).all():
        raise InputError(f"Some places lie outside the area that {listing([crs])} covers.")
    return {**columns, "lon": _near(np.asarray(lon), data), "lat": np.asarray(lat)}, []


def meridian(data: xr.Dataset) -> float:
    """The longitude in the middle of the sites."""
    return float(data["lon"].min() + data["lon"].max()) / 2


def _near(lon: Floats, data: xr.Dataset) -> Floats:
    return np.asarray(lon - 360 * np.round((lon - meridian(data)) / 360))


def _by_polynomial(
    data: xr.Dataset, columns: dict[str, Floats]
) -> tuple[dict[str, Floats], list[str]]:
    """With no coordinate system, the sites show how the two pairs are related."""
    wanted = ["x", "y"] if "lon" in columns else ["lon", "lat"]
    known, other = (np.column_stack([data[name] for name in pair]) for pair in (columns, wanted))
    degree = 1 + (len(known) >= 12) + (len(known) >= 40)

    def powers(points: Floats) -> Floats:
        u, v = ((points - known.mean(axis=0)) / (np.ptp(known, axis=0).max() or 1)).T
        pairs = [(i, j) for i, j in np.ndindex(degree + 1, degree + 1) if i + j <= degree]
        return np.column_stack([u**i * v**j for i, j in pairs])

    factors, _, rank, _ = np.linalg.lstsq(powers(known), other)
    if rank < len(factors):
        raise InputError(
            "The sites do not show how x and y relate to degrees. Set the CRS (--crs)."
        )
    found = powers(np.column_stack(list(columns.values()))) @ factors
    miss = np.abs(powers(known) @ factors - other).max()
    note = (
        f"The data name no coordinate system, so the places' {listing(wanted)} follow from a fit "
        f"to the sites, which is right to {miss:.2g} {'km' if 'x' in wanted else 'degrees'} there."
    )
    return {**columns, **dict(zip(wanted, found.T, strict=True))}, [note]
