"""What the views of errors share: the choice of whose errors they show, and following it."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import pandas as pd
import panel as pn
import param
from panel.viewable import Viewable

from dashboard.pages.page import Source
from dashboard.pages.validate.errors.model_errors import ModelErrors
from dashboard.pages.validate.results import LEADER, ResultsPage
from dashboard.state.typed import typed
from dashboard.widgets import text
from dashboard.widgets.layout import button, column, dropdown, row
from engine.errors import explain

# As the store's `plotted_model`, this stands for the fit of the candidate in focus.
FOCUSED_FIT = "\0fit"
_EMPTY = "There are no errors to show yet. Add a model, or tick some models and press Run."


class _ErrorsState(param.Parameterized):
    errors: ModelErrors = typed(param.Parameter())
    result: Any = typed(param.Parameter(doc="What the view computed from them."))
    status: str = typed(param.String(doc="Markup."))


class ErrorView(ResultsPage):
    """A view of one model's held-out errors, or of those of its fit if it has none or on request.

    Subclasses give `error_cards`, and `compute` if something is slow. The cards stay, and are drawn
    again, as more folds arrive or another validated model is chosen.
    """

    awaits_last_fold: ClassVar[bool] = False

    def build(self) -> Viewable:
        self._state, self._body = _ErrorsState(), column(scroll=True)
        self._asked: tuple[object, ...] = ()
        self._cards_for: object = None
        self._choice = dropdown("Errors of", [LEADER], width=330)
        self._choices: dict[str, dict[str, str]] = {}
        self._choice.param.watch(self._chosen, "value")
        sources = ("run", "plotted_model", "candidates", "ticked", "focus", "plan")
        status = self.live_text(self._status, *sources, self._state.param.status, align="center")
        self.follow(self._refresh, *sources, "fits")
        self._refresh()
        return column(row(self._choice, status, share=None), self._body)

    def compute(self, errors: ModelErrors) -> Any:
        """The slow part, which runs in a thread."""

    def error_cards(self) -> list[Viewable]:
        """The body's rows, which read `errors` and `result` and follow `model_sources`."""
        raise NotImplementedError

    @property
    def errors(self) -> ModelErrors:
        """The errors on show."""
        return self._state.errors

    @property
    def result(self) -> Any:
        """What `compute` gave for them."""
        return self._state.result

    @property
    def model(self) -> str:
        return self.errors.name

    @property
    def table(self) -> pd.DataFrame:
        return self.errors.table

    @property
    def model_sources(self) -> tuple[Source, ...]:
        return (self._state.param.errors,)

    @property
    def _shows_fit(self) -> bool:
        is_wanted = self.store.plotted_model == FOCUSED_FIT and bool(self.store.focused)
        return is_wanted or self.validation is None

    def _status(self) -> str:
        warning = "" if self._shows_fit else super()._status()
        return warning or self._state.status

    def _chosen(self, event: Any) -> None:
        if event.new != self._current_choice():
            self.store.param.update(**self._choices.get(event.new, {}))

    def _current_choice(self) -> str:
        if self._shows_fit:
            return _fit_label(self.store.focused)
        return self.store.plotted_model if self.store.plotted_model in self._choices else LEADER

    def _list_choices(self) -> None:
        validated = list(self.validation.models) if self.validation else []
        self._choices = {LEADER: {"plotted_model": ""}} if validated else {}
        self._choices |= {name: {"plotted_model": name} for name in validated}
        for name in self.store.candidates:
            # Without a validation, fits are all that there is, which is no choice of them.
            source = {"plotted_model": FOCUSED_FIT} if validated else {}
            self._choices[_fit_label(name)] = {"focus": name, **source}
        current = self._current_choice()
        self._choice.param.update(
            options=list(self._choices) or [current], value=current, visible=bool(self._choices)
        )

    def _refresh(self) -> None:
        store, run, validation = self.store, self.store.run, self.validation
        self._list_choices()
        if validation is not None and not self._shows_fit:
            name = self.validated_model
            if self.awaits_last_fold and run is not None and run.running:
                self._say("Waiting for the last fold…", "info")
            elif name not in validation.predictions_by_model:
                self._say(f"{name} has no held-out predictions yet.", "info")
            else:
                self._request(ModelErrors.held_out, validation, name)
        elif not store.focused:
            go = button("Choose models", lambda: store.go_to_page("Leaderboard"))
            self._say(
                "", "", text.pane(text.paragraph(_EMPTY, "empty")), pn.Row(go, align="center")
            )
        elif (fit := store.fit_of(store.candidates[store.focused])) is None:
            self._say("Fitting…", "info")
            store.request_fit(store.candidates[store.focused], self)
        elif isinstance(fit, str):
            self._say(fit, "error")
        else:
            self._request(ModelErrors.fitted, fit, self.data, store.focused)

    def _request(self, make: Callable[..., ModelErrors], *arguments: Any) -> None:
        if self._asked[:1] and self._asked[0] is arguments[0] and self._asked[-1] == arguments[-1]:
            return

        def work() -> tuple[ModelErrors, Any]:
            errors = make(*arguments)
            return errors, self.compute(errors)

        self._asked, self._state.status = arguments, text.paragraph("Computing…", "info")
        self.store.background.run(self, work, self._show, partial(self._failed, arguments))

    def _failed(self, arguments: tuple[object, ...], error: Exception) -> None:
        self._say("", "", text.pane(text.paragraph(explain(error), "error")))
        self._asked, self._cards_for = arguments, None

    def _show(self, found: tuple[ModelErrors, Any]) -> None:
        errors, result = found
        if self.store.data is not self.data:
            return
        is_new = (
            cards_for := errors.setup if errors.is_held_out else errors
        ) is not self._cards_for
        if is_new:  # the earlier cards may offer choices that these errors lack
            self.renew(self._body, list)
        self._state.param.update(
            errors=errors, result=result, status=text.paragraph(errors.about, "hint")
        )
        if is_new:
            self._cards_for = cards_for
            self.renew(self._body, self.error_cards)

    def _say(self, words: str, kind: str, *body: Viewable) -> None:
        self.store.background.drop(self)
        self._asked, self._cards_for = (), None
        self._state.status = text.paragraph(words, kind)
        self.renew(self._body, lambda: list(body))


def _fit_label(name: str) -> str:
    return f"{name}: fit to all data"
