"""A map over time as an animated GIF. Matplotlib draws the frames, which needs no browser."""

from collections.abc import Callable, Sequence
from io import BytesIO
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from PIL import Image

from dashboard.plots.colours import ColourScale
from dashboard.plots.frame import wrap_label
from dashboard.plots.maps.basemap import BORDER_COLOUR
from dashboard.plots.maps.site_map import dot_size
from dashboard.plots.maps.surface import SurfaceMap
from engine.mapping.predictor import Progress
from engine.numerics.arrays import Floats

MAX_FRAMES, MAX_BYTES = 200, 10_000_000
_SIZE_PX, _DPI = (720, 560), 100
# A GIF has 256 colours: so many for the scale, and the rest are greys for text and lines.
_LEVELS = 200
_EXTEND = {(False, False): "neither", (True, False): "min", (False, True): "max"}


def animation_gif(
    surface: SurfaceMap,
    values: Floats,
    scale: ColourScale,
    times: Sequence[str],
    title: str = "",
    observed: Floats | None = None,
    progress: Progress | None = None,
) -> bytes:
    """A GIF with a frame for each row of the (time, place) `values`, all on one colour scale.

    It has at most `MAX_FRAMES` frames and `MAX_BYTES` bytes. To keep to those, it shows only every
    second, third or later time, and says so. `observed` colours the stations, by (time, site).
    """
    scale = scale.marking(observed if surface.shows_stations else None)
    draw = _frame_drawer(surface, values, scale, times, title, observed)
    stride = -(-len(times) // MAX_FRAMES)
    while True:
        rows, frames = range(0, len(times), stride), list[Image.Image]()
        note = f"One time in {stride} is shown." if stride > 1 else ""
        for row in rows:
            frames.append(draw(row, note))
            if progress:
                progress(len(frames) / (len(rows) + 1))
        file, pause_ms = BytesIO(), int(np.clip(20_000 / len(frames), 150, 700))
        frames[0].save(
            file, "GIF", save_all=True, append_images=frames[1:], duration=pause_ms, loop=0
        )
        if file.tell() <= MAX_BYTES or len(frames) == 1:
            return file.getvalue()
        stride = int(np.ceil(1.1 * stride * file.tell() / MAX_BYTES))


def _frame_drawer(
    surface: SurfaceMap,
    values: Floats,
    scale: ColourScale,
    times: Sequence[str],
    title: str,
    observed: Floats | None,
) -> Callable[[int, str], Image.Image]:
    """A function that draws a row of `values` with a note. The colour bar is drawn only once."""
    figure = Figure((_SIZE_PX[0] / _DPI, _SIZE_PX[1] / _DPI), _DPI, facecolor="white")
    canvas, axes = FigureCanvasAgg(figure), figure.add_axes((0.02, 0.06, 0.77, 0.81))
    levels = ListedColormap(scale.colours)(np.linspace(0, 1, _LEVELS))
    colours: dict[str, Any] = {
        "cmap": ListedColormap(levels),
        "norm": Normalize(scale.low, scale.high),
    }
    bar = figure.colorbar(
        ScalarMappable(**colours),
        figure.add_axes((0.82, 0.14, 0.022, 0.65)),
        extend=_EXTEND.get(scale.clipped, "both"),
    )
    bar.set_ticks(list(scale.ticks), labels=list(scale.ticks.values()))
    bar.set_label(_plain(scale.label, 48), parse_math=False)
    figure.text(0.02, 0.925, _plain(title, 80), size=9.5, va="top", parse_math=False)
    date = figure.text(0.02, 0.945, "", size=14, weight="bold")
    footnote = figure.text(0.02, 0.02, "", size=8.5, color="#555555")

    paint = _add_map(axes, surface, colours)
    axes.set_visible(False)
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)
    axes.set_visible(True)
    greys = np.append(np.linspace(0, 0.94, 255 - _LEVELS), 1).repeat(3)
    palette = Image.new("P", (1, 1))
    palette.putpalette(np.round(255 * np.append(levels[:, :3], greys)).astype(np.uint8).tobytes())
    key = "Hatching marks extrapolation. " if len(surface.hatching) else ""

    def draw(row: int, note: str) -> Image.Image:
        paint(values[row], None if observed is None else observed[row])
        date.set_text(times[row])
        footnote.set_text(key + note)
        canvas.restore_region(background)
        for artist in (axes, date, footnote):
            figure.draw_artist(artist)
        picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        return picture.quantize(palette=palette, dither=Image.Dither.NONE)

    return draw


def _add_map(
    axes: Any, surface: SurfaceMap, colours: dict[str, Any]
) -> Callable[[Floats, Floats | None], None]:
    """Draw the map's layers. Returns a function that colours its places and its stations."""
    raster, positions = surface.raster, surface.projection.positions

    def dots(places: xr.Dataset, shrink: float, edge: str) -> Any:
        count = places.sizes["site"]
        size = (shrink * dot_size(count) * 72 / _DPI) ** 2
        style = {"edgecolors": edge, "linewidths": 0.6, "zorder": 3}
        return axes.scatter(*positions(places), size, np.zeros(count), **style, **colours)

    hatching = surface.hatching.array().T
    if raster is None:
        layer = dots(surface.places, 1, BORDER_COLOUR)
        axes.scatter(*hatching, marker=(2, 2, -45), color="#999999", linewidths=0.7, zorder=4)
    else:
        left, bottom, right, top = raster.bounds
        box = (left, right, bottom, top)
        layer = axes.imshow(raster.sites, extent=box, interpolation="nearest", **colours)
        axes.plot(*hatching, color="#999999", linewidth=0.6)
    stations = dots(surface.data, 0.7, "white") if surface.shows_stations else None
    if surface.projection.kind != "plane":
        axes.plot(*surface.basemap.borders, color=BORDER_COLOUR, linewidth=0.5)
    box_style = {"facecolor": "white", "alpha": 0.78, "linewidth": 0, "pad": 1}
    for x, y, name in zip(*surface.basemap.labels, strict=True):
        axes.plot(x, y, "s", color="black", markersize=2)
        text = {"size": 7.5, "ha": "center", "bbox": box_style, "parse_math": False}
        axes.annotate(name, (x, y), (0, 4), textcoords="offset points", **text)
    low, high = surface.extent_points.array()
    margin = 0.03 * (high - low).max()
    axes.set(xlim=(low[0] - margin, high[0] + margin), ylim=(low[1] - margin, high[1] + margin))
    axes.set_aspect("equal")
    axes.set_axis_off()

    def paint(values: Floats, observed: Floats | None) -> None:
        layer.set_array(np.ma.masked_invalid(values if raster is None else raster.picture(values)))
        if stations is not None:
            known = np.full(surface.data.sizes["site"], np.nan) if observed is None else observed
            stations.set_array(None)
            fill = colours["cmap"].with_extremes(bad="#555c62")(colours["norm"](known))
            stations.set_facecolor(fill)

    return paint


def _plain(label: str, width: int) -> str:
    """A wrapped label, without the marks that only Bokeh needs."""
    return wrap_label(label, width).replace("\u200b", "")
