"""Forms that each describe one edit, with a button that applies it. They follow the data."""

from collections.abc import Callable
from typing import Any

import numpy as np
import panel as pn
import panel_material_ui as pmui
import xarray as xr

from dashboard.widgets import text
from dashboard.widgets.layout import button, dropdown, row, text_input
from engine import Aggregate, InputError, Subset
from engine.data.dataset import step_of
from engine.data.edits import Edit, site_attributes
from engine.data.time.periods import USUAL_COMPLETENESS, longer_steps
from engine.data.time.steps import format_times

_STATISTICS = {"Mean": "mean", "Median": "median", "Minimum": "min", "Maximum": "max", "Sum": "sum"}
_MAX_LEVELS = 1_000


class EditForm:
    """A form that passes its edit to `apply`, or what is wrong with it to `show_error`."""

    title: str
    action: str

    def __init__(
        self,
        data: xr.Dataset,
        apply: Callable[[Edit], None],
        show_error: Callable[[Exception], None],
    ) -> None:
        def pressed() -> None:
            try:
                apply(self.edit())
            except InputError as error:
                show_error(error)

        self._suggested: dict[pmui.TextInput, str] = {}
        self.view = pn.Column(
            text.pane(text.heading(self.title), margin=(8, 0, 0, 0)),
            *self.build(),
            button(self.action, pressed),
            sizing_mode="stretch_width",
            styles={"gap": "4px"},
        )
        self.show(data)

    def build(self) -> list[Any]:
        """The fields."""
        raise NotImplementedError

    def show(self, data: xr.Dataset) -> None:
        """Suggest entries that suit these data."""
        raise NotImplementedError

    def edit(self) -> Edit:
        """The edit that the entries describe."""
        raise NotImplementedError

    def _suggest(self, field: pmui.TextInput, entry: str, overwrite: bool = False) -> None:
        """Fill in a field, unless the user has typed in it."""
        if overwrite or field.value_input == self._suggested.get(field, ""):
            field.value = entry
        self._suggested[field] = entry


class PeriodForm(EditForm):
    """Keep the times between two ends."""

    title, action = "Period", "Keep this period"

    def build(self) -> list[Any]:
        self._start, self._end = text_input("From"), text_input("To")
        return [row(self._start, self._end, share=None)]

    def show(self, data: xr.Dataset) -> None:
        first, last = format_times(data["time"].values, step_of(data))[[0, -1]]
        self._suggest(self._start, str(first))
        self._suggest(self._end, str(last))

    def edit(self) -> Edit:
        return Subset(start=self._start.value.strip() or None, end=self._end.value.strip() or None)


class AttributeForm(EditForm):
    """Keep the sites whose attribute is in a range, or among some levels."""

    title, action = "Sites by attribute", "Keep these sites"

    def build(self) -> list[Any]:
        self._name = dropdown("Attribute", [])
        self._ends = {"low": text_input("Lowest"), "high": text_input("Highest")}
        self._levels = pmui.MultiChoice(
            label="Among", sizing_mode="stretch_width", margin=(8, 0, 2, 0)
        )
        self._limits = row(*self._ends.values(), share=None)
        self._name.param.watch(lambda _: self._show_attribute(is_other=True), "value")
        return [self._name, self._limits, self._levels]

    def show(self, data: xr.Dataset) -> None:
        self._data, names = data, list(site_attributes(data))
        name = self._name.value if self._name.value in names else names[0]
        self._name.param.update(options=names, value=name)
        self._show_attribute(is_other=False)

    def _show_attribute(self, is_other: bool) -> None:
        entries = self._data[self._name.value].values
        self._levels.visible = entries.dtype == object
        self._limits.visible = not self._levels.visible
        if self._levels.visible:
            options = sorted(set(entries) - {""})[:_MAX_LEVELS]
            chosen = (
                [] if is_other else [name for name in self._levels.value or () if name in options]
            )
            self._levels.param.update(value=chosen, options=options)
        else:
            for field, end in zip(self._ends.values(), (np.fmin, np.fmax), strict=True):
                self._suggest(field, f"{end.reduce(entries):.10g}", overwrite=is_other)

    def edit(self) -> Edit:
        if self._levels.visible:
            if not self._levels.value:
                raise InputError("Choose the entries to keep.")
            return Subset(attribute=self._name.value, levels=tuple(self._levels.value))
        # An end that was left alone is no limit, so that its rounding cannot cut off a site.
        ends = {
            key: typed
            for key, field in self._ends.items()
            if (typed := field.value.strip()) not in ("", self._suggested[field])
        }
        return Subset.from_settings({"attribute": self._name.value, **ends})


class AggregationForm(EditForm):
    """Go to a longer step."""

    title, action = "Longer steps", "Aggregate"

    def build(self) -> list[Any]:
        self._fields: dict[str, Any] = {
            "step": text_input("Step"),
            "statistic": dropdown("Statistic", _STATISTICS),
            "completeness": text_input("Completeness needed (0 to 1)", f"{USUAL_COMPLETENESS}"),
        }
        step, statistic, completeness = self._fields.values()
        return [row(step, statistic, share=None), completeness]

    def show(self, data: xr.Dataset) -> None:
        self._suggest(self._fields["step"], next(iter(longer_steps(step_of(data))), "2 years"))

    def edit(self) -> Edit:
        return Aggregate.from_settings({name: field.value for name, field in self._fields.items()})
