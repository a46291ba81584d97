"""Flat arrays of space-time points: the form in which the numerical code sees a data set."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from engine.data.dataset import step_of, values_of, with_values
from engine.data.geometry import Sites, is_projected
from engine.data.steps import Step
from engine.errors import FitError
from engine.numerics.arrays import Array, Flags, Floats, Integers


@dataclass(frozen=True)
class Points:
    """Cells of a data set, ordered by site and then by time.

    `site` and `row` index the data set's axes; `step` is the time in steps since the origin.
    """

    sites: Sites
    site: Integers
    row: Integers
    step: Floats

    def __len__(self) -> int:
        return len(self.site)

    def take(self, index: Integers | slice) -> "Points":
        """Some of the points, among the same sites."""
        return Points(self.sites, self.site[index], self.row[index], self.step[index])

    def laid_on(self, data: xr.Dataset, values: Floats, **attributes: str) -> xr.Dataset:
        """The data set that has `values` at these points, and no others."""
        table = np.full((data.sizes["time"], data.sizes["site"]), np.nan)
        table[self.row, self.site] = values
        return with_values(data, table, **attributes)

    def latest_before(self, targets: "Points") -> Integers:
        """For each target, the index of the last earlier point at its own site, or -1."""
        site = targets.sites.among(self.sites)[targets.site]
        times, rank = np.unique(np.append(self.step, targets.step), return_inverse=True)
        keys = np.append(self.site, site) * len(times) + rank
        index = np.searchsorted(keys[: len(self)], keys[len(self) :]) - 1
        return np.where((index >= 0) & (self.site[index] == site), index, -1)

    def pick(self, array: xr.Variable) -> Array:
        """The values at these points of an array on site, time or both."""
        index = tuple(self.site if dim == "site" else self.row for dim in array.dims)
        return np.broadcast_to(array.values[index], self.site.shape)


@dataclass(frozen=True)
class Frame:
    """How a data set measures space and time. Targets are placed in the frame of the data."""

    projected: bool
    step: Step
    origin: Array

    @classmethod
    def of(cls, data: xr.Dataset) -> "Frame":
        """The frame whose origin is the data's first time."""
        return cls(is_projected(data), step_of(data), np.sort(data.variables["time"].values)[:1])

    def steps(self, data: xr.Dataset) -> Floats:
        """The times of a data set, in steps since the origin."""
        return self.step.since(self.origin, data.variables["time"].values)

    def points(self, data: xr.Dataset, cells: Flags) -> Points:
        """The flagged (time, site) cells of a data set."""
        steps = self.steps(data)
        order = np.argsort(steps, kind="stable")
        site, rank = np.nonzero(cells[order].T)
        return Points(Sites.of(data, self.projected), site, order[rank], steps[order[rank]])


@dataclass(frozen=True)
class Observations:
    """The cells that hold a value."""

    frame: Frame
    points: Points
    values: Floats

    @classmethod
    def of(cls, data: xr.Dataset, frame: Frame | None = None) -> "Observations":
        """All values of a data set, in its own frame unless another is given."""
        values = values_of(data)
        if np.isnan(values).all():
            raise FitError("There are no values to learn from.")
        frame = frame or Frame.of(data)
        points = frame.points(data, ~np.isnan(values))
        return cls(frame, points, values[points.row, points.site])
