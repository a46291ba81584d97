"""Many small maps on one colour scale. They are tiles of one plot, which keeps them quick."""

from collections.abc import Sequence
from typing import Any

import holoviews as hv
import numpy as np
from bokeh.models import DataRange1d

from dashboard.plots.colours import GREY, HIGHLIGHT, ColourScale
from dashboard.plots.frame import frame, once, tooltip
from dashboard.plots.maps.site_map import SiteMap, equal_aspect
from engine.data.units import format_number
from engine.numerics.arrays import Floats

PANELS = 12
_CARD_ASPECT, _MAX_PIXELS, _MAX_BORDER_POINTS = 1.8, 240, 2_500


class SmallMultiples:
    """A grid of small maps: the tiles' positions, in reading order, and the outlines in each."""

    def __init__(self, site_map: SiteMap) -> None:
        self.map = site_map
        sites = np.column_stack([site_map.x, site_map.y])
        margin = 0.06 * np.ptp(sites, axis=0).max()
        low, high = sites.min(axis=0) - margin, sites.max(axis=0) + margin
        if site_map.raster is not None:
            low, high = np.reshape(site_map.raster.bounds, (2, 2))
        self.low, self.size = low, high - low
        self.columns = min((2, 3, 4, 6), key=self._extent_with)
        rows = PANELS // self.columns
        extent = max(self.columns * self.size[0] / _CARD_ASPECT, rows * self.size[1])
        self.pitch = self.size + extent * np.array([0.015, 0.045])
        panel = np.arange(PANELS)
        self.shifts = (
            np.column_stack([panel % self.columns, -(panel // self.columns)]) * self.pitch - low
        )
        borders = site_map.borders.astype(float)
        inside = np.all((borders >= low) & (borders <= high), axis=1)
        borders[~inside] = np.nan
        stride = 1 + inside.sum() // _MAX_BORDER_POINTS
        kept = (inside & (np.arange(len(inside)) % stride == 0)) | (~inside & np.roll(inside, 1))
        tiled = np.vstack([borders[kept], [[np.nan, np.nan]]]) + self.shifts[:, None]
        self.outlines = hv.Curve(tiled.reshape(-1, 2).astype(np.float32), "x", "y").opts(
            color=GREY, line_width=0.6
        )

    def _extent_with(self, columns: int) -> float:
        return float(max(columns * self.size[0] / _CARD_ASPECT, PANELS / columns * self.size[1]))

    def panel_at(self, x: float, y: float) -> float:
        """The number of the tile at a position; NaN outside all."""
        column, row = np.floor(x / self.pitch[0]), -np.floor(y / self.pitch[1])
        inside = 0 <= column < self.columns and 0 <= row < PANELS // self.columns
        return float(row * self.columns + column) if inside else np.nan

    def draw(
        self,
        values: Floats,
        titles: Sequence[str],
        scale: ColourScale,
        marked: int,
        selected: Sequence[int],
    ) -> hv.Overlay:
        """A tile for each row of (panel, site) `values`, with one tile and some sites marked."""
        corners = self.shifts + self.low
        boxes = np.hstack([corners, corners + self.size])
        borders, mark = (
            hv.Rectangles(rectangles, ["x", "y", "x1", "y1"]).opts(
                fill_alpha=0, line_color=colour, line_width=width
            )
            for rectangles, colour, width in ((boxes, GREY, 0.5), (boxes[[marked]], HIGHLIGHT, 2))
        )
        names = hv.Labels((*boxes[: len(titles), [0, 3]].T, list(titles)), ["x", "y"], "text").opts(
            text_align="left",
            text_baseline="bottom",
            text_font_size="12px",
            text_color=GREY,
            hooks=[_raise_titles],
        )
        rings = hv.Points(self._tiled(list(selected), len(values))).opts(
            size=self.map.size * 0.6 + 4, fill_alpha=0, line_color=HIGHLIGHT
        )
        if self.map.raster is None:
            layers = [self.outlines, self._points(values, scale)]
        else:
            layers = [self._mosaic(values, scale), self.outlines]
        hooks = [once(_follow_tiles), equal_aspect]
        return frame(
            [*layers, rings, borders, mark, names],
            "",
            "",
            hooks=hooks,
            xaxis=None,
            yaxis=None,
            show_grid=False,
            show_frame=False,
        )

    def _tiled(self, sites: list[int] | slice, panels: int) -> Floats:
        positions = np.column_stack([self.map.x, self.map.y])[sites]
        return np.asarray(positions + self.shifts[:panels, None]).reshape(-1, 2)

    def _points(self, values: Floats, scale: ColourScale) -> hv.Points:
        known = np.isfinite(flat := values.ravel())
        x, y = self._tiled(slice(None), len(values))[known].T
        ids = np.tile(self.map.ids, len(values))[known]
        texts = list(map(format_number, flat[known]))
        return hv.Points(
            (x, y, flat[known], ids, texts), ["x", "y"], ["value", "site", "text"]
        ).opts(
            color="value",
            size=max(self.map.size * 0.7, 3),
            hooks=[tooltip([("Site", "@site"), (scale.label, "@text")])],
            **scale.options(),
        )

    def _mosaic(self, values: Floats, scale: ColourScale) -> hv.Image:
        assert self.map.raster is not None
        sites, rows = self.map.raster.sites, PANELS // self.columns
        # For each pixel of a tile and its margin, the full picture's pixel, or one past it.
        source_rows, source_columns = (
            np.floor((np.arange(_MAX_PIXELS) + 0.5) / _MAX_PIXELS * ratio * count)
            .astype(int)
            .clip(max=count)
            for ratio, count in zip((self.pitch / self.size)[::-1], sites.shape, strict=True)
        )
        tile = np.pad(sites[::-1], (0, 1), constant_values=-1)[np.ix_(source_rows, source_columns)][
            ::-1
        ]
        padded = np.full((PANELS, values.shape[1] + 1), np.nan, np.float32)
        padded[: len(values), :-1] = values
        tiles = padded[:, tile].reshape(rows, self.columns, *tile.shape)
        picture = tiles.transpose(0, 2, 1, 3).reshape(rows * _MAX_PIXELS, -1)
        width, height = self.pitch
        return scale.image(picture, (0, height * (1 - rows), width * self.columns, height))


def _follow_tiles(plot: Any, _: Any) -> None:
    plot.state.update(
        x_range=DataRange1d(range_padding=0.01), y_range=DataRange1d(range_padding=0.14)
    )


def _raise_titles(plot: Any, _: Any) -> None:
    plot.handles["glyph"].y_offset = -3
