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


def plan_form(
    plan: Plan, data: xr.Dataset, changed: Callable[[Plan], None], current: Callable[[], Plan]
) -> pn.Column:
    """`plan` is shown, and each change is made to the `current` one."""
    scheme = plan.scheme
    questions = {words: names[0] for words, names in QUESTIONS.values()}
    words, names = QUESTIONS[scheme.question]
    question = choice("What should the model predict?", list(questions), value=words)
    way = choice("Leave out", {SCHEMES[name]: name for name in names}, value=scheme.name)

    def switch(name: Any) -> None:
        groups = next(iter(covariate_names(data)), None) if name == "own" else None
        changed(current().replace(scheme=Scheme(name=name, groups=groups)))

    question.param.watch(lambda event: switch(questions[event.new]), "value")
    way.param.watch(lambda event: switch(event.new), "value")
    used = SETTINGS[scheme.name]
    settings = Form(
        scheme,
        lambda new: changed(current().replace(scheme=new)),
        data,
        [
            name
            for name in used
            if name not in _FOLDED or (name, scheme.name) == ("buffer", "blocks")
        ],
        [name for name in Scheme.model_fields if name not in used],
    )
    refit = Form(plan, lambda new: changed(current().replace(refit=new.refit)))
    return pn.Column(
        question, way, *[refit] * (scheme.name != "loo"), settings, sizing_mode="stretch_width"
    )
