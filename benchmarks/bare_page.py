"""The yardstick for the first plot: the Overview's four plots, in plain HoloViews and Panel.

They show the same data and follow a stream, but have no menus, cards, store or links between them.
``python -m benchmarks.bare_page --port PORT`` serves the page.
"""

import sys
from functools import cache
from typing import Any

import holoviews as hv
import numpy as np
import panel as pn

import engine
from engine.geography.outlines import borders_near


@cache
def _example() -> tuple[Any, Any]:
    data = engine.load("de-pm10")
    return data, engine.sample_variogram(data)


def bare_page() -> pn.Column:
    """A map, a Hovmöller diagram, a variogram and a time series."""
    data, sample = _example()
    values, times, lon, lat = (data[name].values for name in ("value", "time", "lon", "lat"))
    size = {"responsive": True, "height": 380}
    colours = {"cmap": "viridis", "colorbar": True, "tools": ["hover", "tap"]}
    sites = hv.Points((lon, lat, values[0]), vdims="value").opts(color="value", size=9, **colours)
    outlines = hv.Path([borders_near(lon, lat)]).opts(color="grey", apply_ranges=False)
    image = hv.Image((times, np.arange(len(lat)), values[:, lat.argsort()].T), ["Date", "site"])
    band = (times, np.nanmin(values, 1), np.nanmax(values, 1))
    mean = hv.Curve((times, np.nanmean(values, 1)), "Date", "value", label="All sites")
    drawings = (
        outlines * sites,
        image.opts(**colours) * hv.VLine(times[0]),
        hv.Overlay([hv.Curve(gamma, label=f"Lag {n}") for n, gamma in enumerate(sample.gamma)]),
        hv.Area(band, "Date", ["value", "high"]) * mean * hv.VLine(times[0]),
    )

    def live(drawing: hv.Overlay) -> pn.pane.HoloViews:
        plot = hv.DynamicMap(lambda counter: drawing.opts(**size), streams=[hv.streams.Counter()])
        return pn.pane.HoloViews(plot, sizing_mode="stretch_width", linked_axes=False)

    plots = [live(drawing) for drawing in drawings]
    return pn.Column(pn.Row(*plots[:2]), pn.Row(*plots[2:]), sizing_mode="stretch_width")


if __name__ == "__main__":
    hv.extension("bokeh")
    port = int(sys.argv[-1])
    pn.serve(
        bare_page, address="127.0.0.1", port=port, websocket_origin=f"localhost:{port}", show=False
    )
