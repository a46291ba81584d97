"""Pages that show something about one candidate's fit."""

from collections.abc import Callable
from typing import Any

import panel as pn
from panel.viewable import Viewable

from dashboard.pages.page import Page
from dashboard.widgets import text
from dashboard.widgets.layout import button, choice, column, row
from engine import Fit
from engine.errors import explain

_EMPTY = "There is no model yet. Add one among the candidates, and it appears here."


class FitPage(Page):
    """A choice of candidate, above a body that is computed in the background for each fit.

    Subclasses give :meth:`compute` and :meth:`cards`.
    """

    def build(self) -> Viewable:
        self._choice = choice("Model", [""], width=260)
        self._choice.param.watch(self._chosen, "value")
        self._status, self._body = (
            text.pane(align="center", css_classes=["summary"]),
            column(scroll=True),
        )
        self._shown: object = None
        self.follow(self._refresh, "candidates", "focus", "fits", "plan")
        self._refresh()
        return column(row(self._choice, self._status, share=None), self._body)

    def compute(self, fit: Fit) -> Any:
        """The slow part, which runs in a thread."""
        raise NotImplementedError

    def cards(self, fit: Fit, result: Any) -> list[Viewable]:
        """The body's rows, for the `result` of :meth:`compute`."""
        raise NotImplementedError

    def summary(self, fit: Fit, result: Any) -> str:
        """Markup for the top of the page."""
        return text.paragraph(self.store.candidates[self.store.focused].description, "hint")

    def _chosen(self, event: Any) -> None:
        if event.new in self.store.candidates:
            self.store.focus = event.new

    def _refresh(self) -> None:
        store, name = self.store, self.store.focused
        self._choice.param.update(
            options=[*store.candidates] or [""], value=name, visible=bool(name)
        )
        if not name:
            self._shown, go = None, button("Choose models", lambda: store.go("Candidates"))
            self._show(
                "", lambda: [text.pane(text.paragraph(_EMPTY, "empty")), pn.Row(go, align="center")]
            )
            return
        fit = store.fit_of(store.candidates[name])
        if fit is None:
            self._shown = None
            self._wait("Fitting…")
            store.request_fit(store.candidates[name], self)
        elif isinstance(fit, str):
            self._shown = None
            self._wait(fit, "error")
        elif fit is not self._shown:
            self._shown = fit
            self._wait("Computing…")
            store.background.run(
                self,
                lambda: self.compute(fit),
                lambda result: self._show(
                    self.summary(fit, result), lambda: self.cards(fit, result)
                ),
                lambda error: self._wait(explain(error), "error"),
            )

    def _wait(self, words: str, kind: str = "info") -> None:
        self.store.background.drop(self)
        self._show(text.paragraph(words, kind), list)

    def _show(self, status: str, cards: Callable[[], list[Viewable]]) -> None:
        if self.store.data is self.data:
            self._status.object = status
            try:
                self.renew(self._body, cards)
            except Exception as error:
                self._status.object = text.paragraph(explain(error), "error")
