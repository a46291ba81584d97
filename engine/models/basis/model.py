"""The preset `basis`, and its fitting."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from engine.data.dataset import values_of
from engine.data.points import Observations
from engine.data.time.steps import is_numeric
from engine.data.units import Units
from engine.errors import FitError, InputError
from engine.folds.fold import Fold
from engine.folds.scheme import Scheme
from engine.models.basis import reporting
from engine.models.basis.covariances import Covariances
from engine.models.basis.empirical import autocorrelation_notes, empirical_fields
from engine.models.basis.estimation import preparation
from engine.models.basis.estimation.autoregressive import MAX_ENTRIES, too_many_gaps
from engine.models.basis.estimation.blocks import inversion_cost
from engine.models.basis.estimation.likelihood import LikelihoodTerms
from engine.models.basis.estimation.maximisation import estimate
from engine.models.basis.estimation.starts import StartingValues
from engine.models.basis.fit import BasisFit
from engine.models.basis.settings import BasisSettings
from engine.models.basis.stages import stage_scores
from engine.models.basis.temporal import TemporalBasis
from engine.models.basis.terms import MeanTerms
from engine.models.memory import (
    design_bytes,
    gaps_by_time,
    linear_bytes,
    matrix_bytes,
    values_by_time,
)
from engine.models.refinements import Refinement, SearchSpace
from engine.parallel.threads import one_blas_thread

_FEW_SIMULTANEOUS = (
    "Sites seldom have a value at the same time, so they can tell the model little about each "
    "other. Average the data to a common step first."
)
# About the most that the search keeps of the inverses for its patterns of gaps.
_MOST_INVERSE_ENTRIES = 15_000_000
_REMEDY = "Use kriging with neighbours instead."


class BasisModel(BasisSettings):
    """Temporal functions whose weights vary over space, plus a spatial residual at each time."""

    preset = "basis"
    title = "Basis functions"
    plain_words = ("Shared patterns", "a mix of the patterns over time that the sites share")
    description = "Each site mixes a few shared time trends; land use and neighbours give the mix."
    complexity = 8
    python_seconds = 0.3
    needs_time = True
    search_family = "basis"

    def objection(self, data: xr.Dataset, scheme: Scheme) -> str | None:
        if reason := super().objection(data, scheme):
            return reason
        weights = len(self.function_names) * data.sizes["site"]
        if weights > preparation.MAX_WEIGHTS:
            return (
                f"Its {weights:,} weights need matrices of {8 * weights**2 / 1e9:.1f} GB each, and "
                f"the limit is {preparation.MAX_WEIGHTS:,} weights. {_REMEDY}"
            )
        if self.is_autocorrelated:
            return self._gap_objection(data)
        sizes = preparation.block_sizes(data, scattered=scheme.name in ("gaps", "random"))
        if inversion_cost(sizes) > preparation.MAX_FOLD_WORK:
            return (
                f"Up to {len(sizes):,} patterns of gaps each need a matrix of about "
                f"{sizes.mean():,.0f} sites inverted, which takes many minutes a fold. {_REMEDY}"
            )
        return None

    def _gap_objection(self, data: xr.Dataset) -> str | None:
        observed = ~np.isnan(values_of(data))
        used = observed[np.ix_(observed.any(axis=1), observed.any(axis=0))]
        return too_many_gaps(used, len(self.function_names))

    def empirical_fields(self, data: xr.Dataset) -> xr.Dataset:
        """Each site's own regression on the temporal functions; see `docs/basis.md`."""
        return empirical_fields(self, data)

    def hold_functions(self, data: xr.Dataset) -> "BasisModel":
        """Return this model with the smooth functions of `data` built in.

        Folds then do not learn them again. The paper validates in this way, which is optimistic:
        the held-out sites have helped to shape the functions.
        """
        free = self.replace(held=None)
        functions = TemporalBasis.learn(free, preparation.modelled_data(free, data))
        values = functions.smooth(functions.frame.steps(data)).T
        times = data["time"].values
        if not len(values):
            raise InputError("There are no smooth functions to hold.")
        stamps = times.tolist() if is_numeric(times) else times.astype(str).tolist()
        return self.replace(
            functions=len(values), held={"times": stamps, "values": values.tolist()}
        )

    def stage_scores(
        self, data: xr.Dataset, folds: Sequence[Fold], *, exponentiate: bool = False
    ) -> pd.DataFrame:
        """Score each stage of the prediction, refitting in each fold.

        The columns are the held-out `rmse` and `r2`, and the `average_rmse` and `average_r2` of the
        sites' long-term averages.
        """
        scaled = preparation.modelled_data(self, data)
        return stage_scores(self.fit, data, scaled, folds, exponentiate)

    def refinements(self, space: SearchSpace) -> Iterator[list[Refinement]]:
        if names := space.site_covariates:
            yield [Refinement(" + ".join(names), {"field": self.field.replace(covariates=names)})]

    def memory_needed(self, data: xr.Dataset, workers: int = 1) -> float:
        weights = min(len(self.function_names) * data.sizes["site"], preparation.MAX_WEIGHTS)
        inverses = min(float(np.sum(values_by_time(data) ** 2)), _MOST_INVERSE_ENTRIES)
        own = matrix_bytes(weights, 8) + 24 * inverses
        if self.is_autocorrelated:
            gaps = gaps_by_time(data)
            own += 32 * min(float(gaps @ (gaps + weights)), MAX_ENTRIES)
        return linear_bytes(data, workers) + own + design_bytes(data, len(self.covariates), 0)

    def fit(self, data: xr.Dataset) -> BasisFit:
        self._refuse_survey(data)
        scaled = preparation.modelled_data(self, data)
        if self.is_autocorrelated and (reason := self._gap_objection(scaled)):
            raise FitError(reason)
        reml, units = self.likelihood == "reml", Units.of(scaled)
        # The matrices are small, and threads would only wait for each other.
        with one_blas_thread():
            terms = MeanTerms.learn(self, scaled)
            likelihood = preparation.make_likelihood(
                terms, Covariances.of(terms, self.residual), scaled
            )
            sample = preparation.subsample_sites(likelihood, self.is_autocorrelated)
            search = StartingValues.of(sample, self.fixed)
            estimated = estimate(sample, search, reml, self.starts)
        solution = preparation.solve(likelihood, estimated.theta)
        covariance_rows = reporting.covariance_rows(likelihood.covariances, estimated, units)
        notes = list(terms.notes)
        if sample is not likelihood and search.free.any():
            notes.append(
                f"The covariance parameters come from {sample.values.shape[1]:,} sites, chosen at "
                "random. Coefficients and predictions use all."
            )
        if likelihood.observed.sum(axis=1).mean() < 1.5:
            notes.append(_FEW_SIMULTANEOUS)
        return BasisFit(
            observations=Observations.of(data, terms.frame),
            parameters=(
                *reporting.coefficient_rows(terms, solution, estimated, units),
                *covariance_rows,
            ),
            objective=solution.log_likelihood(reml),
            objective_name=("restricted " if reml else "") + "log-likelihood",
            converged=estimated.converged,
            notes=(
                *notes,
                *reporting.search_notes(covariance_rows, search, estimated),
                *(
                    []
                    if self.is_autocorrelated
                    else autocorrelation_notes(_residuals(scaled, solution))
                ),
            ),
            model=self,
            terms=terms,
            sample=sample,
            search=search,
            estimate=estimated,
            solution=solution,
            times=scaled["time"].values,
        )


def _residuals(data: xr.Dataset, solution: LikelihoodTerms) -> xr.Dataset:
    residuals = solution.split(np.append(-solution.centred, 1)[:, None])[1][:, :, 0]
    return data.assign(
        value=(("time", "site"), np.where(solution.data.observed, residuals, np.nan))
    )
