import holoviews as hv
import pytest
from bokeh.models import Legend, LegendItem

import dashboard.plots  # noqa: F401 (it selects the Bokeh backend)
from dashboard.patches.plot_hooks import hook_state, keep_legend, send_columns

LOOK = "Compare dashboard/patches/plot_hooks.py with holoviews/plotting/bokeh/element.py."


def live_plot(draw):
    """The HoloViews plot of `draw(update_count)`, and the function that updates it."""
    counter = hv.streams.Counter()
    drawing = hv.DynamicMap(lambda counter: draw(counter), streams=[counter])
    return hv.renderer("bokeh").get_plot(drawing), counter.event


def test_a_hook_s_state_outlasts_updates_and_is_one_plot_s_own():
    def count_calls(plot, _):
        hook_state(plot)["calls"] = hook_state(plot).get("calls", 0) + 1

    (first, update), (second, _) = (
        live_plot(lambda n: hv.Curve([0, n]).opts(hooks=[count_calls])) for _ in range(2)
    )
    update()
    assert (hook_state(first), hook_state(second)) == ({"calls": 2}, {"calls": 1}), LOOK


@pytest.mark.parametrize("is_patched", [True, False])
def test_only_the_patch_keeps_a_legend_through_an_update(is_patched):
    plot, update = live_plot(lambda n: hv.Overlay([hv.Curve([0, n])]).opts(show_legend=False))
    legend = Legend(items=[LegendItem(label="line")])
    plot.state.add_layout(legend)
    if is_patched:
        keep_legend(plot)
    update()
    assert bool(legend.items) == is_patched, f"See _process_legend. {LOOK}"


@pytest.mark.parametrize("is_patched", [True, False])
def test_only_the_patch_sends_a_column_that_is_not_drawn(is_patched):
    hooks = [lambda plot, element: send_columns(plot, element, ["note"])] if is_patched else []
    plot, update = live_plot(lambda n: hv.Points([(0, 0, n)], vdims="note").opts(hooks=hooks))
    update()
    assert list(plot.handles["source"].data.get("note", [])) == ([1] if is_patched else []), LOOK


def test_unchanged_data_are_not_sent_again():
    points = hv.Points([(0, 0, 1)], vdims="note")
    plot, update = live_plot(lambda _: points)
    update()
    send_columns(plot, points, ["note"])
    assert "note" not in plot.handles["source"].data, f"See static_source. {LOOK}"
