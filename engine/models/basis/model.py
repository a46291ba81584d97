"""The preset: from settings and data to a fit."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from engine.data.points import Observations
from engine.data.steps import is_numeric
from engine.data.units import Units
from engine.errors import InputError
from engine.folds.fold import Fold
from engine.folds.scheme import Scheme
from engine.models.basis import conditioning, reporting
from engine.models.basis.blocks import work
from engine.models.basis.covariances import Covariances
from engine.models.basis.empirical import autocorrelation_notes, empirical_fields
from engine.models.basis.estimation import estimate
from engine.models.basis.fit import BasisFit
from engine.models.basis.likelihood import Solution
from engine.models.basis.settings import BasisSettings
from engine.models.basis.stages import stage_scores
from engine.models.basis.starts import Search
from engine.models.basis.temporal import Functions
from engine.models.basis.terms import Terms
from engine.parallel.threads import one_blas_thread

_APART = (
    "Sites seldom have a value at the same time, so they can tell the model little about each "
    "other. Average the data to a common step first."
)
_REMEDY = "Use kriging with neighbours instead."


class BasisModel(BasisSettings):
    """Temporal functions whose weights vary over space, plus a spatial residual at each time."""

    preset = "basis"
    title = "Basis functions"
    description = "Each site mixes a few shared time trends; land use and neighbours give the mix."
    complexity = 8

    def objection(self, data: xr.Dataset, scheme: Scheme) -> str | None:
        weights = len(self.function_names) * data.sizes["site"]
        if weights > conditioning.MAX_WEIGHTS:
            return (
                f"Its {weights:,} weights need matrices of {8 * weights**2 / 1e9:.1f} GB each, and "
                f"the limit is {conditioning.MAX_WEIGHTS:,} weights. {_REMEDY}"
            )
        sizes = conditioning.block_sizes(data, scattered=scheme.name in ("gaps", "random"))
        if work(sizes) > conditioning.MAX_FOLD_WORK:
            return (
                f"Up to {len(sizes):,} patterns of gaps each need a matrix of about "
                f"{sizes.mean():,.0f} sites inverted, which takes many minutes a fold. {_REMEDY}"
            )
        return None

    def empirical_fields(self, data: xr.Dataset) -> xr.Dataset:
        """Each site's own regression on the temporal functions; see ``docs/basis.md``."""
        return empirical_fields(self, data)

    def hold_functions(self, data: xr.Dataset) -> "BasisModel":
        """This model with the smooth functions of `data` built in, so that folds do not learn them
        again. The paper validates in this way, which flatters.
        """
        free = self.replace(held=None)
        functions = Functions.learn(free, conditioning.modelled(free, data))
        values, times = functions.smooth(functions.frame.steps(data)).T, data["time"].values
        if not len(values):
            raise InputError("There are no smooth functions to hold.")
        stamps = times.tolist() if is_numeric(times) else times.astype(str).tolist()
        return self.replace(
            functions=len(values), held={"times": stamps, "values": values.tolist()}
        )

    def stage_scores(
        self, data: xr.Dataset, folds: Sequence[Fold], *, exponentiate: bool = False
    ) -> pd.DataFrame:
        """For each stage of the prediction, refitted in each fold: the held-out ``rmse`` and
        ``r2``, and the ``average_rmse`` and ``average_r2`` of the sites' long-term averages.
        """
        scaled = conditioning.modelled(self, data)
        return stage_scores(self.fit, data, scaled, folds, exponentiate)

    def fit(self, data: xr.Dataset) -> BasisFit:
        scaled = conditioning.modelled(self, data)
        reml, units = self.likelihood == "reml", Units.of(scaled)
        with (
            one_blas_thread()
        ):  # the matrices are small, and threads would only wait for each other
            terms = Terms.learn(self, scaled)
            whole = conditioning.arrange(terms, Covariances.of(terms, self.residual), scaled)
            sample = conditioning.affordable(whole)
            search = Search.of(sample, self.fixed)
            found = estimate(sample, search, reml, self.starts)
        solution = conditioning.solve(whole, found.theta)
        covariance_rows = reporting.covariance_rows(whole.covariances, found, units)
        thinned = (
            f"The covariance parameters come from {sample.values.shape[1]:,} sites, chosen at "
            "random. Coefficients and predictions use all."
        )
        return BasisFit(
            observations=Observations.of(data, terms.frame),
            parameters=(
                *reporting.coefficient_rows(terms, solution, found, units),
                *covariance_rows,
            ),
            objective=solution.log_likelihood(reml),
            objective_name=("restricted " if reml else "") + "log-likelihood",
            converged=found.converged,
            notes=(
                *terms.notes,
                *[thinned] * (sample is not whole and bool(search.free.any())),
                *[_APART] * bool(whole.observed.sum(axis=1).mean() < 1.5),
                *reporting.search_notes(covariance_rows, search, found),
                *autocorrelation_notes(_residuals(scaled, solution)),
            ),
            model=self,
            terms=terms,
            sample=sample,
            search=search,
            estimate=found,
            solution=solution,
            times=scaled["time"].values,
        )


def _residuals(data: xr.Dataset, solution: Solution) -> xr.Dataset:
    rest = solution.split(np.append(-solution.centred, 1)[:, None])[1][:, :, 0]
    return data.assign(value=(("time", "site"), np.where(solution.data.observed, rest, np.nan)))
