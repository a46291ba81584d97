"""What the automatic search tries: the covariates, terms and models that it begins with."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from engine.data.dataset import is_survey, values_of
from engine.data.points import ReferenceFrame
from engine.data.secondary.variables import covering_names
from engine.data.transforms import Transform
from engine.errors import joined
from engine.geography.elevation import with_elevation
from engine.models.anomalies.empirical import EmpiricalCovariance
from engine.models.anomalies.model import Anomalies
from engine.models.autoregression.model import VectorAutoregression
from engine.models.basis.model import BasisModel
from engine.models.cokriging.model import Cokriging
from engine.models.contract import Model
from engine.models.ensembles.calibration import is_non_negative
from engine.models.ensembles.inner_validation import InnerValidation
from engine.models.glm.model import Gam
from engine.models.kernels.model import InverseDistance, Kernel
from engine.models.kriging import presets
from engine.models.occurrence.model import OccurrenceAmount
from engine.models.occurrence.regression import is_zero_inflated
from engine.models.refinements import Refinement, SearchSpace, is_categorical
from engine.models.regression.by_site import SiteRegression
from engine.models.regression.model import Mean, Regression
from engine.models.state_space.model import StateSpace
from engine.numerics.arrays import Floats
from engine.trend.cycles import find_time_terms
from engine.trend.terms import Linear, Term

MAX_COVARIATES = 3
# A limit on the cost of a basis fit: the sum of the cubed number of sites in each pattern of gaps.
_MAX_BASIS_WORK = 10_000_000
_MAX_BASIS_SITES = 80
# The least share of a covariate's variance that the others must leave unexplained.
_MIN_UNEXPLAINED_SHARE = 1e-3
_TRANSFORMS = {"square root": Transform(kind="sqrt"), "logarithm": Transform(kind="log")}


def search_space(
    validation: InnerValidation, names: Sequence[str], max_leading: int
) -> SearchSpace:
    """The search space for the covariates in `names`, of which up to `max_leading` lead."""
    data, scheme = with_elevation(validation.data), validation.scheme
    ranked = _rank_covariates(data, names)
    lagged = [n for n in ranked if scheme.name == "forecast" and "time" in data[n].dims]
    terms: list[Term] = [Linear(of=name, lag=_horizon(validation)) for name in lagged[:max_leading]]
    terms += find_time_terms(data)
    values = values_of(validation.full_data)
    transforms = tuple(
        Refinement(
            label,
            {"transform": transform.kind, "shift": transform.shift_needed(values) or 0.0},
            is_shared=True,
        )
        for label, transform in _TRANSFORMS.items()
        if is_non_negative(values)
    )
    kept = tuple(name for name in ranked if name not in lagged)
    return SearchSpace(data, scheme, kept, kept[:max_leading], tuple(terms), transforms)


def first_models(space: SearchSpace, is_close: Callable[[str | None], bool]) -> Iterator[Model]:
    """One model of each kind. The likeliest winners come first, in case time runs out.

    `is_close` says whether the best model so far of a search family is close to the leader.
    """
    if secondary := covering_names(space.data):
        yield Cokriging(secondary=tuple(secondary), name=f"Cokriging with {joined(secondary)}")
    if is_survey(space.data):
        yield from _survey_models(space)
        return
    time_varying = [name for name in space.leading if "time" in space.data[name].dims]
    shared = {"covariates": space.covariates, "terms": space.terms}
    yield from _record_models(space)
    yield from (presets.SumMetricKriging(), presets.SpatialKriging(), InverseDistance())
    yield StateSpace.from_settings({"covariates": (), "terms": space.terms})
    for persistence in (True, False) if space.scheme.question != "place" else ():
        name = "Regression by site" + (" + persistence" if persistence else "")
        yield SiteRegression.from_settings(
            {**shared, "covariates": time_varying, "persistence": persistence, "name": name}
        )
    if is_close(presets.SumMetricKriging.search_family):
        yield from (presets.ProductSumKriging(), presets.SeparableKriging())
        yield from (presets.MetricKriging(), presets.GneitingKriging())
    yield from (Kernel(), Mean(), Regression.from_settings(shared))
    # It is slow, and at a site that has a record the autoregression has the same cycles.
    if space.scheme.question == "place" or VectorAutoregression().objection(
        space.data, space.scheme
    ):
        yield Gam(covariates=space.leading)
    patterns = np.unique(np.isfinite(values_of(space.data)), axis=0)
    is_small = patterns.shape[1] <= _MAX_BASIS_SITES
    is_quick = is_small and np.sum(patterns.sum(axis=1) ** 3) <= _MAX_BASIS_WORK
    if is_quick and space.scheme.name != "forecast":
        yield BasisModel(starts=1)
    if space.covariates:
        yield _with_covariates(StateSpace, space)


def _with_covariates(kind: type[Model], space: SearchSpace) -> Model:
    """A model with all the covariates and terms on offer."""
    names = " + ".join(space.covariates) if len(space.covariates) <= 2 else "covariates"
    settings = {"covariates": space.covariates, "terms": space.terms}
    return kind.from_settings({**settings, "name": f"{kind.title} + {names}"})


def _record_models(space: SearchSpace) -> Iterator[Model]:
    """The models that build on each site's record and suit the question. They are quick to fit."""
    plain = {"covariates": (), "terms": space.terms if space.needs_time_trend else ()}
    if space.scheme.question != "place":
        yield VectorAutoregression.from_settings(plain)
    if space.scheme.name not in ("times", "forecast"):
        kind = Anomalies if space.scheme.question == "place" else EmpiricalCovariance
        yield kind.from_settings(plain)
        if kind is Anomalies and space.covariates:
            yield _with_covariates(Anomalies, space)
        if is_zero_inflated(values_of(space.data)):
            yield OccurrenceAmount()


def _survey_models(space: SearchSpace) -> Iterator[Model]:
    """One model of each kind that needs no time.

    The additive model is not among them. It adds nothing to kriging here, and its surface can run
    far beyond the values at the edge of a map.
    """
    yield from (presets.SpatialKriging(), InverseDistance(), Kernel(), Mean())
    yield Regression(covariates=space.covariates)


def _rank_covariates(data: xr.Dataset, names: Sequence[str]) -> list[str]:
    """Order covariates by forward selection.

    The next is the one that correlates best with the values, once the earlier ones are projected
    out of it. A covariate that the earlier ones explain entirely is left out.
    """
    pairs = {name: _standardised_pair(data, name) for name in names}
    ranked = []
    while pairs := {name: p for name, p in pairs.items() if p[1] @ p[1] > _MIN_UNEXPLAINED_SHARE}:
        gains = {name: (y @ x) ** 2 / (x @ x) for name, (y, x) in pairs.items()}
        ranked.append(max(gains, key=gains.__getitem__))
        last = pairs.pop(ranked[-1])[1]
        pairs = {name: (y, x - last * (x @ last) / (last @ last)) for name, (y, x) in pairs.items()}
    return ranked


def _standardised_pair(data: xr.Dataset, name: str) -> tuple[Floats, Floats]:
    """The values and a covariate as vectors, each centred and of length 1.

    A site covariate is paired with differences within times, so that unequal periods do not
    confound it. A category is replaced by the mean of its values.
    """
    values = data["value"]
    if data[name].dims == ("site",):
        values = values - values.fillna(0).sum("site") / values.count("site").clip(1)
    values, covariate = xr.broadcast(values, data[name])
    table = pd.DataFrame({"value": values.values.ravel(), "entry": covariate.values.ravel()})
    table = table.dropna(subset="value")
    if is_categorical(data[name]):
        table["entry"] = table.groupby("entry")["value"].transform("mean")
    table = table.astype(float).replace([np.inf, -np.inf], np.nan)
    centred = np.nan_to_num((table - table.mean()).to_numpy().T)
    y, x = (column / (np.linalg.norm(column) or 1) for column in centred)
    return y, x


def _horizon(validation: InnerValidation) -> int:
    """The forecast horizon: the most steps by which a target follows its fold's training data."""
    frame = ReferenceFrame.of(validation.data)
    lead_times = (
        frame.steps(fold.targets)[fold.cells.any(axis=1)].max() - frame.steps(fold.training).max()
        for fold in validation.folds
    )
    return validation.scheme.horizon or max(int(np.ceil(max(lead_times))), 1)
