"""Times on an axis. Dates are drawn as milliseconds, so that they and plain numbers share code."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from bokeh.models import DatetimeTicker, DatetimeTickFormatter

from dashboard.data_summary import readable_times
from dashboard.plots.frame import Hook, Limits, once
from engine.data.dataset import step_of
from engine.data.points import ReferenceFrame
from engine.data.time.calendars import seconds
from engine.data.time.steps import format_times, is_numeric
from engine.numerics.arrays import Array, Floats


def positions(times: Array) -> Floats:
    """Where times lie on the axis."""
    return np.asarray(times if is_numeric(times) else seconds(times) * 1000, float)


@dataclass(frozen=True)
class TimeAxis:
    """The time axis of a data set: each time's position, its steps since the start and its text."""

    positions: Floats
    steps: Floats
    texts: Array
    has_dates: bool

    @classmethod
    def of(cls, data: xr.Dataset) -> "TimeAxis":
        """The axis of a data set."""
        times = data["time"].values
        texts = readable_times(format_times(times, step_of(data)))
        return cls(
            positions(times), ReferenceFrame.of(data).steps(data), texts, not is_numeric(times)
        )

    @property
    def label(self) -> str:
        """The name of the axis."""
        return "Date" if self.has_dates else "Time"

    @property
    def step_width(self) -> float:
        """The mean length of a step."""
        return float(np.ptp(self.positions) / (self.steps[-1] or 1)) or 1.0

    @property
    def limits(self) -> Limits:
        """From half a step before the first time to half a step after the last."""
        return self.positions[0] - self.step_width / 2, self.positions[-1] + self.step_width / 2

    def nearest(self, position: float) -> int:
        """The index of the time closest to a position."""
        return int(np.argmin(np.abs(self.positions - position)))

    def ticks(self, aligned: bool = True) -> Hook:
        """A hook that marks the x axis with dates, if the times are dates.

        `aligned` plots stand above one another, and get the same margins so that they line up.
        """

        mark_dates = date_ticks()

        def hook(plot: Any, element: Any) -> None:
            if aligned:  # each update resets the margins
                plot.state.update(min_border_left=82, min_border_right=112)
            if self.has_dates:
                mark_dates(plot, element)

        return hook


def date_ticks() -> Hook:
    """Mark the x axis with dates."""
    return once(lambda plot, _: _mark_dates(plot))


def _mark_dates(plot: Any) -> None:
    plot.state.xaxis.ticker = DatetimeTicker(desired_num_ticks=7)
    plot.state.xgrid.ticker = plot.state.xaxis[0].ticker
    plot.state.xaxis.formatter = DatetimeTickFormatter(
        months="%b %Y", days="%d %b %Y", hours="%d %b %H:%M", minutes="%H:%M"
    )
