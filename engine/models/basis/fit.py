"""A fitted basis-function model: predictions, their components, likelihoods and MCMC."""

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
from engine.models.basis.autocorrelation import autoregress
from engine.models.basis.autoregressive_kriging import kriging_for
from engine.models.basis.batch import BasisBatch
from engine.models.basis.estimation.likelihood import BasisLikelihood, LikelihoodTerms, square_root
from engine.models.basis.estimation.maximisation import BasisEstimate
from engine.models.basis.estimation.mcmc import Chains, metropolis_hastings
from engine.models.basis.estimation.preparation import condition, modelled_data, solve
from engine.models.basis.estimation.starts import StartingValues
from engine.models.basis.kriging import BasisKriging, Moments
from engine.models.basis.reporting import CoefficientLabels, coefficient_rows
from engine.models.basis.settings import BasisSettings
from engine.models.basis.terms import DesignMatrices, MeanTerms
from engine.models.contract import Fit
from engine.models.distributions import Distribution, LogNormal, Normal
from engine.numerics.arrays import Floats
from engine.parallel.threads import one_blas_thread

_MAX_CELLS_AT_ONCE = 2_000_000
_UNSTABLE = "Rounding spoilt some variances. Give the fields a nugget, or a rougher shape."


@dataclass(frozen=True, kw_only=True)
class BasisFit(Fit):
    """A fitted basis-function model, as the preset `basis` returns it.

    It has the attributes and methods of `Fit`, and those below. Apart from those of `predict` and
    `simulate`, results are on the modelled scale, which is the logarithm if `transform="log"`.

    Attributes
    ----------
    model : Model
        The settings.
    terms : MeanTerms
        The temporal functions and the designs of the covariates.
    sample : BasisLikelihood
        The part of the data that the covariance parameters θ were estimated from.
    search : StartingValues
        The first guess and the bounds of θ.
    estimate : BasisEstimate
        The estimate of θ, on the log scale (artanh for φ), with its covariance matrix.
    solution : LikelihoodTerms
        The coefficients and the posterior of the β-fields, given θ and all the data.
    times : ndarray
        The times that hold a value.

    Notes
    -----
    The value at the site s and the time t is

        y(s, t) = Σ γₗ Mₗ(s, t) + Σ βᵢ(s) fᵢ(t) + ν(s, t)

    The Mₗ are space-time covariates, and the fᵢ temporal functions, of which the first is 1. Each
    β-field is a Gaussian field around a regression on site covariates. The residual field ν is
    correlated in space. It is independent over time, or with `residual.autoregressive` it has the
    correlation φᵘ at a lag of u steps.

    References
    ----------
    Lindström, Szpiro, Sampson, Bergen and Sheppard, the paper on the R package SpatioTemporal.
    Numbers in brackets refer to its equations.

    Examples
    --------
    >>> import engine
    >>> data = engine.load("midwest-ozone").isel(time=slice(30), site=slice(20))
    >>> fit = engine.make_model("basis", functions=1, starts=1).fit(data)
    >>> list(fit.temporal_functions(data).columns)
    ['const', 'V1']
    >>> fit.long_term_averages(data.isel(site=[0, 1]))["mean"].round().tolist()
    [51.0, 57.0]
    """

    model: BasisSettings
    terms: MeanTerms
    sample: BasisLikelihood
    search: StartingValues
    estimate: BasisEstimate
    solution: LikelihoodTerms
    times: np.ndarray

    def with_data(self, data: xr.Dataset) -> Self:
        """Condition the same temporal functions and covariances on other values.

        Parameters
        ----------
        data : xarray.Dataset
            The values to predict from.

        Returns
        -------
        BasisFit
            A copy whose coefficients follow `data`. The objective and `mcmc` stay those of the data
            that were fitted.
        """
        scaled = modelled_data(self.model, data)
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
        """Evaluate the temporal functions fᵢ.

        Parameters
        ----------
        targets : xarray.Dataset
            The places and times, from `make_targets` or as part of a data set. Only the times are
            used.

        Returns
        -------
        pandas.DataFrame
            A row for each time and a column for each function.
        """
        if "time" not in targets.dims:
            raise InputError("Targets need the dimension time; see make_targets.")
        functions = self.terms.functions
        return pd.DataFrame(functions.at(targets), targets.indexes["time"], functions.names)

    def beta_fields(self, targets: xr.Dataset) -> xr.Dataset:
        """Predict the β-fields (20-22).

        Parameters
        ----------
        targets : xarray.Dataset
            The places and times, from `make_targets` or as part of a data set.

        Returns
        -------
        xarray.Dataset
            The `mean` and `variance` over (field, site).
        """
        layout = self._layout(targets).take(slice(0), slice(None))
        parts = [
            kriging.beta_fields() for kriging in self._krigings(layout, self._rows(targets)[:0])
        ]
        mean, variance = np.concatenate(parts, axis=2)
        arrays = {"mean": (("field", "site"), mean), "variance": (("field", "site"), variance)}
        return xr.Dataset(arrays, {"field": self.terms.functions.names, "site": targets["site"]})

    def components(self, targets: xr.Dataset, *, exponentiate: bool = False) -> xr.Dataset:
        """Predict in three stages, each of which adds a part of the model.

        Parameters
        ----------
        targets : xarray.Dataset
            The places and times, from `make_targets` or as part of a data set.
        exponentiate : bool, default False
            Whether to add predictors of exp(y) (27-33).

        Returns
        -------
        xarray.Dataset
            Over (time, site): the `regression` on the covariates; `with_fields`, which adds the
            kriged β-fields; and `mean`, which adds the kriged residual field. `variance` is that of
            the smooth field, and `variance_new` that of a new measurement.

            `exponentiate` adds the unbiased `exp_mean` with its mean squared prediction error
            `exp_mspe`, `exp_mean_new` for a new measurement, and the minimum-MSPE predictor
            `exp_min_mspe_mean` with its `exp_min_mspe`.
        """
        arrays = self._components(self._layout(targets), targets, exponentiate)
        return xr.Dataset(
            {name: (("time", "site"), a) for name, a in arrays.items()}, targets.coords
        )

    def long_term_averages(
        self, targets: xr.Dataset, where: ArrayLike | None = None, *, exponentiate: bool = False
    ) -> pd.DataFrame:
        """Predict each site's average over time (26).

        Parameters
        ----------
        targets : xarray.Dataset
            The places and times, from `make_targets` or as part of a data set.
        where : array_like of bool, optional
            Over (time, site), the cells to average. The default is all.
        exponentiate : bool, default False
            Whether to add predictors of the average of exp(y).

        Returns
        -------
        pandas.DataFrame
            A row for each site, with the variables of `components` as columns.
        """
        cells, rows = self._cells(targets, where), self._rows(targets)
        layout = self.terms.layout(targets)
        estimated = self.model.coefficients == "estimated"
        results = [
            averages.average(
                kriging_for(
                    self.solution, layout.take(times, np.array([site])), rows[times], estimated
                ),
                exponentiate,
            )
            if times.any()
            else {}
            for site, times in enumerate(cells.T)
        ]
        return pd.DataFrame(results, pd.Index(targets["site"].values, name="site"))

    def batch_predictor(self, targets: xr.Dataset) -> BasisBatch:
        return BasisBatch(self)

    def simulate(self, targets: xr.Dataset, count: int = 1, seed: int = 0) -> xr.DataArray:
        """Simulate measurements unconditionally, with new β-fields in each draw.

        Parameters
        ----------
        targets : xarray.Dataset
            The places and times, from `make_targets` or as part of a data set.
        count : int, default 1
            The number of draws.
        seed : int, default 0
            The seed of the random numbers.

        Returns
        -------
        xarray.DataArray
            Values over (draw, time, site), on the data's own scale.
        """
        if not (draws := self._draws(targets, count, seed)).size:
            return draws
        layout, theta = self.terms.layout(targets), self.estimate.theta
        random = np.random.default_rng(seed)
        covariances = self.sample.covariances
        distances = layout.sites.distances(layout.sites)[np.triu_indices(len(layout.sites), 1)]
        if layout.problems:
            raise InputError(" ".join(layout.problems))
        *fields, residual = (
            square_root(f.matrix(theta, distances, layout.nugget))
            for f in (*covariances.fields, covariances.residual)
        )
        mean = layout.design() @ self.solution.coefficients
        beta = np.stack([random.standard_normal((count, len(root))) @ root.T for root in fields], 1)
        noise = random.standard_normal((count, *mean.shape))
        if coefficient := covariances.residual.autocorrelation(theta):
            noise = autoregress(layout.steps, coefficient, noise)
        values = mean + layout.functions @ beta + noise @ residual.T
        if forecast := layout.forecast:
            weights = beta + layout.field_design() @ self.solution.coefficients
            values += (
                forecast.draw_errors(layout.steps, count, random) @ weights[:, forecast.columns]
            )
        if self.model.transform == "log":
            values = np.exp(values) - self.model.shift
        return draws.copy(data=values)

    def log_likelihood(
        self, kind: str = "profile", parameters: Mapping[str, float] | None = None
    ) -> float:
        """Evaluate the log-likelihood (12-17), without the constant −N/2 log 2π.

        Parameters
        ----------
        kind : {"profile", "reml", "full"}, default "profile"
            With the coefficients profiled out, integrated out, or at their given values.
        parameters : mapping of str to float, optional
            Values that replace the estimates, by their names and on their scales in
            `parameter_table`. Coefficients count only in the full likelihood.

        Returns
        -------
        float
            The log-likelihood.
        """
        labels = CoefficientLabels.of(self.terms)
        covariances = self.sample.covariances
        values = {row.name: float(row.value) for row in self.parameters}
        if kind not in ("profile", "reml", "full"):
            raise InputError("The kind of likelihood must be 'profile', 'reml' or 'full'.")
        if unknown := set(parameters or ()) - set(values):
            raise InputError(f"There is no parameter {listing(sorted(unknown))}.")
        values.update(parameters or {})
        theta = covariances.to_theta({name: values[name] for name in covariances.names})
        solution = solve(self.solution.data, np.array(list(theta.values())))
        given: Floats = np.asarray(
            np.linalg.solve(labels.to_own_scale, [values[name] for name in labels.names])
        )
        return solution.log_likelihood(kind == "reml", given if kind == "full" else None)

    def stream_mcmc(self, draws: int = 2_500, chains: int = 2, seed: int = 0) -> Iterator[Chains]:
        """Run `mcmc`, and report the chains as they grow.

        Parameters
        ----------
        draws : int, default 2500
            The length of each chain, including its warm-up.
        chains : int, default 2
            The number of chains.
        seed : int, default 0
            The seed of the random numbers.

        Yields
        ------
        Chains
            The draws so far, after every 50 and at the end.
        """
        if min(draws, chains) < 1 or seed < 0:
            raise InputError("Draws and chains must be at least 1, and the seed at least 0.")
        scale = CoefficientLabels.of(self.terms).to_own_scale
        names = [row.name for row in self.parameters]
        with one_blas_thread():
            for coefficients, theta, accepted in metropolis_hastings(
                self.sample, self.search, self.estimate, draws, chains, seed
            ):
                values = self.sample.covariances.to_values(theta)
                yield Chains(names, np.dstack([coefficients @ scale.T, values]), accepted)

    def mcmc(self, draws: int = 2_500, chains: int = 2, seed: int = 0) -> Chains:
        """Sample the posterior distribution of all parameters.

        Parameters
        ----------
        draws : int, default 2500
            The length of each chain, including its warm-up.
        chains : int, default 2
            The number of chains.
        seed : int, default 0
            The seed of the random numbers.

        Returns
        -------
        Chains
            The complete chains.
        """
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
        problems = (*layout.problems, _UNSTABLE) if unstable.any() else layout.problems
        if self.model.transform == "log":
            return LogNormal(mean, variance, self.model.shift), problems
        return Normal(mean, variance), problems

    def _components(
        self, layout: DesignMatrices, targets: xr.Dataset, exponentiate: bool
    ) -> dict[str, Floats]:
        parts = [
            _component_arrays(k.moments(), exponentiate)
            for k in self._krigings(layout, self._rows(targets))
        ]
        return {name: np.hstack([part[name] for part in parts]) for name in parts[0]}

    def _layout(self, targets: xr.Dataset) -> DesignMatrices:
        return self.terms.layout(targets, self._cells(targets, None))

    def _rows(self, targets: xr.Dataset) -> np.ndarray:
        """The data's row for each target time, or −1 for a time that the data lack."""
        return np.asarray(pd.Index(self.times).get_indexer(targets["time"].values))

    def _krigings(self, layout: DesignMatrices, rows: np.ndarray) -> Iterator[BasisKriging]:
        """The kriging systems for a few target sites at a time, which bounds the memory."""
        solution = self.solution
        cells = len(rows) * len(solution.centred) + 4 * len(solution.information)
        if solution.autoregression is not None:  # it draws on all of the data's times and gaps
            cells += len(self.times) * len(solution.centred) + len(solution.data.gaps.row)
        size = max(1, _MAX_CELLS_AT_ONCE // cells)
        for start in range(0, len(layout.sites) or 1, size):
            batch = layout.take(slice(None), slice(start, start + size))
            yield kriging_for(self.solution, batch, rows, self.model.coefficients == "estimated")


def _component_arrays(moments: Moments, exponentiate: bool) -> dict[str, Floats]:
    return {
        "regression": moments.regression,
        "with_fields": moments.with_fields,
        "mean": moments.mean,
        "variance": moments.variance,
        "variance_new": moments.variance + moments.nugget,
        **(averages.log_gaussian(moments) if exponentiate else {}),
    }
