"""The inputs of trend terms: covariates, coordinates, time and parts of the date."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from engine.data.dataset import COORDINATES, covariate_names, times_within
from engine.data.points import Points, ReferenceFrame
from engine.data.records import record_of
from engine.data.space.geometry import near_meridian, unwrap
from engine.data.time.calendars import DAY, parts, seconds
from engine.data.time.steps import is_numeric
from engine.errors import InputError, listing
from engine.geography.elevation import ELEVATION, site_variable
from engine.numerics.arrays import Array, Floats

CALENDAR_PARTS = ("month", "weekday", "hour")
_NUMERIC_KINDS = "iufb"


@dataclass(frozen=True)
class TrainingContext:
    """What a design keeps of its training data, to evaluate its terms at targets.

    `frame` gives the origin and step of time, and `meridian` is the network's central longitude.
    `time_covariates` holds the covariates that vary in time, for lagged terms. `time_stamp` says
    which part of its interval a time stands for.
    """

    frame: ReferenceFrame
    meridian: float = 0.0
    time_covariates: dict[str, xr.DataArray] = field(default_factory=dict)
    time_stamp: str = "start"

    @classmethod
    def of(cls, data: xr.Dataset, names: set[str]) -> "TrainingContext":
        """The context of a data set, with those of its time covariates that are in `names`."""
        lon = unwrap(data["lon"].values) if "lon" in data.variables else np.zeros(1)
        kept = {
            name: record_of(data, name)
            for name in covariate_names(data)
            if name in names and "time" in data[name].dims
        }
        return cls(
            ReferenceFrame.of(data),
            float(lon.max() + lon.min()) / 2,
            kept,
            data.attrs["time_stamp"],
        )


@dataclass(frozen=True)
class Inputs:
    """Looks up a covariate, a coordinate, "time" or a part of the date, for each point."""

    data: xr.Dataset
    points: Points
    context: TrainingContext

    def __call__(self, name: str, lag: int = 0) -> Array:
        """An input at each point, `lag` steps earlier: floats, or text. Unknown is NaN or ""."""
        data = self.data
        if name == "time":
            return self._time() - lag
        if name in covariate_names(data) or (name in COORDINATES and name in data.variables):
            if lag and "time" in data[name].dims:
                return self._lagged(name, lag)
            values = self.points.pick(data.variables[name])
            if name == "lon":
                return near_meridian(values, self.context.meridian)
            return _floats_or_objects(values)
        if name == ELEVATION and (heights := site_variable(data, name)) is not None:
            return self.points.pick(heights)
        kept = self.context.time_covariates.get(name)
        if kept is not None and (lag or kept.ndim == 1):
            return self._lagged(name, lag)
        if name in CALENDAR_PARTS and not is_numeric(self.context.frame.origin):
            return self._calendar(name)
        known = [*covariate_names(data), *(n for n in COORDINATES if n in data.variables)]
        raise InputError(
            f"The covariate {listing([name])} is needed, but only {listing(known, 20)} are given. "
            "Supply it as a column of that name, or as a NetCDF grid."
        )

    def numbers(self, name: str, lag: int = 0) -> Floats:
        """An input that has to be numeric. Raises `InputError` for text."""
        values = self(name, lag)
        if values.dtype == object:
            raise InputError(f"The covariate {listing([name])} must be a number.")
        return values

    @property
    def coordinates(self) -> Floats:
        """The points' two coordinates: x and y in km, or else longitude and latitude."""
        names = ("x", "y") if self.context.frame.projected else ("lon", "lat")
        return np.column_stack([self.numbers(name) for name in names])

    def _time(self) -> Floats:
        """Numeric times as they are, yearly dates as the year, and other dates as steps from 1."""
        frame = self.context.frame
        if is_numeric(frame.origin):
            return np.asarray(frame.origin[0] + self.points.step * frame.step.count)
        if frame.step.unit == "year":
            return np.asarray(parts(frame.origin)[0] + self.points.step * frame.step.count)
        return self.points.step + 1

    def _calendar(self, name: str) -> Floats:
        times = times_within(self.data, self.context.time_stamp)
        calendar = self.context.frame.step.calendar
        entries = {
            "month": parts(times, calendar)[1],
            "weekday": (seconds(times) // DAY + 3) % 7 + 1,
            "hour": seconds(times) % DAY // 3_600,
        }
        return entries[name][self.points.row].astype(float)

    def _lagged(self, name: str, lag: int) -> Array:
        """A lagged covariate: from the targets where they reach back, or else the training data."""
        sources = [record_of(self.data, name)] if name in self.data else []
        sources += (
            [self.context.time_covariates[name]] if name in self.context.time_covariates else []
        )
        is_text = any(source.dtype.kind not in _NUMERIC_KINDS for source in sources)
        result = np.full(len(self.points), "" if is_text else np.nan, object if is_text else float)
        wanted = np.round(self.points.step - lag, 9)
        frame = self.context.frame
        for source in reversed(sources):
            steps = pd.Index(frame.step.since(frame.origin, source["time"].values).round(9))
            first = np.flatnonzero(~steps.duplicated())
            index = [np.append(first, -1)[steps[first].get_indexer(pd.Index(wanted))]]
            if source.ndim == 2:
                ids = pd.Index(source["site"].values)
                index.append(ids.get_indexer(self.points.sites.ids)[self.points.site])
            values = _floats_or_objects(source.transpose("time", ...).values[tuple(index)])
            known = np.all(np.array(index) >= 0, axis=0) & ~is_missing(values)
            result[known] = values[known]
        return result


def is_missing(values: Array) -> Array:
    """Where an array of numbers is NaN, or an array of text is empty."""
    return np.asarray(values == "" if values.dtype == object else np.isnan(values))


def _floats_or_objects(values: Array) -> Array:
    """Numbers as floats, with NaN for infinities, and anything else as objects."""
    if values.dtype.kind not in _NUMERIC_KINDS:
        return values.astype(object)
    return np.where(np.isinf(numbers := values.astype(float)), np.nan, numbers)
