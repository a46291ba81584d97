"""The form for a plan of validation: first the question, then how it is asked."""

from collections.abc import Callable
from typing import Any

import panel as pn
import xarray as xr

from dashboard.state.run import Plan
from dashboard.widgets.forms import Form
from dashboard.widgets.layout import choice
from engine import Scheme
from engine.data.dataset import covariate_names
from engine.folds.scheme import QUESTIONS, SCHEMES, SETTINGS

_FOLDED = ("seed", "min_separation", "buffer")


class PlanForm:
    """Each change is made to the `current` plan.

    The two lists stay in place, so that a choice made just after another is not lost with its list.
    """

    def __init__(
        self, data: xr.Dataset, changed: Callable[[Plan], None], current: Callable[[], Plan]
    ) -> None:
        self._data, self._changed, self._current = data, changed, current
        questions = {words: key for key, (words, _) in QUESTIONS.items()}
        self._question = choice("What should the model predict?", questions)
        self._way = choice("Leave out", {})
        self.view = pn.Column(sizing_mode="stretch_width")
        self.show()
        self._question.param.watch(self._ask, "value")
        self._way.param.watch(lambda event: self._switch(event.new), "value")

    def show(self) -> None:
        """Bring the form up to the current plan."""
        plan, changed, current = self._current(), self._changed, self._current
        scheme, used = plan.scheme, SETTINGS[plan.scheme.name]
        ways = {SCHEMES[name]: name for name in QUESTIONS[scheme.question][1]}
        self._question.value = scheme.question
        self._way.param.update(options=ways, value=scheme.name)
        settings = Form(
            scheme,
            lambda new: changed(current().replace(scheme=new)),
            self._data,
            [
                name
                for name in used
                if name not in _FOLDED or (name, scheme.name) == ("buffer", "blocks")
            ],
            [name for name in Scheme.model_fields if name not in used],
        )
        refit = Form(plan, lambda new: changed(current().replace(refit=new.refit)))
        self.view.objects = [self._question, self._way, *[refit] * (scheme.name != "loo"), settings]

    def _ask(self, event: Any) -> None:
        if event.new != self._current().scheme.question:
            self._switch(QUESTIONS[event.new][1][0])

    def _switch(self, name: Any) -> None:
        if name != self._current().scheme.name:
            groups = next(iter(covariate_names(self._data)), None) if name == "own" else None
            self._changed(self._current().replace(scheme=Scheme(name=name, groups=groups)))
