"""The folds on the map and the Hovmöller diagram, before anything is run."""

from panel.viewable import Viewable

from dashboard.pages.page import Page
from dashboard.plots.validation.folds import FoldPlots
from dashboard.widgets import text
from dashboard.widgets.layout import card, column, dropdown, plot, row, with_min_height
from engine import Fold, make_folds
from engine.errors import counted, explain
from engine.validation.verdict import RANDOM_FOLDS_WARNING

_ALL, _MAX_LISTED = "All folds", 200


class FoldViews:
    """The plots of the plan's folds, which follow the plan while they are shown."""

    def __init__(self, page: Page) -> None:
        self.page, self.view = page, with_min_height(column(), 400)
        self._scheme: object = None

    def refresh(self) -> None:
        """Draw the plan's folds, unless they are on show already."""
        data, scheme = self.page.data, self.page.store.plan.scheme
        if scheme != self._scheme:
            self._scheme = scheme
            self.page.store.background.run(
                self, lambda: make_folds(data, scheme), self._show, self._fail
            )

    def _fail(self, error: Exception) -> None:
        self.view.objects = [text.pane(text.paragraph(explain(error), "warning"))]

    def _show(self, folds: list[Fold]) -> None:
        options = [_ALL, *(f"Fold {fold.number}" for fold in folds[:_MAX_LISTED])]
        which, body = dropdown("Show", options, width=130), row()

        def draw(*_: object) -> None:
            fold = None if which.value == _ALL else folds[options.index(which.value) - 1]
            body.objects = self._cards(folds, fold)

        draw()
        which.param.watch(draw, "value")
        name = folds[0].scheme.name
        words = f"{counted(len(folds), 'fold')}. Every model gets the same ones."
        if name == "loo":
            words = "Each value is left out alone, by a formula. Parameters are not fitted again."
        about = text.paragraph(words) + text.paragraph(
            RANDOM_FOLDS_WARNING if name == "random" else "", "warning"
        )
        self.view.objects = [row(which, text.pane(about, align="center"), share=None), body]

    def _cards(self, folds: list[Fold], fold: Fold | None) -> list[Viewable]:
        picture = FoldPlots.of(self.page.data, folds, fold)
        if self.page.is_survey:
            return [card("Folds on the map", plot(picture.on_map()), hint=picture.map_hint)]
        return [
            card("Folds on the map", plot(picture.on_map()), hint=picture.map_hint, share=2),
            card("Folds in time", plot(picture.in_time()), hint=picture.hint, share=3),
        ]
