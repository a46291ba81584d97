"""What all plots share: axes, tools, tooltips and legends."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import holoviews as hv
from bokeh.core.properties import value
from bokeh.models import (
    AllLabels,
    BasicTicker,
    ColorBar,
    DataRange1d,
    FixedTicker,
    HoverTool,
    Legend,
    LegendItem,
    NoOverlap,
    Range1d,
    SaveTool,
)

# HoloViews calls a hook with its plot and element, at first and after every update.
Hook = Callable[[Any, Any], None]
Limits = tuple[float, float]
LINES = "lines"
_MAX_IN_LINE = 21


def plain(text: str) -> str:
    """Users' text for a label, with the marks broken up that Bokeh would typeset as a formula."""
    return re.sub(r"(\$(?=\$)|\\(?=[\[(])|<(?=math))", "\\1\u200b", text)


def with_unit(name: str, unit: str) -> str:
    """An axis label.

    >>> with_unit("PM10", "µg/m³"), with_unit("count", "")
    ('PM10 (µg/m³)', 'count')
    """
    return name if not unit else f"{name}, {unit}" if "(" in unit else f"{name} ({unit})"


def upright(label: str) -> str:
    """A label that runs up a plot's side: in two lines if long, so that its unit stays in sight.

    >>> upright("Daily Mean PM10 Concentration (µg/m³)").splitlines()
    ['Daily Mean PM10', 'Concentration (µg/m³)']
    """
    spaces = [at for at, letter in enumerate(label) if letter == " "]
    if len(label) <= _MAX_IN_LINE or not spaces:
        return plain(label)
    at = min(spaces, key=lambda at: abs(2 * at - len(label)))
    return plain(f"{label[:at]}\n{label[at + 1 :]}")


def once(hook: Hook) -> Hook:
    """A hook that acts only when the plot is first made."""

    def first_time(plot: Any, element: Any) -> None:
        if not plot.handles.get(hook.__qualname__):
            plot.handles[hook.__qualname__] = True
            hook(plot, element)

    return first_time


def frame(
    layers: Sequence[hv.Element],
    x_label: str,
    y_label: str,
    *,
    x: Limits | Range1d | None = None,
    y: Limits | None = None,
    from_zero: bool = False,
    hooks: Sequence[Hook] = (),
    **options: Any,
) -> hv.Overlay:
    """Layers on labelled axes. An axis without limits follows the data until the user zooms."""

    def ranges(plot: Any, _: Any) -> None:
        figure = plot.state
        follow = DataRange1d(range_padding=0.06)
        figure.x_range = Range1d(*x) if isinstance(x, tuple) else x or follow
        figure.y_range = Range1d(*y) if y else DataRange1d(range_padding=0.1)
        if from_zero:
            figure.y_range.start = 0
        figure.toolbar.update(logo=None, autohide=True)
        figure.select(SaveTool).filename = "plot"
        figure.axis.axis_label_text_font_style = "normal"
        figure.axis.minor_tick_line_color = None
        figure.axis.major_label_standoff = 2
        figure.axis.major_label_policy = NoOverlap(min_distance=8)
        figure.axis.major_tick_out = 3
        figure.grid.grid_line_alpha = 0.5

    titles = (layer.opts.get("plot").kwargs.get("clabel") for layer in layers if layer.vdims)
    bar_title = next(filter(None, titles), None)

    def labels(plot: Any, _: Any) -> None:
        plot.state.xaxis.axis_label, plot.state.yaxis.axis_label = plain(x_label), upright(y_label)
        for bar in (panel for panel in plot.state.right if isinstance(panel, ColorBar)):
            bar.title = bar_title or bar.title

    defaults = {
        "responsive": True,
        "title": "",
        "xlabel": plain(x_label),
        "ylabel": upright(y_label),
        "show_legend": False,
        "show_grid": True,
        "toolbar": "right",
        "active_tools": ["pan", "wheel_zoom"],
        "shared_axes": False,
        "fontsize": {"labels": "1em", "ticks": "0.925em"},
        "hooks": [once(ranges), labels, *hooks],
    }
    return hv.Overlay(list(layers)).opts(**{**defaults, **options})


def named(name: str) -> Hook:
    """Name a layer's renderer, so that a page can find it."""

    def hook(plot: Any, _: Any) -> None:
        plot.handles["glyph_renderer"].name = name

    return hook


def tooltip(rows: Sequence[tuple[str, str]], formatters: Mapping[str, Any] | None = None) -> Hook:
    """Show `rows` over a layer. Bokeh inserts both labels and fields as text."""

    def hook(plot: Any, element: Any) -> None:
        fields = " ".join(field for _, field in rows)
        if not plot.static_source:  # HoloViews sends only the columns that it draws
            wanted = [column.name for column in element.vdims if f"@{column.name}" in fields]
            plot.handles["source"].data.update({name: element[name] for name in wanted})
        if "tooltip" not in plot.handles:
            tool = HoverTool(renderers=[plot.handles["glyph_renderer"]], visible=False, limit=3)
            plot.handles["tooltip"] = tool
            plot.state.add_tools(tool)
        plot.handles["tooltip"].update(tooltips=list(rows), formatters=dict(formatters or {}))

    return hook


def legend(entries: Sequence[str], side: str = "above") -> Hook:
    """A legend with one entry for each of the first rows of the layer named `LINES`."""

    def hook(plot: Any, _: Any) -> None:
        if "key" not in plot.handles:
            plot.handles["key"] = Legend(
                location="top_left",
                orientation="horizontal" if side == "above" else "vertical",
                label_text_font_size="11px",
                background_fill_alpha=0,
                border_line_alpha=0,
                glyph_height=12,
                label_height=12,
                padding=2,
                margin=2,
                spacing=10 if side == "above" else 3,
            )
            plot.state.add_layout(plot.handles["key"], side)
            # HoloViews would empty the legend at each update, and the page be laid out anew.
            plot._process_legend = lambda *_: None
        items = list(plot.handles["key"].items)
        lines = [renderer for renderer in plot.state.renderers if renderer.name == LINES]
        items += [LegendItem(renderers=lines, index=row) for row in range(len(items), len(entries))]
        for item, entry in zip(items, entries, strict=False):
            item.label = value(plain(entry))
        plot.handles["key"].items = items[: len(entries)]

    return hook


def named_ticks(names: Mapping[int, str], axis: str = "x") -> Hook:
    """Named ticks along an axis, or ordinary ones if there are no names."""

    def hook(plot: Any, _: Any) -> None:
        if plot.handles.get("tick names") != names:
            plot.handles["tick names"] = names
            plot.handles["ticker"] = FixedTicker(ticks=list(names)) if names else BasicTicker()
        labels = {at: plain(name) for at, name in names.items()}
        own = (plot.state.xaxis if axis == "x" else plot.state.yaxis)[0]
        own.update(ticker=plot.handles["ticker"], major_label_overrides=labels)
        if axis == "y" and not isinstance(own.major_label_policy, AllLabels):
            own.major_label_policy = AllLabels()

    return hook
