"""The form for a validation plan: first the question, then the scheme and its settings."""

from collections.abc import Callable
from typing import Any

import panel as pn
import xarray as xr

from dashboard.state.run import ValidationPlan
from dashboard.widgets.forms import Form
from dashboard.widgets.layout import dropdown
from engine import Scheme
from engine.data.dataset import covariate_names, is_survey
from engine.data.secondary.variables import measured_names
from engine.folds.scheme import QUESTIONS, SCHEMES, SETTINGS, SURVEY_SCHEMES

_ADVANCED = ("seed", "min_separation", "buffer")


class PlanForm:
    """A form that applies each change to the `current` plan, and passes the result to `on_change`.

    Its widgets stay in place, so that an entry made just after another is not lost.
    """

    def __init__(
        self,
        data: xr.Dataset,
        on_change: Callable[[ValidationPlan], None],
        current: Callable[[], ValidationPlan],
    ) -> None:
        self._data, self._on_change, self._current = data, on_change, current
        plan, questions = current(), {label: key for key, (label, _) in QUESTIONS.items()}
        self._question = dropdown(
            "What should the model predict?", questions, visible=not is_survey(data)
        )
        self._scheme = dropdown("Leave out", {})
        self._refit = Form(plan, lambda new: self._change(refit=new.refit))
        self._settings = Form(
            plan.scheme,
            lambda new: self._change(scheme=new),
            data,
            *_shown_and_omitted(plan.scheme, data),
        )
        self.view = pn.Column(
            self._question, self._scheme, self._refit, self._settings, sizing_mode="stretch_width"
        )
        self.show()
        self._question.param.watch(self._set_question, "value")
        self._scheme.param.watch(lambda event: self._set_scheme(event.new), "value")

    def show(self) -> None:
        """Bring the form up to the current plan."""
        plan = self._current()
        scheme = plan.scheme
        names = SURVEY_SCHEMES if is_survey(self._data) else QUESTIONS[scheme.question][1]
        schemes = {SCHEMES[name]: name for name in (*names, scheme.name)}
        self._question.value = scheme.question
        self._scheme.param.update(options=schemes, value=scheme.name)
        self._refit.update(plan, omitted=["refit"] if scheme.name == "loo" else [])
        self._settings.update(scheme, *_shown_and_omitted(scheme, self._data))

    def _change(self, **changes: Any) -> None:
        self._on_change(self._current().replace(**changes))

    def _set_question(self, event: Any) -> None:
        if event.new != self._current().scheme.question:
            self._set_scheme(QUESTIONS[event.new][1][0])

    def _set_scheme(self, name: Any) -> None:
        if name != self._current().scheme.name:
            groups = next(iter(covariate_names(self._data)), None) if name == "own" else None
            self._change(scheme=Scheme(name=name, groups=groups))
            self.show()  # at once, so that the next entry is one for this scheme


def _shown_and_omitted(scheme: Scheme, data: xr.Dataset) -> tuple[list[str], list[str]]:
    has_others = bool(measured_names(data) or scheme.other_variables)
    used = [name for name in SETTINGS[scheme.name] if has_others or name != "other_variables"]
    shown = [n for n in used if n not in _ADVANCED or (n, scheme.name) == ("buffer", "blocks")]
    return shown, [name for name in Scheme.model_fields if name not in used]
