"""The store: one tab's data, selection, models and results."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import numpy as np
import param
import xarray as xr

from dashboard.state.background import Background
from dashboard.state.files import Files
from dashboard.state.restoring import restored
from dashboard.state.run import Plan, Run, start
from dashboard.state.saver import SaveState
from dashboard.state.task import Task
from engine import Fit, Model, SampleVariogram, sample_variogram
from engine.analysis.answer import Answer
from engine.covariance.empirical.variogram import Bins
from engine.data.edits import Edit
from engine.data.units import Units
from engine.errors import FitError, InputError, explain, listing
from engine.explore.patterns import Baseline
from engine.io.examples import EXAMPLES
from engine.io.sources import Source
from engine.models.kriging.model import Kriging
from engine.models.kriging.presets import SumMetricKriging
from engine.study.study import Estimates, Story, Study

FIRST_EXAMPLE = "de-pm10"


@dataclass(frozen=True, eq=False)
class Notice:
    """A sentence for the top of the page, and the answers that the user can give to it."""

    text: str
    kind: str = "error"
    answers: Mapping[str, Callable[[], None]] = field(default_factory=dict)


@cache
def example(name: str) -> Files:
    """A bundled example. Data sets are never changed in place, so all tabs share one copy."""
    return Files(EXAMPLES[name].title, (name,)).read()


def opened(files: Files) -> dict[str, Any]:
    """The arguments of :meth:`Store.show` for files that were read, with a study's work if any."""
    study = files.study
    data = files.data if study is None else study.data
    assert data is not None
    work = {} if study is None else {**restored(study), "run_lineage": files.lineage}
    sample = work.get("bins", Bins()).sample(data)
    return {"data": data, "sample": sample, "files": files, "draft": files, **work}


class Store(param.Parameterized):
    """Values are replaced, never changed in place, so that watchers see every change."""

    files: Files = param.Parameter(doc="What the data were read from.")
    draft: Files = param.Parameter(doc="The files last opened, even if they could not be read.")
    edits: tuple[Edit, ...] = param.Parameter(())
    data: xr.Dataset = param.Parameter(doc="The files' data after the edits.")
    baseline: Baseline | None = param.Parameter(doc="What the Explore pages subtract.")
    sites: tuple[int, ...] = param.Parameter((), doc="The selected sites' indices.")
    time: int = param.Integer(0, doc="The selected time's index.")
    bins: Bins = param.Parameter(Bins())
    sample: SampleVariogram = param.Parameter(doc="The variogram of the data, in these bins.")
    working: Kriging = param.Parameter(SumMetricKriging(), doc="The Variogram pages' model.")
    candidates: dict[str, Model] = param.Parameter({})
    ticked: tuple[str, ...] = param.Parameter((), doc="The candidates to validate.")
    fits: dict[Model, Fit | str] = param.Parameter({}, doc="A fit, or why there is none.")
    estimates: dict[Model, Estimates] = param.Parameter({}, doc="Those that a study brought.")
    page: str = param.String("Overview", doc="The title of the page in view.")
    focus: str = param.String(doc="The candidate that pages about one model show.")
    basis_name: str = param.String(doc="The candidate that the Basis pages work on.")
    exponentiate: bool = param.Boolean(doc="Whether those pages undo a logarithm.")
    plan: Plan = param.Parameter(Plan())
    run: Run | None = param.Parameter()
    run_lineage: object = param.Parameter(doc="That of the files whose data were validated.")
    score: str | None = param.Parameter(doc="What the verdict ranks by; None is automatic.")
    shown: str = param.String(doc="The validated model that plots show; by default the leader.")
    picked: tuple[int, ...] = param.Parameter((), doc="The marked rows of the held-out values.")
    limit: float | None = param.Parameter(doc="The value whose exceedance matters.")
    surface: xr.Dataset | None = param.Parameter(doc="The map that the presentation shows.")
    answer: Answer | None = param.Parameter(doc="The predictions behind that map, if at hand.")
    presented: Answer | None = param.Parameter(doc="One that was made only for the presentation.")
    covariates: tuple[Source, ...] = param.Parameter((), doc="Files of covariates for maps.")
    is_analysing: bool = param.Boolean(doc="Whether the run is to end in an answer.")
    story: Story = param.Parameter(Story(), doc="Its `score` and `limit` are those above.")
    notice: Notice | None = param.Parameter()
    saved: SaveState = param.Parameter(SaveState(), doc="How far the autosave has come.")
    restoring: bool = param.Boolean(doc="Whether autosaved work is on its way.")

    def __init__(self, files: Files | None = None) -> None:
        super().__init__()
        self.background = Background()
        self.task = Task(self.background)
        self._colour_places: dict[str, int] = {}
        self.param.watch(self._count_exceedances, "limit")
        self.show(**opened(files or example(FIRST_EXAMPLE)))

    def show(self, data: xr.Dataset, sample: SampleVariogram, **others: Any) -> None:
        """Switch to other data. Results of the earlier data stay, and are stale."""
        self.cancel()
        self.background.drop("bins")
        fullest = int(np.argmax(data["value"].notnull().sum("site").values))
        changes: dict[str, Any] = {
            "sites": (),
            "picked": (),
            "surface": None,
            "answer": None,
            "presented": None,
            "is_analysing": False,
            "limit": self.limit if self._is_same_variable(data) else None,
            "time": fullest,
            "bins": Bins(),
            "fits": {},
            "estimates": {},
            "notice": None,
            "baseline": None,
        }
        needed = [*self.working.covariates, self.working.altitude, self.working.offset]
        if any(name not in data for name in filter(None, needed)):
            changes["working"] = type(self.working)()
        if self.plan.scheme.name == "own" and self.plan.scheme.groups not in data:
            changes["plan"] = Plan()
        if "files" in others and self.files and others["files"].lineage is not self.files.lineage:
            changes |= {"covariates": (), "story": self.story.replace(headline="")}
        if "candidates" in others:
            self._colour_places = {name: at for at, name in enumerate(others["candidates"])}
        self.param.update(data=data, sample=sample, **{**changes, **others})

    def _is_same_variable(self, data: xr.Dataset) -> bool:
        return self.data is not None and Units.of(self.data).value == Units.of(data).value

    def adopt(self, answer: Answer) -> None:
        """Make an answer's map the presentation's."""
        if answer.data is self.data:
            self.param.update(answer=answer)
            self._count_exceedances()

    def _count_exceedances(self, *_: Any) -> None:
        answer, limit = self.answer, self.limit

        def keep(surface: xr.Dataset) -> None:
            if self.answer is answer:
                self.surface = surface

        if answer is not None:
            self.background.run("surface", lambda: answer.surface(limit), keep, self.complain)

    def go(self, page: str, **others: Any) -> None:
        """Turn to a page."""
        self.param.update(page=page, **others)

    def complain(self, error: Exception) -> None:
        """Say what went wrong, and leave all else as it is."""
        self.notice = Notice(explain(error))

    def select(self, sites: Iterable[int]) -> None:
        """Select sites by their indices."""
        if (chosen := tuple(sorted({int(site) for site in sites}))) != self.sites:
            self.param.update(sites=chosen, picked=())

    def set_bins(self, bins: Bins) -> None:
        """Compute the variogram in other bins."""
        data = self.data
        self.background.run(
            "bins",
            lambda: sample_variogram(data, **dict(bins)),
            lambda sample: self.param.update(bins=bins, sample=sample, notice=None),
            self.complain,
        )

    def add(self, model: Model) -> str:
        """Add a candidate, ticked and under a free name, which is returned."""
        wanted = name = model.name or model.title
        number = 1
        while name in self.candidates:
            number += 1
            name = f"{wanted} {number}"
        self.colour_place(name)
        candidates = {**self.candidates, name: model.replace(name=name)}
        self.param.update(candidates=candidates, ticked=(*self.ticked, name))
        return name

    def change(self, name: str, model: Model) -> None:
        """Give a candidate other settings, and perhaps another name."""
        label = model.name or name
        if label != name and label in self.candidates:
            raise InputError(f"Another candidate is called {listing([label])}.")
        self._colour_places[label] = self.colour_place(name)
        model = model.replace(name=label)
        self.param.update(
            candidates=dict(
                (label, model) if entry[0] == name else entry for entry in self.candidates.items()
            ),
            ticked=tuple(label if other == name else other for other in self.ticked),
        )

    def remove(self, name: str) -> None:
        """Drop a candidate."""
        self.param.update(
            candidates={other: model for other, model in self.candidates.items() if other != name},
            ticked=tuple(other for other in self.ticked if other != name),
        )

    def colour_place(self, name: str) -> int:
        """A model's place in the palette, which it keeps as others come and go."""
        return self._colour_places.setdefault(name, len(set(self._colour_places.values())))

    @property
    def focused(self) -> str:
        """The candidate in focus, or else the first; "" if there is none."""
        return self.focus if self.focus in self.candidates else next(iter(self.candidates), "")

    def fit_of(self, model: Model) -> Fit | str | None:
        """The model's fit, tuned for the plan's question; or why there is none; or None as yet."""
        return self.fits.get(model.aimed_at(self.plan.scheme))

    def estimates_of(self, model: Model) -> Estimates | str | None:
        """As :meth:`fit_of`, for what can be shown without the means to predict."""
        fit = self.fit_of(model)
        if isinstance(fit, Fit):
            return Estimates.of(fit)
        return fit or self.estimates.get(model.aimed_at(self.plan.scheme))

    def request_fit(self, model: Model, key: object, delay: float = 0.0) -> None:
        """Have `fits` gain the model's fit. A newer request with the same `key` replaces this."""
        data, model = self.data, model.aimed_at(self.plan.scheme)

        keep = partial(self._keep_fit, data, model)
        if model not in self.fits:
            self.background.run(
                ("fit", key),
                lambda: model.fit(data),
                keep,
                lambda error: keep(explain(error)),
                delay,
            )

    def fitter(self) -> Callable[[Model], Fit]:
        """A function for a thread that gives a model's fit, and shares a new one with the pages."""
        data, scheme = self.data, self.plan.scheme

        def fit_of(model: Model) -> Fit:
            model = model.aimed_at(scheme)
            known = self.fits.get(model) if self.data is data else None
            if isinstance(known, str):
                raise FitError(known)
            if known is not None:
                return known
            fit = model.fit(data)
            self.background.post(lambda: self._keep_fit(data, model, fit))
            return fit

        return fit_of

    def _keep_fit(self, data: xr.Dataset, model: Model, outcome: Fit | str) -> None:
        if self.data is data:
            recent = list(self.fits.items())[-(len(self.candidates) + 20) :]
            self.fits = {**dict(recent), model: outcome}

    @property
    def chosen(self) -> tuple[Model, ...]:
        """The ticked candidates."""
        return tuple(model for name, model in self.candidates.items() if name in self.ticked)

    @property
    def run_is_stale(self) -> bool:
        """Whether the data, the ticked models or the plan differ from those of the results."""
        run = self.run
        return run is not None and (
            run.data is not self.data or run.models != self.chosen or run.plan != self.plan
        )

    def study(self) -> Study:
        """The work so far. Results from before a change to the data are set apart as stale."""
        found = {name: self.estimates_of(model) for name, model in self.candidates.items()}
        run, files = self.run, self.files
        is_current = run is not None and run.data is self.data
        is_stale = not is_current and self.run_lineage is files.lineage
        earlier = files.study.exclusions if files.study and not files.study.edits else ()
        return Study(
            data=self.data,
            source=files.title,
            exclusions=(*earlier, *map(str, self.edits)),
            models=self.candidates,
            estimates={name: own for name, own in found.items() if isinstance(own, Estimates)},
            validation=run.validation if run is not None and is_current else None,
            surface=self.surface,
            story=self.story.asking_for(self.score).replace(limit=self.limit),
            original=files.data if self.edits else None,
            edits=self.edits,
            origin=files.origin,
            ticked=self.ticked,
            scheme=self.plan.scheme,
            refit=self.plan.refit,
            bins=self.bins,
            variogram_model=self.working,
            stale=run.validation if run is not None and is_stale else None,
        )

    def validate(self, then: Callable[[], None] | None = None) -> None:
        """Cross-validate the ticked candidates, and `then` go on if the run is complete."""

        def update(snapshot: Run) -> None:
            if self.run is not None and snapshot.cancel is self.run.cancel:
                self.run = snapshot
                if not snapshot.running:
                    self.is_analysing = False
                    if then is not None and snapshot.validation.complete:
                        then()

        try:
            if not self.chosen:
                raise InputError("Tick at least one model, then press Run.")
            run = start(self.data, self.chosen, self.plan, self.background, update, self.run)
        except InputError as error:
            self.complain(error)
        else:
            self.cancel()
            changes = {"notice": None, "picked": (), "is_analysing": then is not None}
            self.param.update(run=run, run_lineage=self.files.lineage, **changes)

    def cancel(self) -> None:
        """Stop the run and any answer, and keep the folds that were finished."""
        self.task.cancel()
        if self.run is not None:
            self.run.cancel.set()
