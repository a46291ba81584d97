"""Side by side: how do the candidates' estimates differ?"""

from panel.viewable import Viewable

from dashboard.pages.page import Page
from dashboard.widgets import text
from dashboard.widgets.layout import card, column
from dashboard.wording import side_by_side_rows

_EMPTY = "There is no model yet. Add some among the candidates, and they appear here."
_HINT = (
    "A likelihood, AIC or CLIC compares only models with the same estimator, transform and values. "
    "Which model predicts best is a question for the Validate page."
)


class SideBySide(Page):
    """One table, with a column for each candidate."""

    title = "Side by side"

    def build(self) -> Viewable:
        self._fit_all()
        self.follow(self._fit_all, "candidates", "plan")
        table = self.live_text(self._table, "candidates", "fits", css_classes=["side-by-side"])
        return column(card("Estimates", table, hint=_HINT, share=None), scroll=True)

    def _fit_all(self) -> None:
        for name, model in self.store.candidates.items():
            if self.store.estimates_of(model) is None:
                self.store.request_fit(model, (self, name))

    def _table(self) -> str:
        found = {n: self.store.estimates_of(model) for n, model in self.store.candidates.items()}
        if not found:
            return text.paragraph(_EMPTY, "empty")
        done = {n: fit for n, fit in found.items() if fit is not None and not isinstance(fit, str)}
        header, *rows = side_by_side_rows(done)
        waiting = [f"{name}: fitting…" for name, fit in found.items() if fit is None]
        failed = [f"{name}: {fit}" for name, fit in found.items() if isinstance(fit, str)]
        return (
            text.table(rows, header=header, numbers=range(2, len(header))) * bool(rows)
            + text.paragraphs(waiting, "hint")
            + text.paragraphs(failed, "error")
        )
