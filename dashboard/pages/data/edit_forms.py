"""Forms that each describe one edit, with a button that applies it."""

from collections.abc import Callable
from typing import Any

import numpy as np
import panel as pn
import panel_material_ui as pmui
import xarray as xr

from dashboard.widgets import text
from dashboard.widgets.layout import button, choice, entry, row
from engine import Aggregate, InputError, Subset
from engine.data.dataset import step_of
from engine.data.edits import Edit, site_attributes
from engine.data.periods import USUAL_COMPLETENESS, longer_steps
from engine.data.steps import format_times

Apply = Callable[[Edit], None]
Complain = Callable[[Exception], None]
_STATISTICS = {"Mean": "mean", "Median": "median", "Minimum": "min", "Maximum": "max", "Sum": "sum"}


def period_form(data: xr.Dataset, apply: Apply, complain: Complain) -> pn.Column:
    """Keep the times between two ends."""
    first, last = format_times(data["time"].values, step_of(data))[[0, -1]]
    start, end = entry("From", str(first)), entry("To", str(last))

    def edit() -> Edit:
        return Subset(start=start.value.strip() or None, end=end.value.strip() or None)

    return _form("Period", [row(start, end, share=None)], "Keep this period", edit, apply, complain)


def attribute_form(data: xr.Dataset, apply: Apply, complain: Complain) -> pn.Column:
    """Keep the sites whose attribute is in a range, or among some levels."""
    name, low, high = choice("Attribute", site_attributes(data)), entry("Lowest"), entry("Highest")
    levels = pmui.MultiChoice(label="Among", sizing_mode="stretch_width", margin=(8, 0, 2, 0))
    limits = row(low, high, share=None)

    def show(*_: Any) -> None:
        entries = data[name.value].values
        levels.visible = entries.dtype == object
        limits.visible = not levels.visible
        if levels.visible:
            levels.param.update(value=[], options=sorted(set(entries) - {""})[:1_000])
        else:
            low.value, high.value = (f"{end.reduce(entries):.10g}" for end in (np.fmin, np.fmax))
            shown.update(low=low.value, high=high.value)

    def edit() -> Edit:
        if levels.visible:
            if not levels.value:
                raise InputError("Choose the entries to keep.")
            return Subset(attribute=name.value, levels=tuple(levels.value))
        typed = {"low": low.value.strip(), "high": high.value.strip()}
        # An end that was left alone is no limit, so that its rounding cannot cut off a site.
        ends = {key: value for key, value in typed.items() if value not in ("", shown[key])}
        return Subset.from_settings({"attribute": name.value, **ends})

    shown: dict[str, str] = {}
    show()
    name.param.watch(show, "value")
    return _form(
        "Sites by attribute", [name, limits, levels], "Keep these sites", edit, apply, complain
    )


def aggregation_form(data: xr.Dataset, apply: Apply, complain: Complain) -> pn.Column:
    """Go to a longer step."""
    step = entry("Step", next(iter(longer_steps(step_of(data))), "2 years"))
    statistic = choice("Statistic", _STATISTICS)
    completeness = entry("Completeness needed (0 to 1)", f"{USUAL_COMPLETENESS}")

    def edit() -> Edit:
        fields = {"step": step, "statistic": statistic, "completeness": completeness}
        return Aggregate.from_settings({name: field.value for name, field in fields.items()})

    fields = [row(step, statistic, share=None), completeness]
    return _form("Longer steps", fields, "Aggregate", edit, apply, complain)


def _form(
    title: str,
    fields: list[Any],
    label: str,
    edit: Callable[[], Edit],
    apply: Apply,
    complain: Complain,
) -> pn.Column:
    def pressed() -> None:
        try:
            apply(edit())
        except InputError as error:
            complain(error)

    heading = text.pane(text.heading(title), margin=(8, 0, 0, 0))
    return pn.Column(
        heading, *fields, button(label, pressed), sizing_mode="stretch_width", styles={"gap": "4px"}
    )
