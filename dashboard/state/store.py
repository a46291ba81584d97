"""The store: one tab's data, selection, models and results."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import param
import xarray as xr

import engine
from dashboard.state.background import Background
from dashboard.state.files import Files
from dashboard.state.run import Plan, Run, start
from engine import Fit, Model, SampleVariogram
from engine.covariance.sample import Bins
from engine.data.edits import Edit
from engine.data.units import Units
from engine.errors import InputError, explain, listing
from engine.explore.patterns import Baseline
from engine.io.examples import EXAMPLES
from engine.models.kriging.model import Kriging
from engine.models.kriging.presets import SumMetricKriging
from engine.study.study import Estimates, Story, Study

FIRST_EXAMPLE = "de-pm10"
MOST_VARIOGRAM_SITES = 3_000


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


def variogram_of(data: xr.Dataset, **bins: Any) -> SampleVariogram:
    """The sample variogram for display: of a fixed random choice of sites, if there are many."""
    if (count := data.sizes["site"]) > MOST_VARIOGRAM_SITES:
        some = np.random.default_rng(0).choice(count, MOST_VARIOGRAM_SITES, replace=False)
        data = data.isel(site=np.sort(some))
    return engine.sample_variogram(data, **bins)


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
    page: str = param.String("Overview", doc="The title of the page in view.")
    focus: str = param.String(doc="The candidate that pages about one model show.")
    basis_name: str = param.String(doc="The candidate that the Basis pages work on.")
    exponentiate: bool = param.Boolean(doc="Whether those pages undo a logarithm.")
    plan: Plan = param.Parameter(Plan())
    run: Run | None = param.Parameter()
    score: str = param.String("rmse", doc="What the verdict ranks by.")
    shown: str = param.String(doc="The validated model that plots show; by default the leader.")
    picked: tuple[int, ...] = param.Parameter((), doc="The marked rows of the held-out values.")
    limit: float | None = param.Parameter(doc="The value whose exceedance matters.")
    surface: xr.Dataset | None = param.Parameter(doc="The map that the presentation shows.")
    story: Story = param.Parameter(Story(), doc="Its `score` and `limit` are those above.")
    notice: Notice | None = param.Parameter()

    def __init__(self, files: Files | None = None) -> None:
        super().__init__()
        self.background = Background()
        self._colour_places: dict[str, int] = {}
        files = files or example(FIRST_EXAMPLE)
        assert files.data is not None
        self.show(files.data, variogram_of(files.data), files=files, draft=files)

    def show(self, data: xr.Dataset, sample: SampleVariogram, **others: Any) -> None:
        """Switch to other data. Results of the earlier data stay, and are stale."""
        self.cancel()
        self.background.drop("bins")
        fullest = int(np.argmax(data["value"].notnull().sum("site").values))
        changes: dict[str, Any] = {
            "sites": (),
            "picked": (),
            "surface": None,
            "limit": self.limit if self._is_same_variable(data) else None,
            "time": fullest,
            "bins": Bins(),
            "fits": {},
            "notice": None,
            "baseline": None,
        }
        needed = [*self.working.covariates, self.working.altitude, self.working.offset]
        if any(name not in data for name in filter(None, needed)):
            changes["working"] = type(self.working)()
        if self.plan.scheme.name == "own" and self.plan.scheme.groups not in data:
            changes["plan"] = Plan()
        self.param.update(data=data, sample=sample, **{**changes, **others})

    def _is_same_variable(self, data: xr.Dataset) -> bool:
        return self.data is not None and Units.of(self.data).value == Units.of(data).value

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
            lambda: variogram_of(data, **dict(bins)),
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

    def request_fit(self, model: Model, key: object) -> None:
        """Have `fits` gain the model's fit. A newer request with the same `key` replaces this."""
        data, model = self.data, model.aimed_at(self.plan.scheme)

        def keep(outcome: Fit | str) -> None:
            if self.data is data:
                recent = list(self.fits.items())[-(len(self.candidates) + 20) :]
                self.fits = {**dict(recent), model: outcome}

        if model not in self.fits:
            self.background.run(
                ("fit", key), lambda: model.fit(data), keep, lambda error: keep(explain(error))
            )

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
        """The work so far, without any results of other data."""
        fits = {name: self.fit_of(model) for name, model in self.candidates.items()}
        run = self.run
        return Study(
            self.data,
            self.files.title,
            tuple(map(str, self.edits)),
            self.candidates,
            {name: Estimates.of(fit) for name, fit in fits.items() if isinstance(fit, Fit)},
            run.validation if run is not None and run.data is self.data else None,
            self.surface,
            self.story.replace(score=self.score, limit=self.limit),
        )

    def validate(self) -> None:
        """Cross-validate the ticked candidates."""

        def update(snapshot: Run) -> None:
            if self.run is not None and snapshot.cancel is self.run.cancel:
                self.run = snapshot

        try:
            if not self.chosen:
                raise InputError("Tick at least one model, then press Run.")
            run = start(self.data, self.chosen, self.plan, self.background, update, self.run)
        except InputError as error:
            self.complain(error)
        else:
            self.cancel()
            self.param.update(run=run, notice=None, picked=())

    def cancel(self) -> None:
        """Stop the run, and keep the folds that it finished."""
        if self.run is not None:
            self.run.cancel.set()
