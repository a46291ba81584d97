"""The land, relief and towns behind a map of sites, which are added after it has been painted."""

from concurrent.futures import Future, ThreadPoolExecutor
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dashboard.plots.frame import Hook, once
from dashboard.plots.maps.basemap import LABEL_PX, LETTER_PX, Basemap
from dashboard.plots.maps.projection import Projection
from engine.geography.towns import towns_within
from engine.numerics.arrays import Floats

_MAX_CANDIDATES, _WAIT_MS = 80, 400
_WORKER = ThreadPoolExecutor(1, "backdrop")


class Backdrop(Basemap):
    """The basemap of a small Mercator map of sites, which may be the cells of a grid."""

    _map_px, _max_labels, _font_px = (300, 230), 8, 10

    def __init__(self, lon: Floats, lat: Floats, is_grid: bool) -> None:
        sites = xr.Dataset(coords={"lon": ("site", lon), "lat": ("site", lat)})
        super().__init__(sites, sites, None)
        self.projection = Projection("mercator", float(lon.min() + lon.max()) / 2)
        self._is_grid = is_grid
        _ = self._land, self._relief, self.labels  # the slow part, which the worker is there for

    def add_to(self, figure: Any) -> None:
        """Add the layers. Towns lie under dots, so that they hide no value, but over a grid."""
        self._add_ground(figure)
        self._add_labels(figure, "glyph" if self._is_grid else "underlay")

    def _towns(self) -> pd.DataFrame | None:
        """Among dots, the towns in and beside the network whose names no dot would cover."""
        if self._is_grid:
            return super()._towns()
        lon, lat = self.places["lon"].values, self.places["lat"].values
        margin = min(0.15 * np.ptp(lon), (360 - np.ptp(lon)) / 2)
        towns = towns_within(lon.min() - margin, lat.min(), lon.max() + margin, lat.max())
        towns = towns[:_MAX_CANDIDATES]
        x, y = self.projection.positions(self.places)
        town_x, town_y = self.projection.positions(towns)
        half_width = (towns["name"].str.len().to_numpy(float) + 1) * 0.4 * LETTER_PX
        across, up = x - town_x[:, None], y - town_y[:, None] - 0.55 * LABEL_PX * self._pixel
        is_covered = (np.abs(across) < half_width[:, None] * self._pixel) & (
            np.abs(up) < 0.45 * LABEL_PX * self._pixel
        )
        return towns.iloc[np.flatnonzero(~is_covered.any(axis=1))]


@lru_cache(8)
def _backdrop(lon: bytes, lat: bytes, is_grid: bool) -> Future[Backdrop]:
    """One for each network, which all of its maps share."""
    return _WORKER.submit(Backdrop, np.frombuffer(lon), np.frombuffer(lat), is_grid)


def backdrop_hook(lon: Floats, lat: Floats, is_grid: bool) -> Hook:
    """A hook that adds the backdrop of some sites.

    In a served page nothing is worked out or sent until the browser has reported the map's size,
    which it does when it paints the map.
    """
    key = lon.astype(float).tobytes(), lat.astype(float).tobytes(), is_grid

    def add_backdrop(plot: Any, _: Any) -> None:
        figure = plot.state

        def add_when_ready() -> None:
            if figure.document is None:
                return
            if (backdrop := _backdrop(*key)).done():
                backdrop.result().add_to(figure)
            else:
                figure.document.add_timeout_callback(add_when_ready, _WAIT_MS // 4)

        def painted(attr: str, old: int, new: int) -> None:
            if not is_under_way and figure.document is not None:
                is_under_way.append(True)
                figure.document.add_timeout_callback(add_when_ready, _WAIT_MS)

        is_under_way: list[bool] = []
        if plot.document is None or plot.document.session_context is None:
            _backdrop(*key).result().add_to(figure)
        else:
            figure.on_change("inner_width", painted)

    return once(add_backdrop)
