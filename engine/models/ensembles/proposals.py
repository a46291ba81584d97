"""What the automatic search tries: first one model of each kind, then changes to the best."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from engine.data.dataset import step_of, values_of
from engine.data.points import Frame
from engine.data.transforms import Transform
from engine.folds.scheme import Scheme
from engine.models.basis.model import BasisModel
from engine.models.contract import Model
from engine.models.glm.model import Gam
from engine.models.kernels.model import InverseDistance, Kernel
from engine.models.kriging import presets
from engine.models.kriging.model import Kriging
from engine.models.regression.by_site import SiteRegression
from engine.models.regression.model import Mean, Regression
from engine.models.scaling import Scaling
from engine.models.state_space.model import StateSpace
from engine.trend.terms import Harmonics, Linear, Term, steps_per_year

_MOST_COVARIATES, _MOST_BASIS_SITES, _MOST_REML_PAIRS = 3, 80, 3_000_000
# Words for a change, and the settings that it makes.
Change = tuple[str, dict[str, Any]]


@dataclass(frozen=True)
class Proposals:
    """`covariates` are ranked by their correlation with the values. Forecasts use none that
    changes over time, except in the `terms` that take it a horizon earlier.
    """

    data: xr.Dataset
    scheme: Scheme
    covariates: tuple[str, ...]
    terms: tuple[Term, ...]
    shift: float | None

    @classmethod
    def of(
        cls, whole: xr.Dataset, data: xr.Dataset, scheme: Scheme, names: list[str], horizon: int
    ) -> "Proposals":
        """`data` is the part of `whole` that is searched on."""
        ranked = sorted(names, key=lambda name: -_correlation(data, name))
        lagged = [
            name for name in ranked if scheme.name == "forecast" and "time" in data[name].dims
        ]
        terms: list[Term] = [Linear(of=name, lag=horizon) for name in lagged[:_MOST_COVARIATES]]
        year = steps_per_year(step_of(data))
        if year >= 4 and np.ptp(Frame.of(data).steps(data)) >= 2 * year:
            terms.append(Harmonics())
        values = values_of(whole)
        shift = (
            Transform(kind="log").shift_needed(values) or 0.0 if np.nanmin(values) >= 0 else None
        )
        kept = [name for name in ranked if name not in lagged][:_MOST_COVARIATES]
        return cls(data, scheme, tuple(kept), tuple(terms), shift)

    def first(self) -> Iterator[Model]:
        """The likeliest winners come first, in case time runs out."""
        changing = [name for name in self.covariates if "time" in self.data[name].dims]
        shared = {"covariates": self.covariates, "terms": self.terms}
        yield from (presets.SumMetricKriging(), presets.SpatialKriging(), InverseDistance())
        yield StateSpace.from_settings({"covariates": (), "terms": self.terms})
        for persistence in (True, False):
            name = "Regression by site" + " + persistence" * persistence
            yield SiteRegression.from_settings(
                {**shared, "covariates": changing, "persistence": persistence, "name": name}
            )
        yield from (
            presets.ProductSumKriging(),
            presets.SeparableKriging(),
            presets.MetricKriging(),
        )
        yield from (presets.GneitingKriging(), Kernel(), Mean())
        yield from (Regression.from_settings(shared), Gam(covariates=self.covariates))
        if self.data.sizes["site"] <= _MOST_BASIS_SITES and self.scheme.name != "forecast":
            yield BasisModel(starts=1)

    def changes(self, model: Model) -> Iterator[list[Change]]:
        """Sets of alternatives, of which the search keeps at most one each. They build on the
        model as it was given, apart from covariates, which add up.
        """
        by_site = [name for name in self.covariates if self.data[name].dims == ("site",)]
        if isinstance(model, Kriging | StateSpace):
            yield from ([(name, {"covariates": (name,)})] for name in self.covariates)
        if isinstance(model, BasisModel) and by_site:
            yield [(" + ".join(by_site), {"field": model.field.replace(covariates=by_site)})]
        if isinstance(model, Scaling) and self.shift is not None:
            yield [
                ("square root", {"transform": "sqrt"}),
                ("logarithm", {"transform": "log", "shift": self.shift}),
            ]
        if isinstance(model, StateSpace):
            yield [(f"{count} series", {"dimension": count}) for count in (3, 6)]
        if isinstance(model, Kriging):
            yield from self._for_kriging(model, by_site)

    def _for_kriging(self, model: Kriging, by_site: list[str]) -> Iterator[list[Change]]:
        is_spatial = isinstance(model, presets.SpatialKriging)
        shapes = {name: "exponential" for name, _ in model if name.endswith("_shape")}
        pairs = np.sum(np.isfinite(values_of(self.data)).sum(axis=1) ** 2.0)
        if is_spatial and pairs <= _MOST_REML_PAIRS:
            likelihood = ("REML", {**shapes, "estimator": "reml"})
        else:
            likelihood = ("pairwise fit", {**shapes, "estimator": "pairwise"})
        axes = [(f"{name} as an axis", {**likelihood[1], "altitude": name}) for name in by_site[:1]]
        yield [likelihood, *axes]
        if self.terms:
            yield [("trend in time", {"terms": self.terms})]
        if self.scheme.question != "place":
            own = SiteRegression.from_settings({"covariates": (), "terms": self.terms})
            yield [("sites' own trends", {"trend_model": own, "terms": (), "covariates": ()})]


def changed(model: Model, change: Change) -> Model:
    """The model with a change, and named for it."""
    words, settings = change
    if more := settings.get("covariates"):
        settings = {**settings, "covariates": (*getattr(model, "covariates", ()), *more)}
    return model.replace(**settings, name=f"{model.name or model.title} + {words}")


def _correlation(data: xr.Dataset, name: str) -> float:
    """Within times for a site covariate, so that unequal periods do not confound it."""
    values, entries = xr.broadcast(data["value"], data[name])
    if data[name].dims == ("site",):
        values = values - values.fillna(0).sum("site") / values.count("site").clip(1)
    pairs = pd.DataFrame({"value": values.values.ravel(), "entry": entries.values.ravel()})
    return float(np.nan_to_num(abs(pairs.corr().iloc[0, 1])))
