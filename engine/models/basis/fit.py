"""A fitted basis-function model, and all that can be asked of it."""

from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from engine.data.points import Observations, Points
from engine.data.units import Units
from engine.errors import InputError, listing
from engine.models.basis import averages
from engine.models.basis.conditioning import condition, modelled, solve
from engine.models.basis.estimation import Estimate
from engine.models.basis.kriging import Kriging, Moments
from engine.models.basis.likelihood import Likelihood, Solution, square_root
from engine.models.basis.mcmc import Chains, walk
from engine.models.basis.reporting import Coefficients, coefficient_rows
from engine.models.basis.settings import BasisSettings
from engine.models.basis.starts import Search
from engine.models.basis.terms import Layout, Terms
from engine.models.contract import Fit
from engine.models.distributions import Distribution, LogNormal, Normal
from engine.numerics.arrays import Floats
from engine.parallel.threads import one_blas_thread

_MAX_CELLS_AT_ONCE = 2_000_000
_UNSTABLE = "Rounding spoilt some variances. Give the fields a nugget, or a rougher shape."


@dataclass(frozen=True, kw_only=True)
class BasisFit(Fit):
    """Apart from ``predict`` and ``simulate``, results are on the scale that is modelled.

    Methods take `targets` as ``predict`` does. `sample` is the part of the data that θ came from.
    """

    model: BasisSettings
    terms: Terms
    sample: Likelihood
    search: Search
    estimate: Estimate
    solution: Solution
    times: np.ndarray

    def with_data(self, data: xr.Dataset) -> Self:
        """The same temporal functions and covariances. Coefficients follow the new data.

        The objective and ``mcmc`` stay those of the data that were fitted.
        """
        scaled = modelled(self.model, data)
        solution = condition(self.terms, self.sample.covariances, scaled, self.estimate.theta)
        observations = Observations.of(data, self.terms.frame)
        rows = coefficient_rows(self.terms, solution, self.estimate, Units.of(scaled))
        return replace(
            self,
            observations=observations,
            parameters=(*rows, *self.parameters[len(rows) :]),
            solution=solution,
            times=scaled["time"].values,
        )

    def temporal_functions(self, targets: xr.Dataset) -> pd.DataFrame:
        """The functions at the targets' times."""
        if "time" not in targets.dims:
            raise InputError("Targets need the dimension time; see make_targets.")
        functions = self.terms.functions
        return pd.DataFrame(functions.at(targets), targets.indexes["time"], functions.names)

    def beta_fields(self, targets: xr.Dataset) -> xr.Dataset:
        """The ``mean`` and ``variance`` of each field at the targets' sites."""
        layout = self._layout(targets).take(slice(0), slice(None))
        parts = [
            kriging.beta_fields() for kriging in self._krigings(layout, self._rows(targets)[:0])
        ]
        mean, variance = np.concatenate(parts, axis=2)
        arrays = {"mean": (("field", "site"), mean), "variance": (("field", "site"), variance)}
        return xr.Dataset(arrays, {"field": self.terms.functions.names, "site": targets["site"]})

    def components(self, targets: xr.Dataset, *, exponentiate: bool = False) -> xr.Dataset:
        """The prediction's three stages, ``regression``, ``with_fields`` and ``mean``; and the
        ``variance`` of the smooth field and ``variance_new`` of a new measurement.

        `exponentiate` adds predictors of exp(y): the unbiased ``exp_mean`` with its ``exp_mspe``,
        ``exp_mean_new`` for a new measurement, and ``exp_min_mspe_mean`` with ``exp_min_mspe``.
        """
        arrays = self._components(self._layout(targets), targets, exponentiate)
        return xr.Dataset(
            {name: (("time", "site"), a) for name, a in arrays.items()}, targets.coords
        )

    def long_term_averages(
        self, targets: xr.Dataset, where: ArrayLike | None = None, *, exponentiate: bool = False
    ) -> pd.DataFrame:
        """For each site, the :meth:`components` of its average over all times or those flagged."""
        cells, rows = self._cells(targets, where), self._rows(targets)
        layout, estimated = self.terms.layout(targets), self.model.coefficients == "estimated"
        results = [
            averages.average(
                Kriging(
                    self.solution, layout.take(times, np.array([site])), rows[times], estimated
                ),
                exponentiate,
            )
            if times.any()
            else {}
            for site, times in enumerate(cells.T)
        ]
        return pd.DataFrame(results, pd.Index(targets["site"].values, name="site"))

    def simulate(self, targets: xr.Dataset, count: int = 1, seed: int = 0) -> xr.DataArray:
        """New measurements on (draw, time, site), with new β-fields: not tied to the data."""
        if not (draws := self._draws(targets, count, seed)).size:
            return draws
        layout, theta = self.terms.layout(targets), self.estimate.theta
        random, covariances = np.random.default_rng(seed), self.sample.covariances
        distances = layout.sites.distances(layout.sites)[np.triu_indices(len(layout.sites), 1)]
        if layout.problems:
            raise InputError(" ".join(layout.problems))
        *fields, residual = (
            square_root(f.matrix(theta, distances, layout.nugget))
            for f in (*covariances.fields, covariances.residual)
        )
        mean = layout.design() @ self.solution.coefficients
        beta = np.stack([random.standard_normal((count, len(root))) @ root.T for root in fields], 1)
        values = (
            mean
            + layout.functions @ beta
            + random.standard_normal((count, *mean.shape)) @ residual.T
        )
        if self.model.transform == "log":
            values = np.exp(values) - self.model.shift
        return draws.copy(data=values)

    def log_likelihood(
        self, kind: str = "profile", parameters: Mapping[str, float] | None = None
    ) -> float:
        """The ``profile``, ``reml`` or ``full`` log-likelihood, less the term -N/2 log 2π.

        `parameters` replace estimates by name. Coefficients count only in the full likelihood.
        """
        about, names = Coefficients.of(self.terms), self.sample.covariances.names
        values = {row.name: float(row.value) for row in self.parameters}
        if kind not in ("profile", "reml", "full"):
            raise InputError("The kind of likelihood must be 'profile', 'reml' or 'full'.")
        if unknown := set(parameters or ()) - set(values):
            raise InputError(f"There is no parameter {listing(sorted(unknown))}.")
        values.update(parameters or {})
        if wrong := [name for name in names if not 0 < values[name] < np.inf]:
            raise InputError(f"The parameter {listing(wrong)} must be a number above 0.")
        solution = solve(self.solution.data, np.log([values[name] for name in names]))
        given: Floats = np.asarray(
            np.linalg.solve(about.to_own_scale, [values[name] for name in about.names])
        )
        return solution.log_likelihood(kind == "reml", given if kind == "full" else None)

    def stream_mcmc(self, draws: int = 2_500, chains: int = 2, seed: int = 0) -> Iterator[Chains]:
        """The chains as they grow to `draws` each."""
        if min(draws, chains) < 1 or seed < 0:
            raise InputError("Draws and chains must be at least 1, and the seed at least 0.")
        scale, names = (
            Coefficients.of(self.terms).to_own_scale,
            [row.name for row in self.parameters],
        )
        with one_blas_thread():
            for coefficients, theta, accepted in walk(
                self.sample, self.search, self.estimate, draws, chains, seed
            ):
                yield Chains(names, np.dstack([coefficients @ scale.T, np.exp(theta)]), accepted)

    def mcmc(self, draws: int = 2_500, chains: int = 2, seed: int = 0) -> Chains:
        """Draws from the posterior distribution of all parameters."""
        return deque(self.stream_mcmc(draws, chains, seed), maxlen=1)[0]

    def _predict(self, targets: xr.Dataset, points: Points) -> tuple[Distribution, tuple[str, ...]]:
        cells = np.zeros((targets.sizes["time"], targets.sizes["site"]), bool)
        cells[points.row, points.site] = True
        layout = self.terms.layout(targets, cells)
        arrays = self._components(layout, targets, False)
        mean, variance = (
            arrays[name][points.row, points.site] for name in ("mean", "variance_new")
        )
        if np.any(unstable := variance < 0):
            variance = np.where(unstable, np.nan, variance)
        mean = np.where(np.isnan(variance), np.nan, mean)
        problems = (*layout.problems, *[_UNSTABLE] * bool(unstable.any()))
        if self.model.transform == "log":
            return LogNormal(mean, variance, self.model.shift), problems
        return Normal(mean, variance), problems

    def _components(
        self, layout: Layout, targets: xr.Dataset, exponentiate: bool
    ) -> dict[str, Floats]:
        parts = [
            _named(k.moments(), exponentiate) for k in self._krigings(layout, self._rows(targets))
        ]
        return {name: np.hstack([part[name] for part in parts]) for name in parts[0]}

    def _layout(self, targets: xr.Dataset) -> Layout:
        return self.terms.layout(targets, self._cells(targets, None))

    def _rows(self, targets: xr.Dataset) -> np.ndarray:
        return np.asarray(pd.Index(self.times).get_indexer(targets["time"].values))

    def _krigings(self, layout: Layout, rows: np.ndarray) -> Iterator[Kriging]:
        """A few sites at a time, to bound memory."""
        size = max(
            1,
            _MAX_CELLS_AT_ONCE
            // (len(rows) * len(self.solution.centred) + 4 * len(self.solution.information)),
        )
        for start in range(0, len(layout.sites) or 1, size):
            some = layout.take(slice(None), slice(start, start + size))
            yield Kriging(self.solution, some, rows, self.model.coefficients == "estimated")


def _named(moments: Moments, exponentiate: bool) -> dict[str, Floats]:
    return {
        "regression": moments.regression,
        "with_fields": moments.with_fields,
        "mean": moments.mean,
        "variance": moments.variance,
        "variance_new": moments.variance + moments.nugget,
        **(averages.log_gaussian(moments) if exponentiate else {}),
    }
