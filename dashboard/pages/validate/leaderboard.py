"""Leaderboard: choose the question and the models, and watch the folds come in."""

from functools import partial

from panel.viewable import Viewable

from dashboard.pages.validate.answer import AnswerCard
from dashboard.pages.validate.checklist import ModelChecklist
from dashboard.pages.validate.folds import FoldViews
from dashboard.pages.validate.held_out import held_out_views
from dashboard.pages.validate.results import STALE, ResultsPage
from dashboard.state.opening import open_holdout
from dashboard.state.run import run_status
from dashboard.widgets import text
from dashboard.widgets.drop_zone import DropZone
from dashboard.widgets.layout import button, card, column, row, sidebar
from dashboard.wording import LEADING_SCORES, leaderboard_rows
from engine import Verdict
from engine.validation.runner import objection
from engine.validation.scores import SCORE_INFO

_EMPTY = (
    'Press "Find the best model", or tick the models to compare and press Run. Each fold hides '
    "some values and has every model predict them from the rest."
)
_MAX_REMARKS = 4
_SETTINGS = ("run", "candidates", "ticked", "plan", "score")


class LeaderboardPage(ResultsPage):
    """The controls and the scores, above the folds or else one model's held-out errors."""

    title = "Leaderboard"

    def build(self) -> Viewable:
        board = self.live_text(self._leaderboard, *_SETTINGS, css_classes=["leaderboard"])
        hint = "Held-out scores, best RMSE first. Point at a heading for its meaning."
        top = card("Leaderboard", board, hint=hint, controls=(self.model_choice(),), share=None)
        self._folds, self._main = FoldViews(self), column(AnswerCard(self).view, top, scroll=True)
        self._errors: Viewable | None = None
        self._is_awaited = False
        self.follow(self._arrange, "run", "plan")
        self._arrange()
        return row(self._controls(), self._main)

    def _arrange(self) -> None:
        store, run = self.store, self.store.run
        is_asked = run is not None and self.validation and run.plan.scheme == store.plan.scheme
        if run is not None and is_asked and self._errors is None:
            if not run.running:
                self._errors = held_out_views(self)
            elif run.validation.results and not self._is_awaited:
                # Making the plots takes a second or two, for which the first scores need not wait.
                self._is_awaited = True
                store.background.run(self, tuple, self._add_errors, store.show_error, delay=0.25)
        if is_asked and self._errors is not None:
            wanted = self._errors
        else:
            wanted = self._folds.view
            self._folds.refresh()
        for view in self._main.objects[2:]:
            view.visible = view is wanted
        if wanted not in self._main.objects:
            self._main.append(wanted)

    def _add_errors(self, _: object) -> None:
        if self.store.data is self.data:
            self._errors = self._errors or held_out_views(self)
            self._arrange()

    def _controls(self) -> Viewable:
        store = self.store
        run = button("Run", store.validate, variant="contained", size="medium", icon="play_arrow")
        cancel = button("Cancel", store.cancel, size="medium")
        bar = text.pane()
        holdout = DropZone(
            partial(open_holdout, store),
            store.show_error,
            label="Drop the hold-out file here",
            sizing_mode="stretch_width",
            margin=0,
        )

        def update() -> None:
            running = store.run is not None and store.run.running
            run.disabled, cancel.disabled = running, not running
            share = len(store.run.validation.results) / store.run.total if store.run else 0
            bar.object = text.progress_bar("Folds finished", share)
            holdout.visible = store.plan.scheme.name == "holdout"

        update()
        self.follow(update, "run", "plan")
        return sidebar(
            row(run, cancel, share=None),
            bar,
            self.live_text(
                lambda: text.paragraph(run_status(store.run), "hint"), "run", css_classes=["status"]
            ),
            self.plan_form(),
            holdout,
            ModelChecklist(self).view,
            width=290,
        )

    def _leaderboard(self) -> str:
        store, run = self.store, self.store.run
        objections = [
            f"{model.label} will not be run. {why}"
            for model in store.chosen
            if (run is None or store.run_is_stale)
            and (why := objection(model, self.data, store.plan.scheme))
        ]
        if run is None:
            return text.paragraph(_EMPTY, "info") + text.paragraphs(objections, "warning")
        validation = run.validation
        header, *rows = leaderboard_rows(validation)
        table = text.table(
            rows,
            header=header,
            numbers=range(1, len(header)),
            tooltips=["", *(SCORE_INFO[name].words for name in LEADING_SCORES)],
            colours={name: self.colour(name) for name in validation.models},
        )
        verdict = Verdict.of(validation, store.score)
        details = (verdict.certainty, verdict.persistence, verdict.caveats)
        return "".join(
            [
                text.paragraphs([STALE if store.run_is_stale else "", *objections], "warning"),
                table,
                text.paragraph(verdict.headline, "info" if validation.complete else "hint"),
                text.paragraph(" ".join(filter(None, details)), "hint"),
                text.paragraph(run.error, "error"),
                text.paragraphs(_first(validation.problems), "error"),
                text.disclosure("Notes on the fits", [] if run.running else validation.notes),
            ]
        )


def _first(remarks: list[str]) -> list[str]:
    rest = len(remarks) - _MAX_REMARKS
    return [*remarks[:_MAX_REMARKS], f"There are {rest} more like these."] if rest > 0 else remarks
