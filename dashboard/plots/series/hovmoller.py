"""The Hovmöller diagram: time across, sites upwards, values as colour."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import holoviews as hv
import numpy as np
import xarray as xr
from bokeh.models import CustomJSHover, Range1d

from dashboard.plots.colours import HIGHLIGHT, ColourScale
from dashboard.plots.frame import escape_math, frame
from dashboard.plots.series.time_axis import TimeAxis
from engine.data.dataset import values_of
from engine.data.units import format_number
from engine.numerics.arrays import Array, Floats, Integers, mean_along

ORDERS = ("latitude", "longitude", "mean", "latitude bands", "longitude bands")
_MAX_ROWS, _MAX_COLUMNS = 600, 8_000
_LOOKUP_JS = "return texts[Math.floor((value - start) / width)] ?? ''"


@dataclass(frozen=True)
class HovmollerRows:
    """The rows of a Hovmöller diagram, counted from the bottom.

    `of_site` gives each site's row. `ticks` and `names` have an entry for each row.
    """

    of_site: Integers
    ticks: list[str]
    names: list[str]
    label: str
    kind: str = "Site"

    @classmethod
    def ordered(cls, data: xr.Dataset, order: str) -> "HovmollerRows":
        """The rows for one of `ORDERS`."""
        key = _order_key(data, order.removesuffix(" bands"))
        return cls.bands(*key) if order.endswith("bands") else cls.by(data, *key)

    @classmethod
    def bands(cls, key: Floats, name: str, unit: str) -> "HovmollerRows":
        """Equally wide bands of a coordinate: a grid's own rows, or a few sites to each."""
        n_distinct = len(np.unique(key))
        is_grid = n_distinct <= min(len(key) / 3, _MAX_ROWS)
        count = n_distinct if is_grid else int(np.clip(1.5 * np.sqrt(len(key)), 2, 40))
        width = np.ptp(key) / (count - 1 if is_grid else count) if n_distinct > 1 else 1.0
        edges = key.min() + width * (np.arange(count + 1) - (0.5 if is_grid else 0))
        row = np.minimum((key - edges[0]) // width, count - 1).astype(int)
        ticks = [format_number(round(edge + width / 2, 6)) for edge in edges[:-1]]
        names = [f"{format_number(a)} to {format_number(b)} {unit}" for a, b in pairwise(edges)]
        return cls(row, ticks, names, f"Band means by {name} ({unit})", "Band")

    @classmethod
    def by(cls, data: xr.Dataset, key: Floats, name: str, unit: str) -> "HovmollerRows":
        """A row for each site; neighbours in the order share one if there are very many."""
        ids, ranking = data["site"].values, np.argsort(key, kind="stable")
        row = np.argsort(ranking) // -(-len(ids) // _MAX_ROWS)
        groups = np.split(ranking, np.flatnonzero(np.diff(row[ranking])) + 1)
        names = [ids[g[0]] + (f" and {len(g) - 1} more" if len(g) > 1 else "") for g in groups]
        if len(ids) <= 16:
            return cls(row, [name[:14] for name in names], names, f"Sites by {name}")
        ticks = [format_number(key[group].mean(), 3) for group in groups]
        return cls(row, ticks, names, f"Sites by {name}" + (f" ({unit})" if unit else ""))


def _order_key(data: xr.Dataset, order: str) -> tuple[Floats, str, str]:
    if order == "mean":
        return mean_along(values_of(data), 0), "mean", data["value"].attrs["units"]
    degrees, km, unit = ("lat", "y", "°N") if order == "latitude" else ("lon", "x", "°E")
    return (data[degrees].values, order, unit) if degrees in data else (data[km].values, km, "km")


class Hovmoller:
    """A Hovmöller diagram on a regular grid of at most about `cells` cells.

    Values that share a cell are averaged.
    """

    def __init__(self, axis: TimeAxis, rows: HovmollerRows, cells: int = 2_000_000) -> None:
        self.axis, self.rows = axis, rows
        steps = np.round(axis.steps).astype(np.int64)
        max_columns = min(_MAX_COLUMNS, max(cells // len(rows.names), 400))
        steps_per_column = steps[-1] // max_columns + 1
        self._column = steps // steps_per_column
        self._start, self._width = axis.limits[0], axis.step_width * steps_per_column
        self.shape = len(rows.names), int(self._column[-1]) + 1

    def image(self, time: Integers, site: Integers, values: Array, scale: ColourScale) -> hv.Image:
        """The layer that shows `values`, given with the indices of their times and sites."""
        known = np.isfinite(values)
        cell = (self.rows.of_site[site] * self.shape[1] + self._column[time])[known]
        size = self.shape[0] * self.shape[1]
        count = np.bincount(cell, minlength=size)
        mean = np.bincount(cell, values[known], size) / np.where(count, count, np.nan)
        if scale.classes:  # which have no mean
            mean[cell] = values[known]
        bounds = (self._start, 0, self._start + self._width * self.shape[1], self.shape[0])
        tips = [(self.rows.kind, "$y{text}"), (self.axis.label, "$x{text}")]
        grid = mean.reshape(self.shape)[::-1].astype(np.float32)
        return scale.image(grid, bounds, tips, self._formatters)

    def image_of(self, values: Floats, scale: ColourScale) -> hv.Image:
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
            fill_alpha=0, line_color=HIGHLIGHT, line_width=1.2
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
            yticks=[(row + 0.5, escape_math(self.rows.ticks[int(row)])) for row in rows],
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
        x_lookup = {"texts": times.tolist(), "start": self._start, "width": float(self._width)}
        y_lookup = {"texts": self.rows.names, "start": 0, "width": 1}
        return {
            "$x": CustomJSHover(args=x_lookup, code=_LOOKUP_JS),
            "$y": CustomJSHover(args=y_lookup, code=_LOOKUP_JS),
        }


def time_marker(axis: TimeAxis, time: int | None) -> hv.VLine:
    """A vertical line at the time with this index, which is invisible for None."""
    return hv.VLine(axis.positions[time or 0]).opts(
        color=HIGHLIGHT, line_width=1.2, alpha=float(time is not None), apply_ranges=False
    )
