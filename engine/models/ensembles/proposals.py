"""What the automatic search tries: first one model of each kind, then changes to the best."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from engine.data.dataset import step_of, values_of
from engine.data.points import Frame
from engine.data.transforms import Transform
from engine.folds.scheme import Scheme
from engine.geography.elevation import with_elevation
from engine.models.basis.model import BasisModel
from engine.models.contract import Model
from engine.models.ensembles.blend import is_amount
from engine.models.ensembles.contest import Contest
from engine.models.glm.model import Gam
from engine.models.kernels.model import InverseDistance, Kernel
from engine.models.kriging import presets
from engine.models.kriging.model import Kriging
from engine.models.regression.by_site import SiteRegression
from engine.models.regression.model import Mean, Regression
from engine.models.state_space.model import StateSpace
from engine.numerics.arrays import Floats
from engine.trend.terms import Harmonics, Linear, Term

MAX_COVARIATES = 3
# Bounds on the work of one fit: the cubes of the sites in each pattern of gaps, summed; the sites;
# and the pairs of simultaneous values.
_MAX_BASIS_WORK, _MAX_BASIS_SITES, _MAX_REML_PAIRS = 10_000_000, 80, 500_000
# So many other sites at a target's time tell all that a trend in time could.
_WELL_WATCHED = 5
# The least share of a covariate's variance that the others must leave unexplained.
_LEAST_NEW = 1e-3
_TRANSFORMS = {"square root": Transform(kind="sqrt"), "logarithm": Transform(kind="log")}


@dataclass(frozen=True)
class Change:
    """Settings to replace, and the words that they add to a model's name."""

    words: str
    settings: dict[str, Any]

    def applied_to(self, model: Model) -> Model:
        """Covariates add to those of the model."""
        settings = dict(self.settings)
        if more := settings.get("covariates"):
            settings["covariates"] = (*getattr(model, "covariates", ()), *more)
        return model.replace(**settings, name=f"{model.name or model.title} + {self.words}")


@dataclass(frozen=True)
class Proposals:
    """`covariates` are ranked, and `leading` are those that are tried one by one. Forecasts use
    none that changes over time, except in the `terms` that take it a horizon earlier. The
    `transforms` are for amounts, of which only a few stray readings may be negative.
    """

    data: xr.Dataset
    scheme: Scheme
    covariates: tuple[str, ...]
    leading: tuple[str, ...]
    terms: tuple[Term, ...]
    transforms: tuple[Change, ...]

    @classmethod
    def of(cls, contest: Contest, names: Sequence[str], most: int) -> "Proposals":
        """For the covariates in `names`, of which up to `most` lead."""
        data, scheme = with_elevation(contest.data), contest.scheme
        ranked = _ranked(data, names)
        lagged = [n for n in ranked if scheme.name == "forecast" and "time" in data[n].dims]
        terms: list[Term] = [Linear(of=name, lag=_horizon(contest)) for name in lagged[:most]]
        year = step_of(data).per_year
        if year >= 4 and np.ptp(Frame.of(data).steps(data)) >= 2 * year:
            terms.append(Harmonics())
        values = values_of(contest.whole)
        transforms = tuple(
            Change(words, {"transform": way.kind, "shift": way.shift_needed(values) or 0.0})
            for words, way in _TRANSFORMS.items()
            if is_amount(values)
        )
        kept = tuple(name for name in ranked if name not in lagged)
        return cls(data, scheme, kept, kept[:most], tuple(terms), transforms)

    def first(self) -> Iterator[Model]:
        """The likeliest winners come first, in case time runs out."""
        changing = [name for name in self.leading if "time" in self.data[name].dims]
        shared = {"covariates": self.covariates, "terms": self.terms}
        yield from (presets.SumMetricKriging(), presets.SpatialKriging(), InverseDistance())
        yield StateSpace.from_settings({"covariates": (), "terms": self.terms})
        for persistence in (True, False) if self.scheme.question != "place" else ():
            name = "Regression by site" + (" + persistence" if persistence else "")
            yield SiteRegression.from_settings(
                {**shared, "covariates": changing, "persistence": persistence, "name": name}
            )
        yield from (
            presets.ProductSumKriging(),
            presets.SeparableKriging(),
            presets.MetricKriging(),
        )
        yield from (presets.GneitingKriging(), Kernel(), Mean())
        yield from (Regression.from_settings(shared), Gam(covariates=self.leading))
        patterns = np.unique(np.isfinite(values_of(self.data)), axis=0)
        is_small = patterns.shape[1] <= _MAX_BASIS_SITES
        is_quick = is_small and np.sum(patterns.sum(axis=1) ** 3) <= _MAX_BASIS_WORK
        if is_quick and self.scheme.name != "forecast":
            yield BasisModel(starts=1)
        # Last, or models that have yet to be given covariates would be dropped for lack of them.
        if self.covariates:
            names = " + ".join(self.covariates) if len(self.covariates) <= 2 else "covariates"
            yield StateSpace.from_settings({**shared, "name": f"{StateSpace.title} + {names}"})

    def shared_changes(self, model: Model) -> Iterator[list[Change]]:
        """Covariates and transforms: what helps one model is likely to help the next.

        Each list holds alternatives, of which the search keeps at most one.
        """
        if not isinstance(model, Kriging | StateSpace):
            return
        for name in (name for name in self.leading if name not in (model.covariates or ())):
            is_by_time = self.data[name].dims == ("time",)
            # A target's neighbours may all have one category, or one time.
            is_global = isinstance(model, Kriging) and (is_by_time or _is_text(self.data, name))
            if self._needs_time or not is_by_time:
                trend = {"trend": "global"} if is_global else {}
                yield [Change(name, {"covariates": (name,), **trend})]
        if self.transforms:
            yield list(self.transforms)

    def own_changes(self, model: Model) -> Iterator[list[Change]]:
        """The same for what only this kind of model has."""
        by_site = [name for name in self.leading if self.data[name].dims == ("site",)]
        if isinstance(model, BasisModel) and by_site:
            yield [Change(" + ".join(by_site), {"field": model.field.replace(covariates=by_site)})]
        if isinstance(model, StateSpace) and self.scheme.question != "place":
            yield [Change("4 series", {"dimension": 4})]
        if isinstance(model, Kriging):
            yield from self._for_kriging(model, [n for n in by_site if not _is_text(self.data, n)])

    def _for_kriging(self, model: Kriging, heights: list[str]) -> Iterator[list[Change]]:
        pairs = np.sum(np.isfinite(values_of(self.data)).sum(axis=1) ** 2.0)
        is_exact = isinstance(model, presets.SpatialKriging) and pairs <= _MAX_REML_PAIRS
        likelihood = {name: "exponential" for name, _ in model if name.endswith("_shape")}
        likelihood["estimator"] = "reml" if is_exact else "pairwise"
        plain = [Change("REML" if is_exact else "pairwise fit", likelihood)]
        axis = [Change(f"{n} as an axis", {**likelihood, "altitude": n}) for n in heights[:1]]
        # An axis of scale 0 is the plain fit, so the slow space-time fit is made only once.
        yield [*plain, *axis] if isinstance(model, presets.SpatialKriging) else axis or plain
        if self.terms and self._needs_time:
            yield [Change("trend in time", {"terms": self.terms})]
        if self.scheme.question != "place":
            own = SiteRegression.from_settings({"covariates": (), "terms": self.terms})
            yield [Change("sites' own trends", {"trend_model": own, "terms": (), "covariates": ()})]

    @property
    def _needs_time(self) -> bool:
        sites = np.isfinite(values_of(self.data)).sum(axis=1)
        return self.scheme.question != "place" or sites[sites > 0].mean() <= _WELL_WATCHED


def kind_of(model: Model) -> type[Model] | None:
    """The kind of a model that can be refined. All space-time kriging is of one kind."""
    kinds = (presets.SpatialKriging, Kriging, StateSpace, BasisModel)
    return next((kind for kind in kinds if isinstance(model, kind)), None)


def _is_text(data: xr.Dataset, name: str) -> bool:
    return data[name].dtype.kind not in "iufb"


def _ranked(data: xr.Dataset, names: Sequence[str]) -> list[str]:
    """Forward selection: next is the covariate whose part that the earlier ones do not explain
    correlates best with the values. One that has no such part is left out.
    """
    pairs = {name: _paired(data, name) for name in names}
    ranked = []
    while pairs := {name: p for name, p in pairs.items() if p[1] @ p[1] > _LEAST_NEW}:
        gains = {name: (y @ x) ** 2 / (x @ x) for name, (y, x) in pairs.items()}
        ranked.append(max(gains, key=gains.__getitem__))
        last = pairs.pop(ranked[-1])[1]
        pairs = {name: (y, x - last * (x @ last) / (last @ last)) for name, (y, x) in pairs.items()}
    return ranked


def _paired(data: xr.Dataset, name: str) -> tuple[Floats, Floats]:
    """The values and a covariate's entries, each centred and of length 1.

    A site covariate is paired with differences within times, so that unequal periods do not
    confound it. A category stands for the mean of its values.
    """
    values = data["value"]
    if data[name].dims == ("site",):
        values = values - values.fillna(0).sum("site") / values.count("site").clip(1)
    values, entries = xr.broadcast(values, data[name])
    table = pd.DataFrame({"value": values.values.ravel(), "entry": entries.values.ravel()})
    table = table.dropna(subset="value")
    if _is_text(data, name):
        table["entry"] = table.groupby("entry")["value"].transform("mean")
    table = table.astype(float).replace([np.inf, -np.inf], np.nan)
    centred = np.nan_to_num((table - table.mean()).to_numpy().T)
    y, x = (column / (np.linalg.norm(column) or 1) for column in centred)
    return y, x


def _horizon(contest: Contest) -> int:
    """The most steps by which a target lies ahead of its round's data."""
    frame = Frame.of(contest.data)
    ahead = (
        frame.steps(one.targets)[one.cells.any(axis=1)].max() - frame.steps(one.training).max()
        for one in contest.rounds
    )
    return contest.scheme.horizon or max(int(np.ceil(max(ahead))), 1)
