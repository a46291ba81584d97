"""The controls that say how the files are read. They stay in place while the data change."""

from typing import Any

import panel as pn

from dashboard.state.files import Files
from dashboard.state.opening import reread, wanted_options
from dashboard.state.store import Store
from dashboard.widgets import text
from dashboard.widgets.forms import Form
from dashboard.widgets.layout import dropdown, row, text_input
from engine import InputError
from engine.data.dataset import is_survey, is_timeless
from engine.io.options import ReadOptions
from engine.io.tables.roles import SHARED_ROLES

_UNCHOSEN = "(none yet)"
_FIRST = ("units", "crs", "step", "wild_values")
_OPEN = (None, None)
_ABOUT_BOUNDS = "What is possible, such as 0 to 100."


class ReadingControls:
    """The variable, its bounds and the other reading options, including those yet to be read."""

    def __init__(self, store: Store) -> None:
        self.store, self._options, self._is_showing = store, wanted_options(store), False
        self._variable = dropdown("Variable", [])
        self._ends = [text_input("Lower bound"), text_input("Upper bound")]
        self._remark = text.pane()
        self._bounds = pn.Column(
            row(*self._ends, share=None), self._remark, sizing_mode="stretch_width"
        )
        self._shown_bounds: tuple[float | None, ...] | None = None
        self._form = Form(self._options, self._change, shown=_FIRST, omitted=self._omitted())
        self.view = pn.Column(self._variable, self._bounds, self._form, sizing_mode="stretch_width")
        self.show()
        self._variable.param.watch(self._set_variable, "value")
        for end in self._ends:
            end.param.watch(self._set_bounds, "value")

    def show(self) -> None:
        """Bring the widgets up to the store."""
        files, options = self.store.latest_files, wanted_options(self.store)
        self._options, self._is_showing = options, True
        try:
            self._show_variable(files)
            if options.bounds != self._shown_bounds:
                self._shown_bounds = options.bounds
                self._remark.object = text.paragraph(_ABOUT_BOUNDS, "hint")
                for end, bound in zip(self._ends, options.bounds, strict=True):
                    end.value = "" if bound is None else f"{bound:.10g}"
        finally:
            self._is_showing = False
        self._variable.visible = self._bounds.visible = bool(files.inputs)
        self._form.update(options, omitted=self._omitted())

    def assign(self, name: str, role: str) -> None:
        """Give a column a role."""
        options = wanted_options(self.store)
        # A role that only one column can have moves; and a new variable is the one to analyse.
        shared = role in SHARED_ROLES
        others = {key: given for key, given in options.columns.items() if shared or given != role}
        variable = None if role == "value" or name == options.variable else options.variable
        self._reread(columns={**others, name: role}, variable=variable)

    def _show_variable(self, files: Files) -> None:
        read = _UNCHOSEN if files.data is None else files.data["value"].attrs["long_name"]
        current = self.store.pending_options.get("variable") or read
        names = list(dict.fromkeys([*files.variables, current]))
        if (names, current) != (self._variable.options, self._variable.value):
            self._variable.param.update(options=names, value=current)

    def _omitted(self) -> list[str]:
        """The options that cannot apply. One that is set stays, so that it can be taken back."""
        files = self.store.latest_files
        if not files.inputs:
            return [name for name in ReadOptions.model_fields if name != "units" or not files.study]
        about_time = []
        if files.data is not None and is_survey(files.data):
            about_time = ["step", "completeness", "cell_size"]
            about_time += ["date_order"] if is_timeless(files.data) else []
        return ["variable", *(name for name in about_time if getattr(self._options, name) is None)]

    def _change(self, options: ReadOptions) -> None:
        self._reread(**{n: value for n, value in options if value != getattr(self._options, n)})

    def _set_variable(self, event: Any) -> None:
        if not self._is_showing and event.new != _UNCHOSEN:
            self._reread(variable=event.new, units=None, bounds=_OPEN)

    def _set_bounds(self, _: Any) -> None:
        if self._is_showing:
            return
        try:
            bounds = ReadOptions.from_settings({"bounds": [e.value for e in self._ends]}).bounds
        except InputError:
            words = "Give numbers, with the lower below the upper. Leave an open end empty."
            self._remark.object = text.paragraph(words, "error")
        else:
            self._shown_bounds, self._remark.object = bounds, text.paragraph(_ABOUT_BOUNDS, "hint")
            self._reread(bounds=bounds)

    def _reread(self, **changes: Any) -> None:
        if changes:
            reread(self.store, **changes)
            self.show()
