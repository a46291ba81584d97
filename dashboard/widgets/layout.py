"""Cards, and the rows and columns that share out a screen among them."""

from typing import Any, TypeVar

import panel as pn
import panel_material_ui as pmui
from panel.viewable import Viewable

from dashboard.widgets import text
from dashboard.widgets.island import Island

_Part = TypeVar("_Part", bound=Viewable)
_GAP = {"gap": "10px"}
# A canvas does not let its card shrink, unless the card's size is declared independent of it.
PLOT_STYLES = {"contain": "size", "min-height": "0", "--bokeh-font-size": "11.5px"}
_CARD = {
    "border": "1px solid color-mix(in srgb, currentColor 14%, transparent)",
    "border-radius": "8px",
    "padding": "8px 10px",
    "min-width": "0",
    "gap": "4px",
}


def card(
    title: str | pn.pane.HTML,
    *body: Any,
    hint: str = "",
    controls: tuple[Any, ...] = (),
    share: float | None = 1,
) -> Island:
    """A titled box that takes a `share` of its row or column, or else only the height it needs."""
    heading = text.pane(text.heading(title, hint)) if isinstance(title, str) else title
    top = pn.Row(heading, *controls, sizing_mode="stretch_width", styles=_GAP)
    if share is None:
        return _island(top, *body, sizing_mode="stretch_width")
    return _island(top, *body, sizing_mode="stretch_both", styles=_flex(share))


def row(*parts: Any, share: float | None = 1) -> pn.Row:
    """Parts side by side."""
    if share is None:
        return pn.Row(*parts, sizing_mode="stretch_width", styles=_GAP)
    return pn.Row(*parts, sizing_mode="stretch_both", styles={**_GAP, **_flex(share)})


def column(*parts: Any, share: float = 1, scroll: bool = False) -> pn.Column:
    """Parts one above the other."""
    styles = {**_GAP, **_flex(share), **({"overflow-y": "auto"} if scroll else {})}
    return pn.Column(*parts, sizing_mode="stretch_both", styles=styles)


def with_min_height(part: _Part, height: int) -> _Part:
    """Give `part` a minimum height in pixels, below which its column scrolls instead."""
    part.styles = {**part.styles, "min-height": f"{height}px"}
    return part


def sidebar(*parts: Any, width: int = 270) -> Island:
    """A page's controls."""
    inner = {"gap": "8px", "overflow-y": "auto", "overflow-x": "hidden"}
    size = {"width": width, "sizing_mode": "stretch_height", "styles": {"min-height": "0"}}
    return _island(*parts, inner=inner, **size)


def collapsible(title: str, *parts: Any) -> pmui.Details:
    """A section for expert settings, which is collapsed at first."""
    return pmui.Details(
        *parts,
        title=title,
        collapsed=True,
        sizing_mode="stretch_width",
        margin=0,
        elevation=0,
        scrollable_height=10_000,
        sx={'& div:has(> [aria-label="expand fully"])': {"display": "none"}},
    )


def plot(drawing: Any) -> pn.pane.HoloViews:
    """A plot that fills the rest of its card."""
    return pn.pane.HoloViews(
        drawing, sizing_mode="stretch_both", margin=0, linked_axes=False, styles=PLOT_STYLES
    )


def dropdown(label: str, options: Any, width: int | None = None, **params: Any) -> pmui.Select:
    """A compact drop-down list."""
    size = {"width": width} if width else {"sizing_mode": "stretch_width"}
    return pmui.Select(
        label=label, options=options, size="small", margin=(6, 0, 2, 0), **size, **params
    )


def text_input(label: str, value: str = "", width: int | None = None) -> pmui.TextInput:
    """A compact field for text."""
    size = {"width": width} if width else {"sizing_mode": "stretch_width"}
    return pmui.TextInput(label=label, value=value, size="small", margin=(6, 0, 2, 0), **size)


def button(label: str, action: Any, **params: Any) -> pmui.Button:
    """A button that calls `action` without arguments."""
    defaults = {"variant": "outlined", "size": "small", "margin": (4, 0)}
    return pmui.Button(label=label, on_click=lambda _: action(), **{**defaults, **params})


def _island(*parts: Any, inner: dict[str, str] | None = None, **size: Any) -> Island:
    fills = "stretch_width" if size["sizing_mode"] == "stretch_width" else "stretch_both"
    content = pn.Column(*parts, sizing_mode=fills, styles={**_CARD, **(inner or {})})
    return Island(content=content, margin=0, **size)


def _flex(share: float) -> dict[str, str]:
    return {"flex": f"{share} 1 0", "min-width": "0", "min-height": "0"}
