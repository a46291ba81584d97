"""The settings from which models put their terms together."""

import re
from itertools import combinations

import numpy as np
import xarray as xr
from pydantic import Field

from engine.data.dataset import covariate_names, values_of
from engine.data.geometry import is_projected
from engine.settings import CovariateNames, Settings
from engine.trend.terms import Linear, Polynomial, Product, Spline, Term, Terms

_LABELS_A_GROUP = re.compile(
    r"(cv)?[ _.-]?(fold|group|block|cluster|split)s?[ _.-]?(id|no|number)?", re.I
)


class CovariateChoice(Settings):
    """Linear covariates and further terms."""

    covariates: CovariateNames | None = Field(
        default=None,
        title="Covariates",
        description="Automatic: complete numbers by site, time or grid, if no term has them.",
    )
    terms: Terms = Field(default=(), title="Further terms")

    def covariates_of(self, data: xr.Dataset) -> list[str]:
        """The covariates that were named, or else the safe ones that no term uses."""
        if self.covariates is not None:
            return list(self.covariates)
        used = {name for term in self.terms for name, _ in term.needs}
        return [name for name in safe_covariates(data) if name not in used]


class TermChoice(CovariateChoice):
    """A trend over space and time as well."""

    coordinates: bool = Field(
        default=True, title="Trend in space", description="A plane over the two coordinates."
    )
    time: bool = Field(default=True, title="Trend in time", description="A straight line in time.")
    interactions: bool = Field(
        default=False,
        title="Their interactions",
        description="The product of each pair among the coordinates, time and the covariates.",
    )

    def terms_of(self, data: xr.Dataset) -> list[Term]:
        """All terms, with the interactions last. A curve replaces the line that it contains."""
        plane = ["x", "y"] if is_projected(data) else ["lon", "lat"]
        names = [*plane * self.coordinates, *["time"] * self.time, *self.covariates_of(data)]
        linear = [Linear(of=name) for name in dict.fromkeys(names)]
        pairs = [Product(of=pair) for pair in combinations(linear, 2) if self.interactions]
        curved = {term.needs for term in self.terms if isinstance(term, Polynomial | Spline)}
        return [*(term for term in linear if term.needs not in curved), *self.terms, *pairs]


def safe_covariates(data: xr.Dataset) -> list[str]:
    """Complete numeric covariates that can be known where nothing is measured.

    Those by both site and time are left to the user, unless they came from a grid: they may be
    derived from the value. So are those that number folds. No more are taken than a third of the
    sites, or of the times, can bear.
    """
    observed = ~np.isnan(values_of(data))
    used = {"time": observed.any(axis=1), "site": observed.any(axis=0)}
    room: dict[tuple[str, ...], int] = {(axis,): flags.sum() // 3 for axis, flags in used.items()}
    names = []
    for name in covariate_names(data):
        array = data[name]
        if array.dtype.kind != "f" or (array.ndim == 2 and array.attrs.get("source") != "grid"):
            continue
        if _LABELS_A_GROUP.fullmatch(name):
            continue
        values = array.transpose(*(d for d in used if d in array.dims)).values
        values = values[observed if array.ndim == 2 else used[str(array.dims[0])]]
        axes = tuple(map(str, array.dims))
        if np.isfinite(values).all() and np.ptp(values) > 0 and room.get(axes, 1) > 0:
            names.append(name)
            room |= {axes: room[axes] - 1} if axes in room else {}
    return names
