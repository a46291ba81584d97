"""What the Predict pages share: the choice of model, its fit, and a task with its progress."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import panel as pn

from dashboard.data_summary import readable_times
from dashboard.pages.page import Page
from dashboard.state.task import Task
from dashboard.widgets.downloads import download
from dashboard.widgets.layout import button, dropdown
from engine import Fit, InputError, Model, make_model
from engine.analysis.answer import settings_json
from engine.data.time.steps import format_times
from engine.mapping.predictor import Progress
from engine.numerics.arrays import Array

# Offered while there is no candidate, so that a map is one click away.
_USUAL = ("sum-metric", "spatial-kriging", "idw")


class PredictPage(Page):
    """The base of the Predict pages. Subclasses call `set_up` first."""

    def set_up(self) -> None:
        """Make the task and the list of models. Until that is touched, it follows the verdict."""
        self.task, self.model = Task(self.store.background), dropdown("Model", [""])
        self._offered = ""
        self._offer()
        self.follow(self._offer, "candidates", "run", "score", "answer", "focus")

    @property
    def models(self) -> dict[str, Model]:
        """Those to choose from, by name."""
        usual = (model for model in map(make_model, _USUAL) if model.suits(self.data))
        suited = {name: m for name, m in self.store.candidates.items() if m.suits(self.data)}
        return suited or {m.title: m.replace(name=m.title) for m in usual}

    @property
    def recommended(self) -> str:
        """The name of the model that a finished validation of these data recommends, if any."""
        run = self.store.run
        if run is None or run.data is not self.data or run.running:
            return ""
        try:
            name = run.validation.compare(self.store.score).recommended
        except InputError:
            return ""
        return name if self.store.candidates.get(name) in run.models else ""

    def _offer(self) -> None:
        names, best = list(self.models), self.recommended
        is_own = self.model.value in names and self.model.value != self._offered
        focused = self.store.focused
        self._offered = best if best in names else focused if focused in names else names[0]
        if (
            (answer := self.store.answer)
            and best
            and answer.instead_of == best
            and answer.name in names
        ):
            self._offered = answer.name
        self.model.param.update(
            options={name + (" (recommended)" if name == best else ""): name for name in names},
            value=self.model.value if is_own else self._offered,
        )

    def is_by_chosen_model(self, name: str, settings: str | None) -> bool:
        """Whether a result with this record of its model is by the chosen one, as that is now."""
        model = self.models.get(name)
        if model is None or name != self.model.value:
            return False
        return settings in (None, settings_json(model))

    def texts(self, times: Array) -> list[str]:
        """The first and the last time."""
        return list(map(str, readable_times(format_times(times[[0, -1]], self.units.step))))

    def fitter(self, models: tuple[Model, ...]) -> Callable[[], list[Fit]]:
        """A function for a thread that gives the fits, and shares new ones with the other pages."""
        fit_of = self.store.fitter()
        return lambda: [fit_of(model) for model in models]

    def run_controls(self, label: str, action: Callable[[], None]) -> pn.Column:
        """The main button; and while the task runs, its progress and Cancel."""
        wide = {"sizing_mode": "stretch_width"}
        start = button(label, action, variant="contained", **wide)
        return pn.Column(start, self.progress(self.task), **wide)

    def export(
        self, name: str, write: Callable[[Path, Progress], Any], downloads: pn.Column
    ) -> None:
        """Write a file as the task, and put a button to save it on the `downloads`."""

        def work(report: Progress) -> bytes:
            with tempfile.TemporaryDirectory() as folder:
                write(path := Path(folder) / name, report)
                return path.read_bytes()

        def done(content: bytes) -> None:
            size = f"{max(len(content) / 1e6, 0.1):,.1f} MB"
            downloads.objects = [download(f"Save {name} ({size})", name, lambda: content)]

        downloads.objects = []
        self.task.start(f"Writing {name}", work, done)

    def close(self) -> None:
        super().close()
        if self.suits(self.data):
            self.task.cancel()
