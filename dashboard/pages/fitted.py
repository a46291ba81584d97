"""The views of the page Model, which share one choice of candidate."""

from collections.abc import Callable
from typing import Any, ClassVar

import panel as pn
from panel.viewable import Viewable

from dashboard.pages.page import Page
from dashboard.widgets import text
from dashboard.widgets.layout import button, column, dropdown, row
from dashboard.widgets.menus import Menu
from engine import Fit, Model
from engine.errors import explain
from engine.models.basis.model import BasisModel

_EMPTY = "There is no model yet. Add one among the candidates, and it appears here."
# The views that edit and examine one kind of model.
EDITORS: dict[type[Model], tuple[str, ...]] = {
    BasisModel: ("Functions", "Sites", "Fields", "Estimates", "Predictions", "MCMC")
}


class ModelPage(Page):
    """The choice of candidate and the links to its own editor, above a body that follows it.

    Subclasses give `show_model`.
    """

    follows: ClassVar[tuple[str, ...]] = ("candidates", "focus", "fits", "plan")

    def build(self) -> Viewable:
        self._choice = dropdown("Model", [""], width=330)
        self._choice.param.watch(self._chosen, "value")
        self._editor = Menu(label="Editor views", margin=0, align="center")
        self.status = text.pane(align="center", css_classes=["summary"])
        self.body = column(scroll=True)
        self.shown: object = None  # what the body was made for
        content = self.around_body()
        self.follow(self._refresh, *self.follows)
        self._refresh()
        return column(row(self._choice, self._editor, self.status, share=None), content)

    def around_body(self) -> Viewable:
        """The body, with whatever stays beside it."""
        return self.body

    def show_model(self, model: Model) -> None:
        """Bring the body up to the chosen candidate."""
        raise NotImplementedError

    def show_no_model(self) -> None:
        """Say what to do first."""
        self.offer(_EMPTY, button("Choose models", lambda: self.store.go_to_page("Candidates")))

    def offer(self, words: str, *buttons: Viewable) -> None:
        """Put a remark and some buttons in place of the body."""
        self.shown = None
        self.store.background.drop(self)
        actions = pn.Row(*buttons, align="center", styles={"gap": "10px"})
        self.show_cards("", lambda: [text.pane(text.paragraph(words, "empty")), actions])

    def show_cards(self, status: str, cards: Callable[[], list[Viewable]]) -> None:
        """Replace the body's rows, and the markup beside the choice."""
        if self.store.data is self.data:
            self.status.object = status
            try:
                self.renew(self.body, cards)
            except Exception as error:
                self.status.object = text.paragraph(explain(error), "error")

    def _chosen(self, event: Any) -> None:
        if event.new in self.store.candidates and event.new != self.store.focused:
            self.store.focus = event.new

    def _refresh(self) -> None:
        store, name = self.store, self.store.focused
        model = store.candidates.get(name)
        self._choice.param.update(
            options=[*store.candidates] or [""], value=name, visible=bool(name)
        )
        titles = next((own for kind, own in EDITORS.items() if isinstance(model, kind)), ())
        self._editor.offer([[title, title] for title in titles if not self.is_survey], self.title)
        if model is None:
            self.show_no_model()
        else:
            self.show_model(model)


class FitPage(ModelPage):
    """A body that is computed in the background for each fit.

    Subclasses give `cards`, and `compute` if something is slow.
    """

    def compute(self, fit: Fit) -> Any:
        """The slow part, which runs in a thread."""

    def cards(self, fit: Fit, result: Any) -> list[Viewable]:
        """The body's rows, for the `result` of `compute`."""
        raise NotImplementedError

    def show_model(self, model: Model) -> None:
        store, fit = self.store, self.store.fit_of(model)
        if fit is None:
            self._wait("Fitting…")
            store.request_fit(model, self)
        elif isinstance(fit, str):
            self._wait(fit, "error")
        elif fit is not self.shown:
            self._wait("Computing…")
            self.shown, about = fit, text.paragraph(model.description_for(self.data), "hint")
            store.background.run(
                self,
                lambda: self.compute(fit),
                lambda result: self.show_cards(about, lambda: self.cards(fit, result)),
                lambda error: self.show_cards(text.paragraph(explain(error), "error"), list),
            )

    def _wait(self, words: str, kind: str = "info") -> None:
        self.shown = None
        self.store.background.drop(self)
        self.show_cards(text.paragraph(words, kind), list)
