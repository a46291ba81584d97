"""The Hovmöller diagram: time across, sites upwards, values as colour."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import holoviews as hv
import numpy as np
import xarray as xr
from bokeh.models import CustomJSHover, Range1d

from dashboard.plots.colours import MARK, Scale
from dashboard.plots.frame import frame, plain, tooltip
from dashboard.plots.time_axis import TimeAxis
from engine.arrays import Array, Floats, Integers
from engine.data.dataset import values_of
from engine.data.units import format_number

ORDERS = ("latitude", "longitude", "mean")
_MOST_ROWS, _MOST_COLUMNS = 600, 8_000
_LOOK_UP = "return texts[Math.floor((value - start) / width)] ?? ''"
_VALUE = "return Number.isFinite(value) ? `${+value.toPrecision(4)}` : 'none'"


@dataclass(frozen=True)
class Rows:
    """The row of each site, counted from the bottom, and a tick text and a name for each row."""

    of_site: Integers
    ticks: list[str]
    names: list[str]
    label: str

    @classmethod
    def ordered(cls, data: xr.Dataset, order: str) -> "Rows":
        """A row for each site; neighbours in the order share one if there are very many."""
        key, name, unit = _order_key(data, order)
        ids, ranking = data["site"].values, np.argsort(key, kind="stable")
        row = np.argsort(ranking) // -(-len(ids) // _MOST_ROWS)
        groups = np.split(ranking, np.flatnonzero(np.diff(row[ranking])) + 1)
        names = [ids[g[0]] + f" and {len(g) - 1} more" * (len(g) > 1) for g in groups]
        if len(ids) <= 16:
            return cls(row, [name[:14] for name in names], names, f"Sites by {name}")
        ticks = [format_number(key[group].mean(), 3) for group in groups]
        return cls(row, ticks, names, f"Sites by {name}" + f" ({unit})" * bool(unit))


def _order_key(data: xr.Dataset, order: str) -> tuple[Floats, str, str]:
    if order == "mean":
        values = values_of(data)
        means = np.nansum(values, axis=0) / np.maximum(np.isfinite(values).sum(axis=0), 1)
        return means, "mean", data["value"].attrs["units"]
    degrees, km, unit = ("lat", "y", "°N") if order == "latitude" else ("lon", "x", "°E")
    return (data[degrees].values, order, unit) if degrees in data else (data[km].values, km, "km")


class Hovmoller:
    """A regular grid of at most about `cells` cells. Values that share a cell are averaged."""

    def __init__(self, axis: TimeAxis, rows: Rows, cells: int = 2_000_000) -> None:
        self.axis, self.rows = axis, rows
        steps = np.round(axis.steps).astype(np.int64)
        most = min(_MOST_COLUMNS, max(cells // len(rows.names), 400))
        merged = steps[-1] // most + 1
        self._column = steps // merged
        self._start, self._width = axis.limits[0], axis.step_width * merged
        self.shape = len(rows.names), int(self._column[-1]) + 1

    def image(self, time: Integers, site: Integers, values: Array, scale: Scale) -> hv.Image:
        """The layer that shows `values`, given with the indices of their times and sites."""
        known = np.isfinite(values)
        cell = (self.rows.of_site[site] * self.shape[1] + self._column[time])[known]
        size = self.shape[0] * self.shape[1]
        count = np.bincount(cell, minlength=size)
        mean = np.bincount(cell, values[known], size) / np.where(count, count, np.nan)
        bounds = (self._start, 0, self._start + self._width * self.shape[1], self.shape[0])
        rows = [("Site", "$y{text}"), (self.axis.label, "$x{text}"), (scale.label, "@image{text}")]
        grid = mean.reshape(self.shape)[::-1].astype(np.float32)
        colour = hv.Dimension("z", range=(scale.low, scale.high))
        return hv.Image(grid, vdims=[colour], bounds=bounds, rtol=1).opts(
            hooks=[tooltip(rows, self._formatters)], **scale.options()
        )

    def image_of(self, values: Floats, scale: Scale) -> hv.Image:
        """The layer that shows a whole (time, site) array."""
        time, site = np.nonzero(np.isfinite(values))
        return self.image(time, site, values[time, site], scale)

    def draw(
        self,
        image: hv.Image,
        selected: Sequence[int] = (),
        time: int | None = None,
        x: Range1d | None = None,
    ) -> hv.Overlay:
        """The image, with the `selected` sites' rows and one `time` marked."""
        marked = np.unique(self.rows.of_site[list(selected)])
        first, last = marked[~np.isin(marked - 1, marked)], marked[~np.isin(marked + 1, marked)]
        start, end = (np.full(len(first), limit) for limit in self.axis.limits)
        boxes = hv.Rectangles((start, first * 1.0, end, last + 1.0), ["x", "y", "x1", "y1"]).opts(
            fill_alpha=0, line_color=MARK, line_width=1.2
        )
        rows = np.unique(
            np.linspace(0, self.shape[0] - 1, 16 if self.shape[0] <= 16 else 7).round()
        )
        return frame(
            [image, boxes, time_marker(self.axis, time)],
            self.axis.label,
            self.rows.label,
            x=x or self.axis.limits,
            y=(0, self.shape[0]),
            yticks=[(row + 0.5, plain(self.rows.ticks[int(row)])) for row in rows],
            show_grid=False,
            hooks=[self.axis.ticks()],
        )

    def sites_at(self, y: float) -> Integers:
        """The indices of the sites drawn at a height."""
        return np.flatnonzero(self.rows.of_site == np.floor(y))

    @cached_property
    def _formatters(self) -> dict[str, CustomJSHover]:
        columns, first = np.unique(self._column, return_index=True)
        times = np.full(self.shape[1], "", object)
        times[columns] = self.axis.texts[first]
        across = {"texts": times.tolist(), "start": self._start, "width": float(self._width)}
        upwards = {"texts": self.rows.names, "start": 0, "width": 1}
        return {
            "$x": CustomJSHover(args=across, code=_LOOK_UP),
            "$y": CustomJSHover(args=upwards, code=_LOOK_UP),
            "@image": CustomJSHover(code=_VALUE),
        }


def time_marker(axis: TimeAxis, time: int | None) -> hv.VLine:
    """A line at the time with this index, or an unseen one."""
    return hv.VLine(axis.positions[time or 0]).opts(
        color=MARK, line_width=1.2, alpha=float(time is not None), apply_ranges=False
    )
