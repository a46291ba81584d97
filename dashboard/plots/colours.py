"""Colours. The maps are perceptually uniform, and all are safe for colour-blind readers.

An error is always predicted − observed, on a scale from `ColourScale.around_zero`. Red therefore
means that a prediction is too high, and blue that it is too low.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import holoviews as hv
import numpy as np
from bokeh.models import AllLabels, CustomJSHover
from bokeh.palettes import Viridis256, interp_palette
from colorcet import CET_D1A, CET_L12, CET_L18
from matplotlib.ticker import MaxNLocator

from dashboard.plots.frame import tooltip, wrap_label
from engine.data.units import format_number
from engine.numerics.arrays import Array

ACCENT, GREY, HIGHLIGHT = "#1f7a99", "#8a9299", "#e6332a"
# Values, their uncertainty and the risk of exceeding a limit each have their own palette.
VALUES, UNCERTAINTY, RISK = tuple(Viridis256), tuple(CET_L12[20:]), tuple(CET_L18[15:])
# Okabe and Ito's palette without its yellow and black, then Tol's muted one.
_CATEGORICAL = (
    *("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"),
    *("#882255", "#999933", "#6655bb", "#44aa99", "#aa4499", "#cc6677"),
)
# Outliers leave a scale only up to this share of the values at each end, or a few of a small set.
_MAX_OUTLIER_SHARE, _FEW_OUTLIERS = 0.02, 3
_CLASS = "return names[Math.round(value)] ?? 'none'"
_VALUE = "return Number.isFinite(value) ? `${+value.toPrecision(4)}` : 'none'"


def categorical_colour(position: int) -> str:
    """The colour of the series or model at a position."""
    return _CATEGORICAL[position % len(_CATEGORICAL)]


def sequential_colours(count: int) -> list[str]:
    """Colours for ordered classes such as time lags, without the ends that vanish on a page."""
    return list(interp_palette(Viridis256[25:225], max(count, 2)))[:count]


@dataclass(frozen=True)
class ColourScale:
    """A labelled colour scale. Values beyond its ends take the end colours.

    `clipped` says whether there are such values below and above, which the colour bar marks with
    ≤ and ≥. With `classes`, which are pairs of a name and a colour, a value is an index into those.
    """

    label: str
    low: float
    high: float
    diverging: bool = False
    classes: tuple[tuple[str, str], ...] = ()
    palette: tuple[str, ...] = VALUES
    clipped: tuple[bool, bool] = (False, False)

    @classmethod
    def of_classes(cls, label: str, colours: Mapping[str, str]) -> "ColourScale":
        """A colour for each name, and no colour bar."""
        return cls(
            label, -0.5, max(len(colours), 1) - 0.5, classes=tuple(colours.items()) or (("", GREY),)
        )

    def text(self, value: float) -> str:
        """A value in a tooltip."""
        return self.classes[int(value)][0] if self.classes and value >= 0 else format_number(value)

    @classmethod
    def spanning(
        cls, label: str, values: Array, tail: float = 0.0, palette: tuple[str, ...] = VALUES
    ) -> "ColourScale":
        """A scale over `values`, without outliers and without the fraction `tail` at each end."""
        low, high = robust_limits(values, tail)
        is_flat = high - low <= 1e-12 * abs(low)  # apart from rounding
        high = low + (abs(low) or 1) if is_flat else high
        return cls(label, low, high, palette=palette).marking(values)

    @classmethod
    def from_zero(
        cls, label: str, values: Array, tail: float = 0.0, palette: tuple[str, ...] = VALUES
    ) -> "ColourScale":
        """The same from zero upwards, for counts and shares."""
        high = robust_limits(values, tail)[1] or 1.0
        return cls(label, 0, high, palette=palette).marking(values)

    @classmethod
    def around_zero(cls, label: str, values: Array, tail: float = 0.0) -> "ColourScale":
        """A symmetric scale for errors and anomalies: red above zero, and blue below."""
        extent = robust_limits(np.abs(values), tail)[1] or 1.0
        return cls(label, -extent, extent, diverging=True).marking(values)

    def marking(self, values: Array | None) -> "ColourScale":
        """This scale, marked as clipped at each end that some of `values` lie beyond."""
        if values is None or self.classes:
            return self
        below = self.clipped[0] or bool(np.any(np.asarray(values) < self.low))
        above = self.clipped[1] or bool(np.any(np.asarray(values) > self.high))
        return self if (below, above) == self.clipped else replace(self, clipped=(below, above))

    @property
    def colours(self) -> list[str]:
        """The colours from the low end to the high end."""
        classes = [colour for _, colour in self.classes]
        return classes or list(CET_D1A if self.diverging else self.palette)

    @cached_property
    def ticks(self) -> dict[float, str]:
        """The colour bar's ticks and their text: round numbers, and each end that is clipped.

        >>> ColourScale("PM10", 3, 42, clipped=(False, True)).ticks
        {10.0: '10', 20.0: '20', 30.0: '30', 42.0: '≥42'}
        """
        low, high = float(self.low), float(self.high)
        span = high - low or 1.0
        decimals = _decimals(span)

        def text(value: float) -> str:
            return f"{round(value, decimals) + 0.0:,.12g}".replace("-", "−")

        first, last = low + 0.13 * span * self.clipped[0], high - 0.13 * span * self.clipped[1]
        locator = MaxNLocator(5, steps=[1, 2, 5, 10])
        rounded = (round(float(tick), decimals) for tick in locator.tick_values(low, high))
        ticks = {tick + 0.0: text(tick) for tick in rounded if first <= tick <= last}
        if self.clipped[0]:
            ticks[low] = f"≤{text(low)}"
        if self.clipped[1]:
            ticks[high] = f"≥{text(high)}"
        return dict(sorted(ticks.items())) or {low: text(low)}

    def image(
        self,
        pixels: Array,
        bounds: tuple[float, float, float, float],
        tooltips: Sequence[tuple[str, str]] = (),
        formatters: Mapping[str, Any] | None = None,
    ) -> hv.Image:
        """An image on this scale, top row first. Its tooltip gives `tooltips`, then the value."""
        hook = tooltip(
            [*tooltips, (self.label, "@image{text}")],
            {**(formatters or {}), "@image": self._formatter},
        )
        colour = hv.Dimension("z", range=(self.low, self.high))
        return hv.Image(pixels, vdims=[colour], bounds=bounds, rtol=1).opts(
            hooks=[hook], **self.options()
        )

    @cached_property
    def _formatter(self) -> CustomJSHover:
        if self.classes:
            return CustomJSHover(args={"names": [name for name, _ in self.classes]}, code=_CLASS)
        return CustomJSHover(code=_VALUE)

    def options(self, *, bar: bool = True) -> dict[str, Any]:
        """The HoloViews options that apply the scale."""
        return {
            "cmap": self.colours,
            "clim": (self.low, self.high),
            "clipping_colors": {"NaN": (0, 0, 0, 0)},
            "colorbar": bar and not self.classes,
            "clabel": wrap_label(self.label),
            "cticks": list(self.ticks.items()),
            "colorbar_opts": {
                "width": 10,
                "padding": 4,
                "title_text_font_style": "normal",
                "background_fill_alpha": 0,
                "bar_line_color": None,
                "major_label_policy": AllLabels(),
            },
        }


def robust_limits(values: Array, tail: float = 0.0) -> tuple[float, float]:
    """The range of `values` without outliers, and without the fraction `tail` at each end.

    With the deciles d₁ and d₉, an outlier lies outside [d₁ − (d₉ − d₁), d₉ + (d₉ − d₁)]. Only a few
    values can count as outliers, so a skewed variable such as rainfall keeps its upper range.

    >>> robust_limits(np.array([11.0, 12, 13, 15, 18, 19, 400]))
    (11.0, 19.0)
    """
    finite = np.sort(np.asarray(values, float)[np.isfinite(values)])
    if (count := len(finite)) < 5:
        return (float(finite[0]), float(finite[-1])) if count else (0.0, 0.0)
    decile = max(count // 10, 1)
    most = max(int(_MAX_OUTLIER_SHARE * count), min(decile, _FEW_OUTLIERS))
    lower, upper = finite[decile], finite[-1 - decile]
    outliers = (
        np.searchsorted(finite, lower - (upper - lower)),
        count - np.searchsorted(finite, upper + (upper - lower), "right"),
    )
    below, above = (max(min(int(n), most), int(tail * count)) for n in outliers)
    low, high = float(finite[below]), float(finite[-1 - above])
    if low >= high:
        return float(finite[0]), float(finite[-1])
    # A clipped end is written on the colour bar, so it is a round number.
    unit = 10.0 ** _decimals(high - low)
    low = max(float(np.floor(low * unit) / unit), float(finite[0]))
    return low, min(float(np.ceil(high * unit) / unit), float(finite[-1]))


def _decimals(span: float) -> int:
    """The decimals that give two significant digits of `span`."""
    return 1 - int(np.floor(np.log10(span)))
