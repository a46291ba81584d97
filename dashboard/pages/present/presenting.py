"""What the Report page's views share: the study, completed with its recommended model's map."""

from collections.abc import Callable

import panel as pn
import param

from dashboard.pages.page import Page
from dashboard.pages.validate.results import STALE
from dashboard.report.document import omissions
from dashboard.report.slides import OPTIONAL_TOPICS
from dashboard.state.analysis import analysis_request
from dashboard.state.background import WORKERS
from dashboard.state.task import Task
from dashboard.state.typed import typed
from dashboard.widgets import text
from engine import Study
from engine.analysis.answer import Answer
from engine.analysis.completion import complete_study
from engine.mapping.predictor import Progress

ABANDONED = 'The map was not made. Press "Find the best model", or make one on the Map page.'
_UNVALIDATED = 'Press "Find the best model" to complete it.'
_OTHER_MAP = (
    "The last map was made by {}, which the validation does not recommend. The presentation keeps "
    "to one model, and shows the map of {}."
)


class _PresentState(param.Parameterized):
    study: Study | None = typed(param.Parameter(doc="None until it has first been completed."))
    answer: Answer | None = typed(param.Parameter())


class PresentPage(Page):
    """The base of those views. Subclasses call `set_up` first. Its own map is not saved."""

    def set_up(self) -> None:
        """Complete the study now, and whenever it changes."""
        self.task, self.state = Task(self.store.background), _PresentState()
        self._completed_for: tuple[object, ...] = ()
        self.follow(self._refresh, "run", "story", "score", "limit", "surface", *OPTIONAL_TOPICS)
        self.follow(self._refresh, self.store.task.param.activity)
        self._refresh()

    @property
    def is_abandoned(self) -> bool:
        """Whether there is nothing to show or to wait for, after a failure or Cancel."""
        return self.state.study is None and not (self.task.activity or self.store.task.activity)

    def completer(self) -> Callable[[Progress | None], tuple[Study, Answer | None]]:
        """A function for a thread that completes the study as it is now."""
        store = self.store
        study, known = store.study(), (store.answer, store.report_answer)
        covariates, fit_of = analysis_request(store).covariates, store.fitter()
        return lambda report: complete_study(study, known, covariates, fit_of, report, WORKERS.pool)

    def _refresh(self) -> None:
        store, study = self.store, self.store.study()
        if store.task.activity:  # the map is on its way
            return
        finished = study.validation if study.validation and study.validation.complete else None
        results = (finished, study.surface, study.areas, study.change, study.design)
        wanted = (*map(id, results), study.story)
        if wanted != self._completed_for:
            self._completed_for = wanted
            self.task.start("Preparing the map", self.completer(), self._completed)

    def _completed(self, outcome: tuple[Study, Answer | None]) -> None:
        if self.store.data is self.data:
            self.store.report_answer = outcome[1] or self.store.report_answer
            self.state.param.update(study=outcome[0], answer=outcome[1])

    def warnings(self) -> pn.pane.HTML:
        """What the analyst should know before showing the results to anyone."""

        def write() -> str:
            study, own = self.state.study, self.store.surface
            words = [STALE if self.store.run_is_stale else "", self.task.error]
            if study is not None:
                lacks = omissions(study)
                words += [" ".join([*lacks, _UNVALIDATED])] if study.validation is None else lacks
                if (
                    own is not None
                    and study.surface is not None
                    and own.attrs["model"] != study.surface.attrs["model"]
                ):
                    words.append(
                        _OTHER_MAP.format(own.attrs["model"], study.surface.attrs["model"])
                    )
            return text.paragraphs(words, "warning")

        sources = ("run", "candidates", "ticked", "plan")
        return self.live_text(write, *sources, self.state.param.study, self.task.param.error)

    def close(self) -> None:
        super().close()
        self.task.cancel()
