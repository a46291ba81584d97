"""Search: let the machine look for the best model, and watch its leaderboard."""

import threading

import numpy as np
import pandas as pd
from panel.viewable import Viewable

from dashboard.pages.page import Page
from dashboard.widgets import text
from dashboard.widgets.forms import Form
from dashboard.widgets.layout import button, card, column, row, sidebar
from dashboard.wording import score_label
from engine import FitError, Model, StackFit
from engine.data.units import format_number
from engine.errors import counted, explain
from engine.models.ensembles.auto import Auto

_ABOUT = (
    "The search tries each kind of model, then covariates, transforms and trends on the best few, "
    "and blends the finalists. Its own scores flatter, as it chose by them. To learn how good the "
    "result is, validate it: the whole search is then repeated in each fold."
)


class Search(Page):
    """The question and the budget, beside the search's inner leaderboard."""

    title = "Search"

    def build(self) -> Viewable:
        store = self.store
        self.model = next(
            (m for m in store.candidates.values() if isinstance(m, Auto)), Auto(name=Auto.title)
        )
        self._stop = threading.Event()
        self._fit: StackFit | None = None
        self._status, self._board = (
            text.pane(text.paragraph(_ABOUT, "info")),
            text.pane(css_classes=["search"]),
        )
        self._start = button(
            "Find the best model", self._search, variant="contained", size="medium"
        )
        self._cancel = button("Cancel", lambda: self._stop.set(), size="medium", disabled=True)
        self._next = row(
            button("Validate it", self._validate, variant="contained"),
            button("Add its members as candidates", self._add_members),
            share=None,
        )
        self._next.visible = False
        settings = Form(
            self.model, lambda model: setattr(self, "model", model), self.data, omitted=["name"]
        )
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
        model, self._stop = self.model.aimed_at(store.plan.scheme), stop

        def progress(board: pd.DataFrame) -> None:
            if stop.is_set() or store.background.tab_is_closed:
                raise FitError("The search was cancelled, so it has no result.")
            store.background.post(
                lambda: self._show(board, f"Searching: {counted(len(board), 'model')} tried.")
            )

        def done(fit: StackFit) -> None:
            self._fit = fit
            self._running(False)
            if store.data is self.data:
                store.fits = {**store.fits, model: fit}
            shares = fit.leaderboard["weight"].dropna().sort_values(ascending=False)
            parts = "; ".join(f"{share:.0%} {name}" for name, share in shares.items() if share)
            self._show(fit.leaderboard, " ".join([f"The best found: {parts}.", *fit.notes]))
            self._next.visible = True

        def failed(error: Exception) -> None:
            self._running(False)
            self._status.object = text.paragraph(explain(error), "warning")

        self._running(True)
        self._status.object, self._board.object = text.paragraph("Searching…", "info"), ""
        store.background.run(self, lambda: model.fit(self.data, progress), done, failed)

    def _running(self, running: bool) -> None:
        self._start.disabled, self._cancel.disabled, self._next.visible = (
            running,
            not running,
            False,
        )

    def _show(self, board: pd.DataFrame, words: str) -> None:
        self._status.object = text.paragraph(words, "info")
        weights = board.get("weight", pd.Series(np.nan, board.index))
        rows = [
            [str(name), format_number(row.rmse), f"{weight:.0%}" if weight > 0 else "", row.status]
            for (name, row), weight in zip(board.iterrows(), weights, strict=True)
        ]
        header = ["Model", score_label("rmse", self.unit), "Weight", "Remark"]
        self._board.object = text.table(rows, header=header, numbers=[1, 2])

    def _adopt(self, model: Model) -> None:
        store = self.store
        if model.label in store.candidates and type(store.candidates[model.label]) is type(model):
            store.change(model.label, model)
            store.ticked = tuple(dict.fromkeys([*store.ticked, model.label]))
        else:
            store.add(model)

    def _validate(self) -> None:
        """A search for each of many sites would take too long, so they go in groups."""
        store = self.store
        self._adopt(self.model)
        if store.plan.scheme.name == "site" and self.data.sizes["site"] > 10:
            store.plan = store.plan.replace(scheme=store.plan.scheme.replace(name="site-folds"))
        store.validate()
        store.go("Leaderboard")

    def _add_members(self) -> None:
        for model in self._fit.models if self._fit else ():
            self._adopt(model)
        self.store.go("Candidates")
