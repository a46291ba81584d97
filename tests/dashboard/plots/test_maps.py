from io import BytesIO

import holoviews as hv
import numpy as np
import pytest
from PIL import Image

import engine
from dashboard.plots.colours import ColourScale
from dashboard.plots.maps import animation
from dashboard.plots.maps.site_map import SiteMap
from dashboard.plots.maps.surface import SurfaceMap
from tests.engine.mapping.test_targets import network
from tests.samples import simulate

NETWORKS = {
    "Alps": ([6, 9, 12, 14], [45, 48, 46, 48]),
    "date line": ([179, -179, 179.5], [-18, -17, -16]),
    "polar": ([0, 100, 200, 280], [70, 80, 75, 89]),
    "global": ([0, 70, 140, 210, 280], [-80, 60, 0, 30, -20]),
    "one street": ([11.58, 11.5801, 11.5802], [48.14, 48.1401, 48.14]),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", NETWORKS)
def test_a_site_map_has_land_relief_and_towns(name):
    data = network(*NETWORKS[name])
    values = data["value"].values[0]
    figure = hv.render(SiteMap(data).draw(values, ColourScale.spanning("", values)))
    layers = {type(r.glyph).__name__: r.data_source.data for r in figure.renderers}
    assert "MultiPolygons" in layers
    assert ("Image" in layers) == (name != "one street")
    assert name != "Alps" or {"Milan", "Munich", "Zürich"} & set(layers["Text"]["text"])


def frames_of(count, **more):
    data = simulate(times=2)
    grid = engine.make_grid(data, 40)
    values = np.random.default_rng(0).normal(size=(count, grid.sizes["site"]))
    surface = SurfaceMap(grid, data, np.zeros(grid.sizes["site"], bool))
    times = [f"2020-01-{day + 1:02}" for day in range(count)]
    scale = ColourScale.spanning("Cost in $^$", values)
    content = animation.animation_gif(surface, values, scale, times, "$\\frac$", **more)
    image = Image.open(BytesIO(content))
    pictures = [image.seek(k) or np.asarray(image.convert("RGB")) for k in range(image.n_frames)]
    return np.array(pictures), len(content)


def test_the_date_and_the_map_change_and_the_colour_bar_does_not():
    reports = []
    frames, _ = frames_of(3, progress=reports.append)
    changes = (frames[0] != frames[2]).any(axis=2)
    assert (len(frames), reports) == (3, [0.25, 0.5, 0.75])
    assert changes[:35].any()
    assert changes[100:, :570].any()
    assert not changes[:, 580:].any()


def test_an_animation_keeps_to_its_bounds(monkeypatch):
    monkeypatch.setattr(animation, "MAX_FRAMES", 4)
    frames, size = frames_of(10)
    assert len(frames) == 4
    monkeypatch.setattr(animation, "MAX_BYTES", size - 1)
    assert frames_of(10)[1] < size
