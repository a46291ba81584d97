"""A model's settings. One that has many shows them a section at a time, to fit the screen."""

from collections.abc import Callable, Mapping, Sequence

import panel as pn
import panel_material_ui as pmui
import xarray as xr

from dashboard.widgets import text
from dashboard.widgets.forms import Form
from engine import Model

_MAIN, _MAX_UNDIVIDED = "Main", 20
# Each section's purpose and settings.
_SECTIONS = {
    "Trend": (
        "What the mean follows. The covariance describes what is left.",
        (
            *("covariates", "terms", "trend", "trend_model", "offset", "known_mean"),
            *("transform", "shift", "box_cox_power"),
        ),
    ),
    "Covariance": (
        "How alike two values are, given how far apart they lie.",
        (
            *("space_shape", "space_structures", "time_shape", "time_structures"),
            *("joint_shape", "joint_structures", "directional", "drift", "altitude"),
        ),
    ),
    "Estimation": (
        "How the covariance's parameters are found. The defaults suit most data.",
        (
            *("estimator", "weights", "max_distance", "max_lag", "vecchia_neighbours"),
            *("fixed", "bounds"),
        ),
    ),
    "Bins": ("How pairs of values are grouped for the sample variogram.", ("bins",)),
    "Prediction": (
        "Which values each prediction uses, and what it is a prediction of.",
        ("neighbours", "neighbourhood", "times_per_site", "target"),
    ),
}


class ModelForm:
    """The form for the `current` model, with the settings in `shown` in plain view.

    The other arguments are those of `Form`.
    """

    def __init__(
        self,
        current: Callable[[], Model],
        on_change: Callable[[Model], None],
        data: xr.Dataset,
        shown: Sequence[str],
        omitted: Sequence[str] = (),
        models: Callable[[], Mapping[str, Model]] = dict,
    ) -> None:
        self._current, self._shown, self._omitted = current, shown, omitted
        self._section = pmui.RadioButtonGroup(
            label="Settings",
            options=[_MAIN],
            value=_MAIN,
            size="small",
            variant="outlined",
            sizing_mode="stretch_width",
            margin=(4, 0),
            sx={"& button": {"fontSize": 13, "padding": "3px 6px", "flexGrow": 1}},
        )
        self._purpose = text.pane()
        self._form = Form(current(), on_change, data, shown, omitted, models=models)
        self.view = pn.Column(self._section, self._purpose, self._form, sizing_mode="stretch_width")
        self.show()
        self._section.param.watch(lambda _: self._show_section(), "value")

    def show(self) -> None:
        """Bring the form up to the current model."""
        titles = list(self._sections())
        kept = self._section.value if self._section.value in titles else _MAIN
        self._section.param.update(options=titles, value=kept, visible=len(titles) > 1)
        self._show_section()

    def _sections(self) -> dict[str, tuple[Sequence[str], Sequence[str]]]:
        """By each section's title, its settings in plain view, and all of its settings."""
        fields = [name for name, field in type(self._current()).model_fields.items() if field.title]
        names = [name for name in fields if name not in self._omitted]
        if len(fields) <= _MAX_UNDIVIDED:
            return {_MAIN: (self._shown, names)}
        parts = {title: [n for n in own if n in names] for title, (_, own) in _SECTIONS.items()}
        placed = {name for own in parts.values() for name in own}
        main = [name for name in names if name in self._shown or name not in placed]
        further = {title: [n for n in own if n not in main] for title, own in parts.items()}
        return {
            _MAIN: (self._shown, main),
            **{title: (own, own) for title, own in further.items() if own},
        }

    def _show_section(self) -> None:
        model, title = self._current(), self._section.value
        shown, own = self._sections()[title]
        omitted = [name for name in type(model).model_fields if name not in own]
        self._purpose.object = text.paragraph(_SECTIONS.get(title, ("",))[0], "hint")
        self._form.update(model, shown, omitted)
