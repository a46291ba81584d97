"""The settings from which models put their terms together."""

import re
from collections.abc import Collection
from itertools import combinations

import numpy as np
import xarray as xr
from pydantic import Field

from engine.data.dataset import covariate_names, is_survey, values_of
from engine.data.space.geometry import is_projected
from engine.settings import CovariateNames, Settings
from engine.trend.terms import Linear, Polynomial, Product, Spline, Term, Terms

# The names of columns that number folds or groups, and so are no covariates.
_FOLD_LABEL = re.compile(
    r"(cv)?[ _.-]?(fold|group|block|cluster|split)s?[ _.-]?(id|no|number)?", re.I
)


class CovariateSettings(Settings):
    """The settings of a trend made of linear covariates and further terms."""

    covariates: CovariateNames | None = Field(
        default=None,
        title="Covariates",
        description="Automatic: complete numbers by site, time or grid, if no term has them.",
    )
    terms: Terms = Field(default=(), title="Further terms")

    def covariates_of(self, data: xr.Dataset) -> list[str]:
        """The named covariates, or else the `usable_covariates` that no term uses."""
        if self.covariates is not None:
            return list(self.covariates)
        used = {name for term in self.terms for name, _ in term.needs}
        return [name for name in usable_covariates(data) if name not in used]


class TermSettings(CovariateSettings):
    """The settings of a trend that also has terms in the coordinates and in time."""

    coordinates: bool = Field(
        default=True, title="Trend in space", description="A plane over the two coordinates."
    )
    time: bool = Field(
        default=True,
        title="Trend in time",
        json_schema_extra={"needs_time": True},
        description="A straight line in time.",
    )
    interactions: bool = Field(
        default=False,
        title="Their interactions",
        description="The product of each pair among the coordinates, time and the covariates.",
    )

    def terms_of(self, data: xr.Dataset) -> list[Term]:
        """All terms, with the interactions last. A curve replaces the line that it contains."""
        names = []
        if self.coordinates:
            names += ["x", "y"] if is_projected(data) else ["lon", "lat"]
        if self.time and not is_survey(data):
            names.append("time")
        names += self.covariates_of(data)
        linear = [Linear(of=name) for name in dict.fromkeys(names)]
        pairs = [Product(of=pair) for pair in combinations(linear, 2) if self.interactions]
        curved = {term.needs for term in self.terms if isinstance(term, Polynomial | Spline)}
        return [*(term for term in linear if term.needs not in curved), *self.terms, *pairs]


def sampled_covariates(data: xr.Dataset) -> list[str]:
    """The covariates that were measured along with the values, and are unknown where those are.

    They lie on both site and time, or in a survey on site, and did not come from a grid.
    """
    return [
        name
        for name in covariate_names(data)
        if (data[name].ndim == 2 or (is_survey(data) and "site" in data[name].dims))
        and data[name].attrs.get("source") != "grid"
    ]


def usable_covariates(data: xr.Dataset, supplied: Collection[str] = ()) -> list[str]:
    """The complete numeric covariates that can be known where nothing is measured.

    The `sampled_covariates` may be derived from the value, and a map lacks them, so they are left
    out unless they are `supplied` at the targets. Columns that number folds are left out too. At
    most one covariate by site is taken for every three sites, and one by time for every three
    times.
    """
    observed = ~np.isnan(values_of(data))
    used = {"time": observed.any(axis=1), "site": observed.any(axis=0)}
    quota: dict[tuple[str, ...], int] = {(axis,): flags.sum() // 3 for axis, flags in used.items()}
    names, unknown = [], set(sampled_covariates(data)) - set(supplied)
    for name in covariate_names(data):
        array = data[name]
        if array.dtype.kind != "f" or name in unknown:
            continue
        if _FOLD_LABEL.fullmatch(name):
            continue
        values = array.transpose(*(d for d in used if d in array.dims)).values
        values = values[observed if array.ndim == 2 else used[str(array.dims[0])]]
        axes = tuple(map(str, array.dims))
        if np.isfinite(values).all() and np.ptp(values) > 0 and quota.get(axes, 1) > 0:
            names.append(name)
            if axes in quota:
                quota[axes] -= 1
    return names
