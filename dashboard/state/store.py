"""The store: one tab's data, selection, models and results."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import numpy as np
import param
import xarray as xr

from dashboard.control_names import name_controls
from dashboard.state.background import Background, WorkQueue
from dashboard.state.files import Files
from dashboard.state.restoring import default_variogram_model, restored_fields
from dashboard.state.run import Run, ValidationPlan, start_run
from dashboard.state.saver import SaveState
from dashboard.state.task import Task
from dashboard.state.typed import typed
from engine import Fit, Model, NetworkDesign, SampleVariogram, sample_variogram
from engine.analysis.answer import Answer
from engine.covariance.empirical.variogram import Bins
from engine.data.dataset import is_survey
from engine.data.edits import Edit
from engine.data.units import Units
from engine.errors import FitError, InputError, explain, listing
from engine.explore.patterns import Baseline
from engine.folds.making import default_scheme
from engine.folds.scheme import SURVEY_SCHEMES, Scheme
from engine.io.examples import EXAMPLES
from engine.io.sources import Source
from engine.models.demands import admitted_fit
from engine.models.kriging.model import Kriging
from engine.models.kriging.presets import SumMetricKriging
from engine.study.search_result import SearchResult
from engine.study.study import Estimates, Story, Study

FIRST_EXAMPLE = "de-pm10"


@dataclass(frozen=True, eq=False)
class Notice:
    """A message for the top of the page, with a button for each of its `answers`."""

    text: str
    kind: str = "error"
    answers: Mapping[str, Callable[[], None]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "text", name_controls(self.text))


@cache
def load_example(name: str) -> Files:
    """A bundled example. Data sets are never changed in place, so all tabs share one copy."""
    return Files(EXAMPLES[name].title, (name,)).read()


def fields_for_files(files: Files) -> dict[str, Any]:
    """The arguments of `Store.set_data` for files that were read, with a study's work if any."""
    study = files.study
    data = files.data if study is None else study.data
    assert data is not None
    work = {} if study is None else {**restored_fields(study), "run_lineage": files.lineage}
    sample = work.get("bins", Bins()).sample(data)
    return {"data": data, "sample": sample, "files": files, "latest_files": files, **work}


class Store(param.Parameterized):
    """The state of one tab, which every page reads and sets.

    Values are replaced, never changed in place, so that watchers see every change.
    """

    files: Files = typed(param.Parameter(doc="What the data were read from."))
    latest_files: Files = typed(
        param.Parameter(doc="The files last opened, even if they could not be read.")
    )
    pending_options: dict[str, Any] = typed(
        param.Parameter({}, doc="Changes of reading options that have yet to be read.")
    )
    edits: tuple[Edit, ...] = typed(param.Parameter(()))
    data: xr.Dataset = typed(param.Parameter(doc="The files' data after the edits."))
    baseline: Baseline | None = typed(param.Parameter(doc="What the Explore pages subtract."))
    sites: tuple[int, ...] = typed(param.Parameter((), doc="The selected sites' indices."))
    time: int = typed(param.Integer(0, doc="The selected time's index."))
    bins: Bins = typed(param.Parameter(Bins()))
    sample: SampleVariogram = typed(
        param.Parameter(doc="The variogram of the data, in these bins.")
    )
    variogram_model: Kriging = typed(
        param.Parameter(SumMetricKriging(), doc="The Variogram pages' model.")
    )
    candidates: dict[str, Model] = typed(param.Parameter({}))
    ticked: tuple[str, ...] = typed(param.Parameter((), doc="The candidates to validate."))
    fits: dict[Model, Fit | str] = typed(param.Parameter({}, doc="A fit, or why there is none."))
    estimates: dict[Model, Estimates] = typed(
        param.Parameter({}, doc="The estimates that an opened study holds.")
    )
    search: SearchResult | None = typed(
        param.Parameter(doc="What the latest search on these data tried and chose.")
    )
    design: NetworkDesign | None = typed(param.Parameter(doc="The latest network design."))
    page: str = typed(param.String("Overview", doc="The title of the page in view."))
    focus: str = typed(param.String(doc="The candidate that pages about one model show."))
    exponentiate: bool = typed(param.Boolean(doc="Whether the Basis pages undo a logarithm."))
    plan: ValidationPlan = typed(param.Parameter(ValidationPlan()))
    run: Run | None = typed(param.Parameter())
    run_lineage: object = typed(
        param.Parameter(doc="The lineage of the files whose data were validated.")
    )
    score: str | None = typed(param.Parameter(doc="What the verdict ranks by; None is automatic."))
    plotted_model: str = typed(
        param.String(doc="The validated model that plots show; by default the leader.")
    )
    marked_rows: tuple[int, ...] = typed(
        param.Parameter((), doc="The marked rows of the held-out values.")
    )
    limit: float | None = typed(param.Parameter(doc="The value whose exceedance matters."))
    surface: xr.Dataset | None = typed(param.Parameter(doc="The map that the presentation shows."))
    answer: Answer | None = typed(
        param.Parameter(doc="The predictions behind that map, if at hand.")
    )
    report_answer: Answer | None = typed(
        param.Parameter(doc="An answer that was made only for the report.")
    )
    areas: xr.Dataset | None = typed(param.Parameter(doc="The latest averages over areas."))
    change: xr.Dataset | None = typed(param.Parameter(doc="The latest change between periods."))
    area_file: Source | None = typed(param.Parameter(doc="The polygons to average over."))
    weight_file: Source | None = typed(param.Parameter(doc="A grid of weights within those."))
    covariates: tuple[Source, ...] = typed(param.Parameter((), doc="Files of covariates for maps."))
    is_analysing: bool = typed(param.Boolean(doc="Whether the run is to end in an answer."))
    story: Story = typed(
        param.Parameter(
            Story(), doc="The report's own text. The store's `score` and `limit` override its own."
        )
    )
    notice: Notice | None = typed(param.Parameter())
    save_state: SaveState = typed(param.Parameter(SaveState(), doc="The status of the autosave."))
    restoring: bool = typed(param.Boolean(doc="Whether autosaved work is on its way."))
    save_wanted: bool = typed(param.Event(doc="Asks for an autosave even of unchanged work."))

    def __init__(self, files: Files | None = None) -> None:
        super().__init__()
        self.background = Background()
        self.task = Task(self.background)
        # Each change to the data starts from the outcome of the one before.
        self.data_changes = WorkQueue(self.background)
        self._colour_indices: dict[str, int] = {}
        self.param.watch(self._count_exceedances, "limit")
        self.param.watch(self._keep_search, "fits")
        self.set_data(**fields_for_files(files or load_example(FIRST_EXAMPLE)))

    def set_data(self, data: xr.Dataset, sample: SampleVariogram, **values: Any) -> None:
        """Switch to other data, and set any other fields to `values`.

        Results of the earlier data stay, and count as stale.
        """
        self.cancel()
        self.background.drop("bins")
        best_covered_time = int(np.argmax(data["value"].notnull().sum("site").values))
        changes: dict[str, Any] = {
            "sites": (),
            "marked_rows": (),
            "surface": None,
            "areas": None,
            "change": None,
            "answer": None,
            "report_answer": None,
            "is_analysing": False,
            "limit": self.limit if self._is_same_variable(data) else None,
            "time": best_covered_time,
            "bins": Bins(),
            "fits": {},
            "estimates": {},
            "search": None,
            "design": None,
            "notice": None,
            "baseline": None,
        }
        needed = [
            *self.variogram_model.covariates,
            self.variogram_model.altitude,
            self.variogram_model.offset,
        ]
        if any(name not in data for name in filter(None, needed)):
            changes["variogram_model"] = type(self.variogram_model)()
        if self.plan.scheme.name == "own" and self.plan.scheme.groups not in data:
            changes["plan"] = ValidationPlan()
        changes |= self._settings_that_suit(data, changes.get("plan", self.plan))
        if "files" in values and self.files and values["files"].lineage is not self.files.lineage:
            changes |= {"covariates": (), "story": self.story.replace(headline="")}
        if "candidates" in values:
            self._colour_indices = {name: index for index, name in enumerate(values["candidates"])}
        self.param.update(data=data, sample=sample, **{**changes, **values})

    def _settings_that_suit(self, data: xr.Dataset, plan: ValidationPlan) -> dict[str, Any]:
        """The settings to change on going to a survey, or from one to data in time."""
        changes: dict[str, Any] = {}
        if is_survey(data) != (self.data is not None and is_survey(self.data)):
            changes["variogram_model"] = default_variogram_model(data)
        if is_survey(data):
            is_kept = plan.scheme.name in SURVEY_SCHEMES and plan.scheme != Scheme()
            changes["plan"] = plan if is_kept else plan.replace(scheme=default_scheme(data))
            changes["ticked"] = tuple(n for n in self.ticked if self.candidates[n].suits(data))
        return changes

    def _is_same_variable(self, data: xr.Dataset) -> bool:
        return self.data is not None and Units.of(self.data).value == Units.of(data).value

    def set_answer(self, answer: Answer) -> None:
        """Keep an answer for the current data, and make its map the one that the report shows."""
        if answer.data is self.data:
            self.param.update(answer=answer)
            self._count_exceedances()

    def _keep_search(self, event: param.parameterized.Event) -> None:
        for model, fit in event.new.items():
            if isinstance(fit, Fit) and event.old.get(model) is not fit:
                self.search = SearchResult.of(fit) or self.search

    def _count_exceedances(self, *_: Any) -> None:
        answer, limit = self.answer, self.limit

        def keep(surface: xr.Dataset) -> None:
            if self.answer is answer:
                self.surface = surface

        if answer is not None:
            self.background.run("surface", lambda: answer.surface(limit), keep, self.show_error)

    def go_to_page(self, page: str, **values: Any) -> None:
        """Open the page with this title, and set any other fields to `values`."""
        self.param.update(page=page, **values)

    def show_error(self, error: Exception) -> None:
        """Show an error as the notice, and leave everything else as it is."""
        self.notice = Notice(explain(error))

    def select(self, sites: Iterable[int]) -> None:
        """Select sites by their indices."""
        if (chosen := tuple(sorted({int(site) for site in sites}))) != self.sites:
            self.param.update(sites=chosen, marked_rows=())

    def set_bins(self, bins: Bins) -> None:
        """Compute the variogram in other bins."""
        data = self.data
        self.background.run(
            "bins",
            lambda: sample_variogram(data, **dict(bins)),
            lambda sample: self.param.update(bins=bins, sample=sample, notice=None),
            self.show_error,
        )

    def add(self, model: Model) -> str:
        """Add a candidate, ticked and under a free name, which is returned."""
        wanted = name = model.name or model.title
        number = 1
        while name in self.candidates:
            number += 1
            name = f"{wanted} {number}"
        self.colour_index(name)
        candidates = {**self.candidates, name: model.replace(name=name)}
        self.param.update(candidates=candidates, ticked=(*self.ticked, name))
        return name

    def update_candidate(self, name: str, model: Model) -> None:
        """Give a candidate other settings, and perhaps another name."""
        label = model.name or name
        if label != name and label in self.candidates:
            raise InputError(f"Another candidate is called {listing([label])}.")
        self._colour_indices[label] = self.colour_index(name)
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

    def colour_index(self, name: str) -> int:
        """A model's index in the palette, which it keeps as others come and go."""
        return self._colour_indices.setdefault(name, len(set(self._colour_indices.values())))

    @property
    def focused(self) -> str:
        """The candidate in focus, or else the first; "" if there is none."""
        return self.focus if self.focus in self.candidates else next(iter(self.candidates), "")

    def fit_of(self, model: Model) -> Fit | str | None:
        """The model's fit, tuned for the plan's question; or why there is none; or None as yet."""
        return self.fits.get(model.aimed_at(self.plan.scheme))

    def estimates_of(self, model: Model) -> Estimates | str | None:
        """Like `fit_of`, but only the estimates, which an opened study has without a fit."""
        fit = self.fit_of(model)
        if isinstance(fit, Fit):
            return Estimates.of(fit)
        return fit or self.estimates.get(model.aimed_at(self.plan.scheme))

    def request_fit(self, model: Model, key: object, delay: float = 0.0) -> None:
        """Fit a model in the background and add it to `fits`.

        A newer request with the same `key` supersedes this one. `delay` is in seconds.
        """
        data, model = self.data, model.aimed_at(self.plan.scheme)

        keep = partial(self._keep_fit, data, model)
        if model not in self.fits:
            self.background.run(
                ("fit", key),
                lambda: admitted_fit(model, data),
                keep,
                lambda error: keep(name_controls(explain(error))),
                delay,
            )

    def fitter(self) -> Callable[[Model], Fit]:
        """A function for a thread that gives a model's fit, and shares a new one with the pages."""
        data, scheme = self.data, self.plan.scheme

        def fit_of(model: Model) -> Fit:
            model = model.aimed_at(scheme)
            cached = self.fits.get(model) if self.data is data else None
            if isinstance(cached, str):
                raise FitError(cached)
            if cached is not None:
                return cached
            fit = admitted_fit(model, data)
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
        estimates = {name: self.estimates_of(model) for name, model in self.candidates.items()}
        run, files = self.run, self.files
        is_current = run is not None and run.data is self.data
        is_stale = not is_current and self.run_lineage is files.lineage
        earlier = files.study.exclusions if files.study and not files.study.edits else ()
        return Study(
            data=self.data,
            source=files.title,
            exclusions=(*earlier, *map(str, self.edits)),
            models=self.candidates,
            estimates={
                name: estimate
                for name, estimate in estimates.items()
                if isinstance(estimate, Estimates)
            },
            validation=run.validation if run is not None and is_current else None,
            surface=self.surface,
            areas=self.areas,
            change=self.change,
            story=self.story.asking_for(self.score).replace(limit=self.limit),
            original=files.data if self.edits else None,
            edits=self.edits,
            origin=files.origin,
            ticked=self.ticked,
            scheme=self.plan.scheme,
            refit=self.plan.refit,
            bins=self.bins,
            variogram_model=self.variogram_model,
            stale=run.validation if run is not None and is_stale else None,
            search=self.search,
            design=self.design,
        )

    def validate(self, then: Callable[[], None] | None = None) -> None:
        """Cross-validate the ticked candidates, and call `then` if the run completes."""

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
            run = start_run(self.data, self.chosen, self.plan, self.background, update, self.run)
        except InputError as error:
            self.show_error(error)
        else:
            self.cancel()
            changes = {"notice": None, "marked_rows": (), "is_analysing": then is not None}
            self.param.update(run=run, run_lineage=self.files.lineage, **changes)

    def cancel(self) -> None:
        """Stop the run and any answer, and keep the folds that were finished."""
        self.task.cancel()
        self.background.drop(("fit", "search"))
        if self.run is not None:
            self.run.cancel.set()
