"""Colours. The maps are perceptually uniform, and all are safe for colour-blind readers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import holoviews as hv
import numpy as np
from bokeh.models import CustomJSHover
from bokeh.palettes import Viridis256, interp_palette
from colorcet import CET_D1A, CET_L12, CET_L18

from dashboard.plots.frame import tooltip, upright
from engine.data.units import format_number
from engine.numerics.arrays import Array

ACCENT, GREY, MARK = "#1f7a99", "#8a9299", "#e6332a"
# Values, their uncertainty and the risk of exceeding a limit each have their own palette.
VALUES, UNCERTAINTY, RISK = tuple(Viridis256), tuple(CET_L12[20:]), tuple(CET_L18[15:])
# Okabe and Ito's palette without its yellow and black, then Tol's muted one.
_DISTINCT = (
    *("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"),
    *("#882255", "#999933", "#6655bb", "#44aa99", "#aa4499", "#cc6677"),
)
_CLASS = "return names[Math.round(value)] ?? 'none'"
_VALUE = "return Number.isFinite(value) ? `${+value.toPrecision(4)}` : 'none'"


def distinct(position: int) -> str:
    """The colour of the series or model at a position."""
    return _DISTINCT[position % len(_DISTINCT)]


def ordered(count: int) -> list[str]:
    """Colours for ordered classes such as time lags, without the ends that vanish on a page."""
    return list(interp_palette(Viridis256[25:225], max(count, 2)))[:count]


@dataclass(frozen=True)
class Scale:
    """A labelled colour scale. Values beyond its ends take the end colours.

    With `classes`, which are names with colours, a value is an index into those.
    """

    label: str
    low: float
    high: float
    diverging: bool = False
    classes: tuple[tuple[str, str], ...] = ()
    palette: tuple[str, ...] = VALUES

    @classmethod
    def of_classes(cls, label: str, colours: Mapping[str, str]) -> "Scale":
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
    ) -> "Scale":
        """From low to high values, leaving out the share `tail` at each end."""
        low, high = _quantiles(values, [tail, 1 - tail])
        if low == high:
            low, high = _quantiles(values, [0, 1])
        return cls(label, low, high if high > low else low + (abs(low) or 1), palette=palette)

    @classmethod
    def around_zero(cls, label: str, values: Array, tail: float = 0.0) -> "Scale":
        """Symmetric about zero, for errors and anomalies."""
        reach = _quantiles(np.abs(values), [1 - tail])[0] or 1.0
        return cls(label, -reach, reach, diverging=True)

    def image(
        self,
        picture: Array,
        bounds: tuple[float, float, float, float],
        tips: Sequence[tuple[str, str]] = (),
        formatters: Mapping[str, Any] | None = None,
    ) -> hv.Image:
        """A picture on this scale, top row first, with its value in a tooltip after `tips`."""
        hook = tooltip(
            [*tips, (self.label, "@image{text}")],
            {**(formatters or {}), "@image": self._formatter},
        )
        colour = hv.Dimension("z", range=(self.low, self.high))
        return hv.Image(picture, vdims=[colour], bounds=bounds, rtol=1).opts(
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
            "cmap": [colour for _, colour in self.classes]
            or list(CET_D1A if self.diverging else self.palette),
            "clim": (self.low, self.high),
            "clipping_colors": {"NaN": (0, 0, 0, 0)},
            "colorbar": bar and not self.classes,
            "clabel": upright(self.label),
            "colorbar_opts": {
                "width": 10,
                "padding": 4,
                "title_text_font_style": "normal",
                "background_fill_alpha": 0,
                "bar_line_color": None,
            },
        }


def _quantiles(values: Array, shares: list[float]) -> list[float]:
    finite = np.asarray(values)[np.isfinite(values)]
    return np.quantile(finite, shares).tolist() if len(finite) else [0.0] * len(shares)
