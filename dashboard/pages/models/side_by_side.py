"""Side by side: how do the candidates' estimates differ?"""

from dashboard.pages.fitted import ModelPage
from dashboard.widgets import text
from dashboard.widgets.layout import card
from dashboard.wording import side_by_side_rows
from engine import Model

_HINT = (
    "A likelihood, AIC or CLIC compares only models with the same estimator, transform and values. "
    "Which model predicts best is a question for validation."
)


class SideBySidePage(ModelPage):
    """One table, with a column for each candidate and the chosen one first."""

    title = "Side by side"

    def show_model(self, model: Model) -> None:
        store = self.store
        if self.shown is None:
            self.shown = self._pane = text.pane(css_classes=["side-by-side"])
            self.show_cards("", lambda: [card("Estimates", self._pane, hint=_HINT, share=None)])
        self._pane.object = self._table()
        for name, other in store.candidates.items():
            if store.estimates_of(other) is None:
                store.request_fit(other, (self, name))

    def _table(self) -> str:
        store = self.store
        names = dict.fromkeys([store.focused, *store.candidates])
        found = {name: store.estimates_of(store.candidates[name]) for name in names}
        done = {n: fit for n, fit in found.items() if fit is not None and not isinstance(fit, str)}
        header, *rows = side_by_side_rows(done)
        waiting = [f"{name}: fitting…" for name, fit in found.items() if fit is None]
        failed = [f"{name}: {fit}" for name, fit in found.items() if isinstance(fit, str)]
        return (
            (text.table(rows, header=header, numbers=range(2, len(header))) if rows else "")
            + text.paragraphs(waiting, "hint")
            + text.paragraphs(failed, "error")
        )
