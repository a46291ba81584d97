"""What all plots share: axes, tools, tooltips and legends."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import holoviews as hv
from bokeh.core.properties import value
from bokeh.models import (
    AllLabels,
    BasicTicker,
    DataRange1d,
    FixedTicker,
    HoverTool,
    NoOverlap,
    Range1d,
    SaveTool,
)
from bokeh.models.annotations.legends import ColorBar, Legend, LegendItem

from dashboard.patches.plot_hooks import hook_state, keep_legend, send_columns

# HoloViews calls a hook with its plot and element, at first and after every update.
Hook = Callable[[Any, Any], None]
Limits = tuple[float, float]
LINES = "lines"
# The letters in a line of a label that fit the smallest plots.
_VERTICAL_WIDTH, _HORIZONTAL_WIDTH = 24, 52
_ABBREVIATION = re.compile(r"\d|[A-Z]{2}|[₀-₉]")
# The two forms that `with_unit` gives.
_UNIT = re.compile(r" \([^()]*\)$|, [^,(]{0,12}\([^,]*$")


def escape_math(text: str) -> str:
    """Users' text for a label, with the delimiters broken up that Bokeh would typeset as maths."""
    return re.sub(r"(\$(?=\$)|\\(?=[\[(])|<(?=math))", "\\1\u200b", text)


def with_unit(name: str, unit: str) -> str:
    """An axis label.

    >>> with_unit("PM10", "µg/m³"), with_unit("count", "")
    ('PM10 (µg/m³)', 'count')
    """
    return name if not unit else f"{name}, {unit}" if "(" in unit else f"{name} ({unit})"


def wrap_label(label: str, width: int = _VERTICAL_WIDTH) -> str:
    """A label in at most two lines of `width` letters. The default suits a vertical axis.

    A longer one loses words, from the end backwards. It keeps its unit, abbreviations such as PM10,
    and its first and last words, which tell a mean or an anomaly from the variable itself.

    >>> wrap_label("Daily Mean PM10 Concentration (µg/m³)").splitlines()
    ['Daily Mean PM10', 'Concentration (µg/m³)']
    >>> wrap_label("Daily mean mass concentration of PM10 particles in air (µg/m³)").splitlines()
    ['Daily mean mass …', 'PM10 … air (µg/m³)']
    """
    label = " ".join(label.split())
    if len(label) <= width - 3:
        return escape_math(label)
    match = _UNIT.search(label)
    name, unit = (label[: match.start()], match[0]) if match else (label, "")
    words = re.findall("[^ _]+[ _]*", name)
    inner = range(len(words) - 2, 0, -1)
    for dropped in [*sorted(inner, key=lambda at: bool(_ABBREVIATION.search(words[at]))), None]:
        lines = _two_lines(re.sub("_?(… )+", "… ", "".join(words)), unit)
        if max(map(len, lines)) <= width:
            break
        if dropped is not None:
            words[dropped] = "… "
    else:
        rest, room = name[width:], max(width - len(unit), 1)
        rest = rest if len(rest) <= room else rest[: room - 1] + "…"
        lines = name[:width], (rest + unit).lstrip(", ")
    return escape_math("\n".join(lines).strip())


def _two_lines(name: str, unit: str) -> tuple[str, str]:
    """The most even break in a name, or before its unit."""
    label, breaks = name + unit, re.finditer("[ _](?!…)", name + unit[:2])
    halves = [(label[: at.end()].rstrip(), label[at.end() :]) for at in breaks]
    return min(halves, key=lambda pair: max(map(len, pair)), default=(label, ""))


def once(hook: Hook) -> Hook:
    """A hook that acts only when the plot is first made."""

    def first_time(plot: Any, element: Any) -> None:
        if not hook_state(plot).get(hook.__qualname__):
            hook_state(plot)[hook.__qualname__] = True
            hook(plot, element)

    return first_time


def fixed_range(limits: Limits) -> Range1d:
    """An axis range. Plots that are given the same one pan and zoom together."""
    return Range1d(start=limits[0], end=limits[1])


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
        automatic = DataRange1d(range_padding=0.06)
        figure.x_range = fixed_range(x) if isinstance(x, tuple) else x or automatic
        figure.y_range = fixed_range(y) if y else DataRange1d(range_padding=0.1)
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

    x_label, y_label = wrap_label(x_label, _HORIZONTAL_WIDTH), wrap_label(y_label)
    settings = (layer.opts.get("plot").kwargs for layer in layers if layer.vdims)
    scale = next((options for options in settings if options.get("clabel")), None)

    def labels(plot: Any, _: Any) -> None:
        plot.state.xaxis.axis_label = x_label
        plot.state.yaxis.axis_label = y_label
        for bar in (panel for panel in plot.state.right if isinstance(panel, ColorBar)):
            if scale is not None:
                _label_bar(bar, scale["clabel"], dict(scale["cticks"]))

    defaults = {
        "responsive": True,
        "title": "",
        "xlabel": x_label,
        "ylabel": y_label,
        "show_legend": False,
        "show_grid": True,
        "toolbar": "right",
        "active_tools": ["pan", "wheel_zoom"],
        "shared_axes": False,
        "fontsize": {"labels": "1em", "ticks": "0.925em"},
        "hooks": [once(ranges), labels, *hooks],
    }
    return hv.Overlay(list(layers)).opts(**{**defaults, **options})


def _label_bar(bar: Any, title: str, ticks: dict[float, str]) -> None:
    """HoloViews labels a colour bar only once, though its scale may change."""
    bar.update(title=title, major_label_overrides=ticks)
    bar.ticker.ticks = list(ticks)


def name_renderer(name: str) -> Hook:
    """Name a layer's renderer, so that a page can find it."""

    def hook(plot: Any, _: Any) -> None:
        plot.handles["glyph_renderer"].name = name

    return hook


def tooltip(rows: Sequence[tuple[str, str]], formatters: Mapping[str, Any] | None = None) -> Hook:
    """Show `rows` over a layer. Bokeh inserts both labels and fields as text."""

    def hook(plot: Any, element: Any) -> None:
        fields = " ".join(field for _, field in rows)
        send_columns(plot, element, [d.name for d in element.vdims if f"@{d.name}" in fields])
        state = hook_state(plot)
        if "tooltip" not in state:
            renderers = [plot.handles["glyph_renderer"]]
            state["tooltip"] = HoverTool(renderers=renderers, visible=False, limit=3)
            plot.state.add_tools(state["tooltip"])
        state["tooltip"].update(tooltips=list(rows), formatters=dict(formatters or {}))

    return hook


def legend(entries: Sequence[str], side: str = "above") -> Hook:
    """A legend with one entry for each of the first rows of the layer named `LINES`."""

    def hook(plot: Any, _: Any) -> None:
        state = hook_state(plot)
        if "legend" not in state:
            state["legend"] = Legend(
                location="top_left",
                orientation="horizontal" if side == "above" else "vertical",
                label_text_font_size="11px",
                background_fill_alpha=0,
                border_line_alpha=0,
                glyph_height=12,
                label_height=12,
                padding=2,  # type: ignore[arg-type]  # the stub lacks a plain number
                margin=2,
                spacing=10 if side == "above" else 3,
            )
            plot.state.add_layout(state["legend"], side)
            keep_legend(plot)
        items = list(state["legend"].items)
        lines = [renderer for renderer in plot.state.renderers if renderer.name == LINES]
        items += [LegendItem(renderers=lines, index=row) for row in range(len(items), len(entries))]
        for item, entry in zip(items, entries, strict=False):
            item.label = value(escape_math(entry))
        state["legend"].items = items[: len(entries)]

    return hook


def named_ticks(names: Mapping[int, str], axis: str = "x") -> Hook:
    """Named ticks along an axis, or ordinary ones if there are no names."""

    def hook(plot: Any, _: Any) -> None:
        state = hook_state(plot)
        if state.get("tick names") != names:
            state["tick names"] = names
            state["ticker"] = FixedTicker(ticks=list(names)) if names else BasicTicker()
        labels = {position: escape_math(name) for position, name in names.items()}
        tick_axis = (plot.state.xaxis if axis == "x" else plot.state.yaxis)[0]
        tick_axis.update(ticker=state["ticker"], major_label_overrides=labels)
        if axis == "y" and not isinstance(tick_axis.major_label_policy, AllLabels):
            tick_axis.major_label_policy = AllLabels()

    return hook
