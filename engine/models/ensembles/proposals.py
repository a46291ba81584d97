"""What the automatic search tries: its covariates, terms and models."""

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

Standing = Callable[..., float]
MAX_COVARIATES = 3
# A model with at most this many times the leader's error earns further trials of its kind.
NEAR_RATIO = 1.1
# A limit on the cost of a basis fit: the sum of the cubed number of sites in each pattern of gaps.
_MAX_BASIS_WORK = 10_000_000
_MAX_BASIS_SITES = 80
_MANY_SITES, _MANY_VALUES = 100, 300_000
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


def first_models(space: SearchSpace) -> Iterator[Model]:
    """The models that are likeliest to win. They are refined before any other is tried."""
    if secondary := covering_names(space.data):
        yield Cokriging(secondary=tuple(secondary), name=f"Cokriging with {joined(secondary)}")
    if is_survey(space.data):
        yield presets.SpatialKriging()
        return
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


def challengers(space: SearchSpace, standing: Standing, is_large: bool = False) -> Iterator[Model]:
    """The other kinds of model. A slow one is tried only if a quick relative has done well.

    `standing` gives the least error so far of some kinds of model, as a multiple of the leader's.
    In a network that `is_large`, a new place has so many simultaneous neighbours that models which
    mainly add other times are not worth their final fit.
    """
    if is_survey(space.data):
        # The additive model adds nothing to kriging here, and can run wild at the edge of a map.
        yield from (InverseDistance(), Kernel(), Mean(), Regression(covariates=space.covariates))
        return
    yield from (presets.SpatialKriging(), InverseDistance())
    if space.needs_time_trend or standing(Anomalies, OccurrenceAmount) > 1:
        yield presets.SumMetricKriging()
    is_near = standing(presets.SpatialKriging, InverseDistance) <= NEAR_RATIO
    if space.needs_time_trend or (is_near and not is_large):
        yield StateSpace.from_settings({"covariates": (), "terms": space.terms})
        if len(space.covariates) > len(space.leading):
            yield _with_covariates(StateSpace, space)
    shared = {"covariates": space.covariates, "terms": space.terms}
    time_varying = [name for name in space.leading if "time" in space.data[name].dims]
    for persistence in (True, False) if space.scheme.question != "place" else ():
        name = "Regression by site" + (" + persistence" if persistence else "")
        yield SiteRegression.from_settings(
            {**shared, "covariates": time_varying, "persistence": persistence, "name": name}
        )
    if standing(presets.SumMetricKriging) == 1:
        yield from (presets.ProductSumKriging(), presets.SeparableKriging())
        yield from (presets.MetricKriging(), presets.GneitingKriging())
    is_near = standing(InverseDistance, presets.SumMetricKriging) <= NEAR_RATIO
    if is_near and (space.needs_time_trend or not is_large):
        yield Kernel()
    yield from (Mean(), Regression.from_settings(shared))
    # At a site that has a record, the autoregression has the same cycles.
    has_cycles = standing(VectorAutoregression) < np.inf
    if not has_cycles and (time_varying or standing(Regression) <= NEAR_RATIO):
        yield Gam(covariates=space.leading)
    if space.scheme.name != "forecast" and _is_quick_for_basis(space.data):
        yield BasisModel(starts=1)


def is_large_network(data: xr.Dataset) -> bool:
    """Whether the data have both many sites and many values."""
    return data.sizes["site"] >= _MANY_SITES and int(data["value"].count()) >= _MANY_VALUES


def _is_quick_for_basis(data: xr.Dataset) -> bool:
    patterns = np.unique(np.isfinite(values_of(data)), axis=0)
    work = np.sum(patterns.sum(axis=1) ** 3)
    return bool(patterns.shape[1] <= _MAX_BASIS_SITES and work <= _MAX_BASIS_WORK)


def _with_covariates(kind: type[Model], space: SearchSpace) -> Model:
    """A model with all the covariates and terms on offer."""
    names = " + ".join(space.covariates) if len(space.covariates) <= 2 else "covariates"
    settings = {"covariates": space.covariates, "terms": space.terms}
    return kind.from_settings({**settings, "name": f"{kind.title} + {names}"})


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
    values = values_of(data)
    if data[name].dims == ("site",):
        counts = np.isfinite(values).sum(axis=1, keepdims=True)
        values = values - np.nansum(values, axis=1, keepdims=True) / counts.clip(1)
    covariate = data[name].variable.set_dims({dim: data.sizes[dim] for dim in ("time", "site")})
    table = pd.DataFrame({"value": values.ravel(), "entry": covariate.values.ravel()})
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
