"""The terms of the mean, learned from the data and evaluated for any sites and times."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy.linalg import block_diag

from engine.data.dataset import values_of
from engine.data.points import Points, ReferenceFrame
from engine.data.space.geometry import Sites
from engine.errors import InputError, listing
from engine.models.basis.extrapolation import FunctionForecast
from engine.models.basis.settings import BasisSettings, BetaField
from engine.models.basis.temporal import TemporalBasis
from engine.numerics.arrays import Flags, Floats, mean_along
from engine.trend.design import Design


@dataclass(frozen=True)
class DesignMatrices:
    """The terms at some sites and times. NaN where a covariate is missing.

    `functions` is (time, function), `changing` (time, site, covariate), and `land_use` holds a
    (site, term) matrix for each function. `nugget` is the (site, term) design of the log-nugget.
    Covariates are standardised; `log_scale` sums the logarithms of their scales. `steps` are the
    times, in steps since the data's first, and `forecast` is that of the smooth functions, if any.
    """

    sites: Sites
    steps: Floats
    functions: Floats
    changing: Floats
    land_use: list[Floats]
    nugget: Floats
    log_scale: float
    forecast: FunctionForecast | None
    problems: tuple[str, ...] = ()

    def design(self) -> Floats:
        """X̃ = [M, F X] of (9), as (time, site, coefficient)."""
        parts = [f[:, None, None] * x for f, x in zip(self.functions.T, self.land_use, strict=True)]
        return np.concatenate([self.changing, *parts], axis=2)

    def field_design(self) -> Floats:
        """[0, X], as (function, site, coefficient)."""
        blocks = block_diag(np.empty((0, self.changing.shape[2])), *self.land_use)
        return np.asarray(blocks.reshape(len(self.land_use), len(self.sites), -1))

    def take(self, rows: np.ndarray | slice, sites: np.ndarray | slice) -> "DesignMatrices":
        """Some of the times and sites."""
        land_use = [matrix[sites] for matrix in self.land_use]
        changing = self.changing[rows][:, sites]
        return DesignMatrices(
            self.sites.take(sites),
            self.steps[rows],
            self.functions[rows],
            changing,
            land_use,
            self.nugget[sites],
            self.log_scale,
            self.forecast,
        )


@dataclass(frozen=True)
class MeanTerms:
    """The temporal functions and the designs of all covariates.

    `changing` is the design of the space-time covariates, `land_use` that of each β-field, and
    `nugget` that of the log-nugget. `site_means` holds, by site id, the means over `times` of the
    covariates that are split into a mean and an anomaly.
    """

    frame: ReferenceFrame
    functions: TemporalBasis
    fields: dict[str, BetaField]
    changing: Design
    land_use: list[Design]
    nugget: Design
    site_means: pd.DataFrame
    times: np.ndarray

    @classmethod
    def learn(cls, model: BasisSettings, data: xr.Dataset) -> "MeanTerms":
        """Learn the terms from `data`, in which every site must hold a value."""
        frame = ReferenceFrame.of(data)
        functions = TemporalBasis.learn(model, data)
        if unknown := set(model.fields) - set(model.function_names):
            raise InputError(
                f"There is no temporal function {listing(sorted(unknown))}; the fields are "
                f"{listing(functions.names, 30)}."
            )
        fields = {name: model.fields.get(name, model.field) for name in functions.names}
        split = [
            name
            for name in model.covariates
            if model.split_covariates
            and name in data
            and data[name].ndim == 2
            and data[name].dtype != object
        ]
        means = pd.DataFrame({name: _site_means(data, name) for name in split}, data["site"].values)
        data = _with_split_covariates(data, means)
        extra = {functions.names[0]: [_mean_name(name) for name in split]}
        land_use = [
            _by_site(data, frame, [*f.covariates, *extra.get(name, ())])
            for name, f in fields.items()
        ]
        changing = Design.learn(
            data, frame.points(data, ~np.isnan(values_of(data))), model.covariates
        )
        # Centred, these covariates would move a part of the level out of its β-field.
        changing = replace(changing, columns=tuple(replace(c, centre=0) for c in changing.columns))
        has_nugget = model.residual.nugget or model.residual.shape == "iid"
        nugget = _by_site(data, frame, list(model.residual.nugget_covariates) if has_nugget else [])
        return cls(frame, functions, fields, changing, land_use, nugget, means, data["time"].values)

    @property
    def notes(self) -> tuple[str, ...]:
        """Notes on the functions and covariates that were left out."""
        designs = (self.changing, *self.land_use, self.nugget)
        return tuple(dict.fromkeys([*self.functions.notes, *(n for d in designs for n in d.notes)]))

    def layout(self, data: xr.Dataset, cells: Flags | None = None) -> DesignMatrices:
        """The terms for a data set or targets. Only gaps in the flagged `cells` are problems."""
        shape = data.sizes["time"], data.sizes["site"]
        cells = np.ones(shape, bool) if cells is None else cells
        data, sites = (
            _with_split_covariates(data, self._means_for(data)),
            Sites.of(data, self.frame.projected),
        )
        row, site = np.indices(shape).reshape(2, -1)
        steps = self.frame.steps(data)
        changing = self.changing.matrix(data, Points(sites, site, row, steps[row]))
        by_site = [d.matrix(data, _site_points(sites)) for d in (*self.land_use, self.nugget)]
        functions = self.functions.at(data)
        problems = [
            *self.changing.problems(changing[cells.ravel()]),
            *self.functions.problems(functions[cells.any(axis=1)]),
        ]
        for design, matrix in zip((*self.land_use, self.nugget), by_site, strict=True):
            problems += design.problems(matrix[cells.any(axis=0)])
        log_scale = sum(np.log(c.scale) for d in (self.changing, *self.land_use) for c in d.columns)
        changing = changing[:, 1:].reshape(*shape, changing.shape[1] - 1)
        return DesignMatrices(
            sites,
            steps,
            functions,
            changing,
            by_site[:-1],
            by_site[-1],
            log_scale,
            self.functions.forecast,
            tuple(dict.fromkeys(problems)),
        )

    def _means_for(self, data: xr.Dataset) -> pd.DataFrame:
        """Each site's means of the split covariates, over the fitted times and not the targets'."""
        means = self.site_means.reindex(data["site"].values)
        covers = np.isin(self.times, data["time"].values).all()
        for name in means.columns:
            if _mean_name(name) in data:
                means[name] = data[_mean_name(name)].values
            elif name in data and covers:
                computed = _site_means(data.sel(time=self.times), name)
                means[name] = np.where(means[name].isna(), computed, means[name])
            elif means[name].isna().any():
                raise InputError(
                    f"New sites need {listing([name])} at all of the data's times, or the site "
                    f"covariate {listing([_mean_name(name)])}."
                )
        return means


def _mean_name(name: str) -> str:
    return f"{name} (site mean)"


def _site_means(data: xr.Dataset, name: str) -> Floats:
    return mean_along(data[name].broadcast_like(data["time"]).transpose("time", ...).values, 0)


def _with_split_covariates(data: xr.Dataset, means: pd.DataFrame) -> xr.Dataset:
    """Each split covariate replaced by its anomaly, with its site mean beside it."""
    for name in (name for name in means.columns if name in data):
        mean = xr.Variable("site", means[name].to_numpy())
        data = data.assign({name: data[name] - mean, _mean_name(name): mean})
    return data


def _site_points(sites: Sites) -> Points:
    return Points(sites, np.arange(len(sites)), np.zeros(len(sites), int), np.zeros(len(sites)))


def _by_site(data: xr.Dataset, frame: ReferenceFrame, names: list[str]) -> Design:
    if changing := [n for n in names if n == "time" or (n in data and data[n].dims != ("site",))]:
        raise InputError(
            f"{listing(changing)} changes over time, so it cannot describe a site. Use it as a "
            "space-time covariate."
        )
    return Design.learn(data, _site_points(Sites.of(data, frame.projected)), names)
