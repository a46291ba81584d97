"""Flat arrays of space-time points: the form in which the numerical code sees a data set."""

from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from engine.data.bounds import Bounds, stated_bounds, without_bounds
from engine.data.dataset import step_of, values_of, with_values
from engine.data.space.geometry import Sites, is_projected
from engine.data.time.steps import Step
from engine.errors import FitError
from engine.numerics.arrays import Array, Flags, Floats, Integers


@dataclass(frozen=True)
class Points:
    """Space-time points: some cells of a data set, ordered by site and then by time.

    Attributes
    ----------
    sites : Sites
        The ids and positions of all the data set's sites.
    site : numpy.ndarray of int
        Each point's index on the data set's site axis.
    row : numpy.ndarray of int
        Each point's index on the data set's time axis.
    step : numpy.ndarray of float
        Each point's time, in steps since the origin of the reference frame.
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
        """A copy of `data` with `values` at these points and NaN elsewhere.

        It states no bounds, since the values may be residuals or on another scale.
        """
        table = np.full((data.sizes["time"], data.sizes["site"]), np.nan)
        table[self.row, self.site] = values
        return with_values(without_bounds(data), table, **attributes)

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
class ReferenceFrame:
    """The way in which a data set measures space and time.

    Targets are placed in the frame of the data, so that distances and lags between the two agree.

    Attributes
    ----------
    projected : bool
        Whether distances come from `x` and `y` rather than from `lon` and `lat`.
    step : Step
        The time step in which lags are counted.
    origin : numpy.ndarray
        The time at step 0, as an array of one element.
    """

    projected: bool
    step: Step
    origin: Array

    @classmethod
    def of(cls, data: xr.Dataset) -> "ReferenceFrame":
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
    """The observed values of a data set as flat arrays, ordered by site and then by time.

    This is the form that models compute with. Make it with `Observations.of`.

    Attributes
    ----------
    frame : ReferenceFrame
        How space and time are measured. `frame.points(targets, cells)` places targets in it.
    points : Points
        Where and when each value was observed.
    values : numpy.ndarray of float
        The values, in the data's unit.
    bounds : Bounds
        The `lower` and `upper` bound that the data state; infinite where they state none.

    Examples
    --------
    >>> import engine
    >>> observed = engine.Observations.of(engine.load("midwest-ozone"))
    >>> observed.values[:3].round(1), observed.points.site[:3], observed.points.step[:3]
    (array([35.2, 49.4, 53.4]), array([0, 0, 0]), array([0., 1., 2.]))
    """

    frame: ReferenceFrame
    points: Points
    values: Floats
    bounds: Bounds = field(default_factory=Bounds)

    @classmethod
    def of(cls, data: xr.Dataset, frame: ReferenceFrame | None = None) -> "Observations":
        """Collect all values of a data set.

        Parameters
        ----------
        data : xarray.Dataset
            A data set from `load` or `make_dataset`.
        frame : ReferenceFrame, optional
            The frame to place the values in. By default it is the data's own, whose origin is their
            first time.

        Returns
        -------
        Observations
            One entry for each value that is not NaN.

        Raises
        ------
        FitError
            If the data hold no value.
        """
        values = values_of(data)
        if np.isnan(values).all():
            raise FitError("There are no values to learn from.")
        frame = frame or ReferenceFrame.of(data)
        points = frame.points(data, ~np.isnan(values))
        return cls(frame, points, values[points.row, points.site], stated_bounds(data))
