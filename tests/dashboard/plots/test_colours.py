import holoviews as hv
import numpy as np
import pytest
from bokeh.models import ColorBar
from matplotlib.colors import to_rgb

from dashboard.plots.colours import ColourScale, robust_limits
from dashboard.plots.maps.site_map import SiteMap
from tests.samples import simulate


@pytest.mark.parametrize("count", [6, 30, 5_000])
@pytest.mark.parametrize("sign", [1, -1])
def test_one_outlier_does_not_flatten_a_scale(count, sign):
    values = np.append(np.linspace(10, 20, count), [sign * 1e4, np.nan])
    scale = ColourScale.spanning("", values)
    assert (scale.low, scale.high, scale.clipped) == (10, 20, (sign < 0, sign > 0))
    assert ColourScale.around_zero("", values).high == 20
    assert ("≥20" if sign > 0 else "≤10") in scale.ticks.values()


def test_values_without_outliers_are_not_clipped():
    scale = ColourScale.spanning("", np.linspace(1013.21, 1013.87, 30), tail=0.01)
    assert (scale.low, scale.high, scale.clipped) == (1013.21, 1013.87, (False, False))
    assert list(scale.ticks.values()) == ["1,013.4", "1,013.6", "1,013.8"]


@pytest.mark.parametrize("wet", [0.001, 0.05, 0.12, 0.5])
def test_rain_keeps_its_range(wet):
    random = np.random.default_rng(0)
    rain = random.gamma(0.7, 8, 5_000) * (random.random(5_000) < wet)
    low, high = robust_limits(rain)
    assert low == 0 < high
    assert np.mean(rain > high) <= 0.02


@pytest.mark.parametrize("values", [[], [np.nan], [0] * 9, [3e-9] * 9, [-1e12, 1e12]])
def test_any_values_have_a_scale_with_ticks(values):
    for make in (ColourScale.spanning, ColourScale.around_zero, ColourScale.from_zero):
        scale = make("", np.array(values, float))
        assert scale.low < scale.high
        assert len(set(scale.ticks.values())) == len(scale.ticks) > 1


def test_a_prediction_that_is_too_high_is_red():
    colours = ColourScale.around_zero("Error", np.array([-1.0, 1.0])).colours
    assert [np.argmax(to_rgb(colours[end])) for end in (-1, 0)] == [0, 2]


def test_the_colour_bar_follows_a_changing_scale():
    sites, values = SiteMap(simulate(times=2)), np.arange(12.0)
    outlier = hv.streams.Stream.define("Outlier", last=11.0)()

    def draw(last):
        shown = np.append(values[:-1], last)
        return sites.draw(shown, ColourScale.spanning("Zinc", shown))

    plot = hv.renderer("bokeh").get_plot(hv.DynamicMap(draw, streams=[outlier]))
    bar = plot.state.select_one(ColorBar)
    assert "≥" not in "".join(bar.major_label_overrides.values())
    outlier.event(last=500.0)
    assert bar.major_label_overrides[bar.ticker.ticks[-1]] == "≥10"


def test_a_map_that_is_flat_apart_from_rounding_has_a_scale_with_ticks():
    scale = ColourScale.spanning("PM10", np.array([17.3, 17.3 + 4e-15, 17.3]))
    assert scale.high - scale.low > 1
    assert len(scale.ticks) > 1
