"""The description of a set of predictions that every output format needs."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
import xarray as xr
from pyproj import CRS

from engine.data.dataset import is_timeless
from engine.data.space.coordinates import native_km
from engine.data.units import Units
from engine.mapping.grids import GridLayout
from engine.numerics.arrays import Array, Flags, Floats

# Some of the times, and each variable by (time, place).
Block = tuple[slice, dict[str, Floats]]


class PredictedPlaces(Protocol):
    """What the writers need of a `Predictor`."""

    @property
    def data(self) -> xr.Dataset:
        """What the model was fitted to."""

    @property
    def targets(self) -> xr.Dataset:
        """The places and times."""

    @property
    def extrapolated(self) -> Flags:
        """Whether each place lies beyond the sites."""

    @property
    def period(self) -> str:
        """The first and the last time, in words."""

    @property
    def is_survey(self) -> bool:
        """Whether the data are a single survey."""


@dataclass(frozen=True)
class OutputMetadata:
    """Everything that a writer needs besides the predicted values.

    `variables` names the arrays to write, and `model` the model. They are at each time, or averaged
    over all times if `average` is set. `limit` is the threshold of any probability of exceedance.
    """

    predictor: PredictedPlaces
    variables: tuple[str, ...]
    limit: float | None
    average: bool
    model: str
    notes: tuple[str, ...]

    @property
    def data(self) -> xr.Dataset:
        """What the model was fitted to."""
        return self.predictor.data

    @property
    def targets(self) -> xr.Dataset:
        """The places and times."""
        return self.predictor.targets

    @property
    def has_time(self) -> bool:
        """Whether there is a time to write. A survey without a date has none."""
        return not (self.predictor.is_survey and is_timeless(self.targets))

    @cached_property
    def layout(self) -> GridLayout | None:
        """The grid, if the places are one."""
        return GridLayout.of(self.targets)

    @property
    def cells(self) -> int:
        """The number of values at each time: a grid is written whole, with its blank cells."""
        layout = self.layout
        return len(layout.up) * len(layout.across) if layout else self.targets.sizes["site"]

    @property
    def most_bytes(self) -> int:
        """More than the variables take as 32-bit numbers, with a file's headers and indices."""
        layers = len(self.variables) * (1 if self.average else self.targets.sizes["time"])
        return layers * (5 * self.cells + 200) + 200_000

    @cached_property
    def crs(self) -> CRS | None:
        """The system of x and y if that is known, else of the degrees; None without either."""
        if self.data.attrs["crs"]:
            return CRS.from_user_input(self.data.attrs["crs"])
        return CRS.from_epsg(4326) if "lon" in self.targets.coords else None

    @property
    def km_per_unit(self) -> float:
        """Files hold x and y in the unit of their system, or else in that of the data's file."""
        crs = self.data.attrs["crs"]
        return native_km(crs) if crs else float(self.data.attrs["km_per_unit"])

    @property
    def coordinates(self) -> dict[str, Floats]:
        """The coordinates of each place in the file's unit, with longitudes from -180 to 180."""
        coords = self.targets.coords
        projected = {
            name: (coords[name].values / self.km_per_unit).round(6)
            for name in "xy"
            if name in coords
        }
        if "lon" not in coords:
            return projected
        lon, lat = coords["lon"].values, coords["lat"].values
        return {**projected, "lon": (lon - 360 * np.round(lon / 360)).round(7), "lat": lat.round(7)}

    @property
    def axes(self) -> tuple[Floats, Floats, Floats]:
        """The grid's two coordinates and its spacing, in the file's unit."""
        layout = self.layout
        assert layout is not None
        unit = self.km_per_unit if layout.names[0] == "x" else 1
        return layout.across / unit, layout.up / unit, layout.spacing / unit

    def on_grid(self, values: Array, blank: float = np.nan) -> Array:
        """Values by (..., place) as (..., row, column), the southernmost row first."""
        layout = self.layout
        assert layout is not None
        kind = np.float32 if np.isnan(blank) else np.int8
        grid = np.full((*values.shape[:-1], len(layout.up), len(layout.across)), blank, kind)
        grid[..., layout.row, layout.column] = values
        return grid

    def describe(self, variable: str) -> tuple[str, str]:
        """A variable's long name and units."""
        name, unit = Units.of(self.data).variable, self.data["value"].attrs["units"]
        what = f"the period average of {name}" if self.average else name
        if variable == "exceedance":
            return f"probability that {what} exceeds {self.limit:g} {unit}".strip(), "1"
        if variable == "times_above":
            steps, limit = Units.of(self.data).step.plural, f"{self.limit:g} {unit}".strip()
            return f"expected number of {steps} with {name} above {limit}", "1"
        return f"{'prediction' if variable == 'mean' else 'standard error'} of {what}", unit
