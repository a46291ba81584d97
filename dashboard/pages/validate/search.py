"""Search: let the machine look for the best model, and watch its leaderboard."""

import threading

import numpy as np
import pandas as pd
from panel.viewable import Viewable

from dashboard.pages.page import Page
from dashboard.state.analysis import analysis_request, ensure_candidate, find_best_model
from dashboard.widgets import text
from dashboard.widgets.forms import Form
from dashboard.widgets.layout import button, card, column, row, sidebar
from dashboard.wording import score_label
from engine import FitError, StackFit
from engine.analysis.search import search_for
from engine.data.units import format_number
from engine.errors import counted, explain
from engine.models.demands import fit_demand
from engine.models.ensembles.auto import Auto
from engine.parallel.admission import admitted
from engine.parallel.cancellation import Cancelled, checkpoint, run_cancellable

_ABOUT = (
    "The search tries each kind of model, then covariates, transforms and trends on the best few, "
    "and blends the finalists. Its own scores are optimistic, as it chose by them. To learn "
    "how good the result is, validate it: the whole search is then repeated in each fold."
)


class SearchPage(Page):
    """The question and the budget, beside the search's inner leaderboard."""

    title = "Search"

    def build(self) -> Viewable:
        store = self.store
        self.model = Auto(name=Auto.title)
        self._stop = threading.Event()
        self._status = text.pane(text.paragraph(_ABOUT, "info"))
        self._board = text.pane(css_classes=["search"])
        self._start = button("Search only", self._search, variant="contained", size="medium")
        self._cancel = button("Cancel", lambda: self._stop.set(), size="medium", disabled=True)
        self._next = row(
            button("Validate it", lambda: find_best_model(store, self.model), variant="contained"),
            button("Add its members as candidates", self._add_members),
            share=None,
        )
        self._next.visible = False
        settings = Form(
            self.model, lambda model: setattr(self, "model", model), self.data, omitted=["name"]
        )
        self.follow(self._show_result, "search")
        self._show_result()
        hint = "Scores from inner folds of the same kind as the question."
        return row(
            sidebar(
                row(self._start, self._cancel, share=None), self.plan_form(), settings, width=290
            ),
            column(
                card("Models tried", self._status, self._next, self._board, hint=hint, share=None),
                scroll=True,
            ),
        )

    def close(self) -> None:
        self._stop.set()
        super().close()

    def _search(self) -> None:
        store, stop = self.store, threading.Event()
        search = search_for(self.data, analysis_request(store), self.model)
        name = ensure_candidate(store, search)
        model, self._stop = search.replace(name=name).aimed_at(store.plan.scheme), stop

        def progress(board: pd.DataFrame) -> None:
            checkpoint()
            store.background.post(
                lambda: self._show(board, f"Searching: {counted(len(board), 'model')} tried.")
            )

        def fit_search() -> StackFit:
            with admitted(fit_demand(model, self.data)):
                return model.fit(self.data, progress)

        def work() -> StackFit:
            try:
                return run_cancellable(stop.is_set, fit_search)
            except Cancelled:
                raise FitError("The search was cancelled, so it has no result.") from None

        def done(fit: StackFit) -> None:
            self._running(False)
            if store.data is self.data:
                store.param.update(fits={**store.fits, model: fit}, focus=name)
            self._show_result()

        def failed(error: Exception) -> None:
            self._running(False)
            self._status.object = text.paragraph(explain(error), "warning")

        self._running(True)
        self._status.object, self._board.object = text.paragraph("Searching…", "info"), ""
        store.background.run(self, work, done, failed)

    def _show_result(self) -> None:
        if (result := self.store.search) is not None:
            self._next.visible = True
            parts = "; ".join(f"{share:.0%} {model.label}" for model, share in result.members)
            self._show(result.leaderboard, " ".join([f"The best found: {parts}.", *result.notes]))

    def _running(self, running: bool) -> None:
        self._start.disabled = running
        self._cancel.disabled = not running
        self._next.visible = False

    def _show(self, board: pd.DataFrame, words: str) -> None:
        self._status.object = text.paragraph(words, "info")
        weights = board.get("weight", pd.Series(np.nan, board.index))
        rows = [
            [
                str(name),
                *map(format_number, (row.rmse, row.mae)),
                f"{weight:.0%}" if weight > 0 else "",
                row.status,
            ]
            for (name, row), weight in zip(board.iterrows(), weights, strict=True)
        ]
        header = [
            "Model",
            *(score_label(name, self.unit) for name in ("rmse", "mae")),
            "Weight",
            "Remark",
        ]
        self._board.object = text.table(rows, header=header, numbers=[1, 2, 3])

    def _add_members(self) -> None:
        if (result := self.store.search) is None:
            return
        names = [ensure_candidate(self.store, model) for model, _ in result.members]
        self.store.ticked = tuple(dict.fromkeys([*self.store.ticked, *names]))
        self.store.go_to_page("Candidates", focus=names[0])
