"""Sites that are the cells of a grid, as the pixels of a picture on the map."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from dashboard.plots.projection import from_mercator, mercator
from engine.arrays import Floats, Integers
from engine.data.coordinates import native_km, project
from engine.data.lattice import Lattice

_PIXELS = 500


@dataclass(frozen=True)
class Raster:
    """The site under each pixel, top row first and -1 for none; and the picture's corners."""

    sites: Integers
    bounds: tuple[float, float, float, float]

    @classmethod
    def of(cls, data: xr.Dataset, x: Floats, y: Floats) -> "Raster | None":
        """The picture for sites at the map positions x, y; None if they form no grid."""
        if "lon" in data.coords and (cells := Lattice.find(data["lon"].values, data["lat"].values)):
            low = cells.origin - cells.spacing / 2
            corners = np.array([low, low + cells.spacing * cells.sites.shape])
            (left, right), (bottom, top) = mercator(*corners.T)
            shape = (
                max(cells.sites.shape[1], min(8 * cells.sites.shape[1], _PIXELS)),
                cells.sites.shape[0],
            )
            return cls._sampled(
                (left, bottom, right, top), shape, lambda x, y: cells.site_at(*from_mercator(x, y))
            )
        if "x" not in data.coords or not (grid := Lattice.find(data["x"].values, data["y"].values)):
            return None
        if "lon" not in data.coords:
            low = grid.origin - grid.spacing / 2
            return cls(grid.sites.T[::-1], (*low, *(low + grid.spacing * grid.sites.shape)))
        if not (crs := data.attrs["crs"]):
            return None

        def site_at(x: Floats, y: Floats) -> Integers:
            east, north = project(*from_mercator(x, y), crs)
            return grid.site_at(east * native_km(crs), north * native_km(crs))

        margin = max(np.ptp(x), np.ptp(y)) / min(grid.sites.shape)
        bounds = x.min() - margin, y.min() - margin, x.max() + margin, y.max() + margin
        return cls._sampled(bounds, (_PIXELS, _PIXELS), site_at)

    @classmethod
    def _sampled(
        cls,
        bounds: tuple[float, float, float, float],
        shape: tuple[int, int],
        site_at: Callable[[Floats, Floats], Integers],
    ) -> "Raster":
        left, bottom, right, top = bounds
        across = left + (np.arange(shape[1]) + 0.5) * (right - left) / shape[1]
        down = top - (np.arange(shape[0]) + 0.5) * (top - bottom) / shape[0]
        return cls(site_at(*np.meshgrid(across, down)), bounds)

    def picture(self, values: Floats) -> np.ndarray:
        """The value under each pixel."""
        return np.append(values, np.nan).astype(np.float32)[self.sites]
