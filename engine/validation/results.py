"""The results of a cross-validation, complete or partial, and their breakdowns."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from engine.data.accuracy import point_scores
from engine.data.bounds import without_bounds
from engine.data.dataset import with_values
from engine.errors import InputError, counted, listing
from engine.models.distributions import Distribution
from engine.numerics.arrays import Floats
from engine.validation import scores
from engine.validation.groupings import groups_of
from engine.validation.held_out import HeldOutResults, check_level
from engine.validation.verdict import Verdict


@dataclass(frozen=True, eq=False)
class Validation(HeldOutResults):
    """The results of a cross-validation: held-out predictions, scores and a verdict.

    It is returned by `cross_validate` and `plan_validation`. All models are scored on the same
    values, those that every compared model predicted. Nothing depends on the order in which the
    folds finished.

    Attributes
    ----------
    setup : ValidationSetup
        The data and the folds.
    models : mapping of str to Model
        The models, by the names that the results use.
    refit : bool, default True
        Whether the parameters are estimated again in each fold.
    results : tuple of FoldResult
        One for each model and fold that has finished.
    excluded : mapping of str to str
        For each model that was not run, the reason why it does not apply.

    Examples
    --------
    >>> import engine
    >>> data = engine.load("midwest-ozone").isel(site=slice(20), time=slice(10))
    >>> folds = engine.make_folds(data, "site-folds", folds=3)
    >>> validation = engine.cross_validate(data, ["mean", "nearest"], folds)
    >>> validation.scores["rmse"].round(1).to_dict()
    {'nearest': 7.9, 'mean': 14.7}
    >>> validation.exceedance(60).loc["nearest", ["hits", "misses"]].tolist()
    [45, 13]
    """

    def scores_by(self, grouping: str) -> pd.DataFrame:
        """Break the scores down by groups of held-out values.

        Parameters
        ----------
        grouping : str
            `"site"`, `"time"`, `"season"`, `"fold"`, `"horizon"` (of a forecast), `"distance"`
            (to the nearest other training site), or the name of a covariate or coordinate. A
            continuous variable is binned at its quintiles.

        Returns
        -------
        pandas.DataFrame
            `rmse`, `mae`, `bias`, `crps`, `coverage95` and `n`, by model and group.
        """
        groups = groups_of(self.setup, grouping)
        return self._table_per_model(
            lambda name, table: scores.scores_by(table, groups[table.index])
        )

    def intervals(self, level: float) -> pd.DataFrame:
        """Score the central prediction intervals at any level.

        Parameters
        ----------
        level : float
            The nominal coverage, between 0 and 1.

        Returns
        -------
        pandas.DataFrame
            By model, the observed `coverage`, the mean `width` and the `interval_score`. They
            are NaN for a model without a predictive distribution.
        """
        check_level(level)

        def summarise(name: str, table: pd.DataFrame) -> dict[str, float]:
            lower = self._from_distributions(
                name, lambda distribution: distribution.quantile((1 - level) / 2)
            )
            upper = self._from_distributions(
                name, lambda distribution: distribution.quantile((1 + level) / 2)
            )
            return scores.interval_scores(table["observed"].to_numpy(), lower, upper, level)

        return self._row_per_model(summarise)

    def exceedance(self, limit: float) -> pd.DataFrame:
        """Score how well the models predict that a limit is exceeded.

        Parameters
        ----------
        limit : float
            The threshold, in the unit of the data.

        Returns
        -------
        pandas.DataFrame
            By model, the counts of `hits`, `misses`, `false_alarms` and `correct_rejections` of
            the predictive mean, and the `brier` score of the exceedance probability.
        """

        def summarise(name: str, table: pd.DataFrame) -> dict[str, float]:
            probability = self._exceedance_probability(name, limit)
            return scores.exceedance_scores(
                table["observed"].to_numpy(), table["mean"].to_numpy(), probability, limit
            )

        return self._row_per_model(summarise)

    def times_above(self, limit: float) -> pd.DataFrame:
        """Compare the observed and the expected number of exceedances at each site.

        Parameters
        ----------
        limit : float
            The threshold, in the unit of the data.

        Returns
        -------
        pandas.DataFrame
            By model and site, the number `n` of held-out values, how many were `observed` above
            the limit, and how many were `expected`: the sum of the exceedance probabilities.
        """

        def summarise(name: str, table: pd.DataFrame) -> pd.DataFrame:
            counts = {
                "observed": table["observed"] > limit,
                "expected": self._exceedance_probability(name, limit),
            }
            sites = pd.DataFrame(counts).groupby(table["site"])
            return sites.sum(min_count=1).assign(n=sites.size())

        return self._table_per_model(summarise)

    def long_term_averages(self) -> pd.DataFrame:
        """By model and site, the ``observed`` and predicted ``mean`` over `n` observed times."""

        def summarise(name: str, table: pd.DataFrame) -> pd.DataFrame:
            sites = table.groupby("site")
            return sites[["observed", "mean"]].mean().assign(n=sites.size())

        return self._table_per_model(summarise)

    def long_term_scores(self) -> pd.DataFrame:
        """By model, the `rmse`, `mae`, `bias` and `r2` of the sites' long-term averages."""

        def summarise(name: str, table: pd.DataFrame) -> dict[str, float]:
            averages = table.groupby("site")[["observed", "mean"]].mean()
            return point_scores(averages["observed"].to_numpy(), averages["mean"].to_numpy())

        return self._row_per_model(summarise)

    def skill(self) -> pd.DataFrame:
        """By model, the skill score 1 − MSE / MSE of a baseline, with a column for each baseline.

        The baselines are `network_mean` (the mean of the other sites), `closest_site`,
        `closest_trend` (that site's smooth trend) and `persistence` (the site's last value).
        Each score uses the values for which its baseline has a prediction.
        """

        def summarise(name: str, table: pd.DataFrame) -> dict[str, float]:
            baseline_errors = (
                self.setup.references.loc[table.index].sub(table["observed"], axis=0) ** 2
            )
            model_error = (
                baseline_errors.notna().mul((table["mean"] - table["observed"]) ** 2, axis=0).sum()
            )
            return dict(1 - model_error / baseline_errors.sum().where(lambda total: total > 0))

        return self._row_per_model(summarise)

    def errors(self, model: str) -> xr.Dataset:
        """A model's held-out errors, predicted − observed, as a data set.

        Parameters
        ----------
        model : str
            The model's name.

        Returns
        -------
        xarray.Dataset
            The data with the errors as `value`, NaN where nothing was held out or predicted.
        """
        table, data = self._predictions_of(model), self.setup.data
        values = np.full((data.sizes["time"], data.sizes["site"]), np.nan)
        values[table["row"], table["column"]] = table["mean"] - table["observed"]
        return with_values(without_bounds(data), values, long_name="Error")

    def estimates(self, model: str) -> pd.DataFrame:
        """A model's estimated parameters in each fold.

        Parameters
        ----------
        model : str
            The model's name.

        Returns
        -------
        pandas.DataFrame
            A row for each fold that was fitted, and a column for each parameter.
        """
        if model not in self.models:
            raise InputError(f"There is no model {listing([model])}, only {listing(self.models)}.")
        results = [result for result in self._by_model.get(model, ()) if result.parameters]
        rows = [{row.name: row.value for row in result.parameters} for result in results]
        return pd.DataFrame(rows, pd.Index([result.fold for result in results], name="fold"))

    def verdict(self, score: str | None = None) -> str:
        """The comparison of the models in plain words. `Verdict.of` gives it in parts.

        Parameters
        ----------
        score : {"rmse", "mae", "crps", "interval_score", "log_score"}, optional
            The score to rank by; by default `usual_score`.

        Returns
        -------
        str
            Which model is recommended, how sure that is, and where the model is weak.
        """
        return str(Verdict.of(self, score))

    @property
    def problems(self) -> list[str]:
        """Why predictions failed: a sentence for each model and cause."""
        return self._count_messages("problems")

    @property
    def notes(self) -> list[str]:
        """The notes of the folds' fits, such as that a range is at its bound."""
        return self._count_messages("notes")

    def _predictions_of(self, model: str) -> pd.DataFrame:
        if model not in self.predictions_by_model:
            others = listing(self._by_model)
            raise InputError(f"There are no predictions of {listing([model])}, only of {others}.")
        return self.predictions_by_model[model]

    def _exceedance_probability(self, name: str, limit: float) -> Floats:
        if not np.isfinite(limit):
            raise InputError("The limit must be a number.")
        return self._from_distributions(
            name, lambda distribution: 1 - distribution.cdf(0 * distribution.mean + limit)
        )

    def _from_distributions(self, name: str, evaluate: Callable[[Distribution], Floats]) -> Floats:
        entries = np.concatenate([evaluate(result.distribution) for result in self._by_model[name]])
        return np.asarray(entries[self._predictions_of(name).index.isin(self.compared[name].index)])

    def _row_per_model(self, row: Callable[[str, pd.DataFrame], dict[str, float]]) -> pd.DataFrame:
        names = [name for name in self.scores.index if name in self.compared]
        return pd.DataFrame(
            [row(name, self.compared[name]) for name in names], pd.Index(names, name="name")
        )

    def _table_per_model(self, part: Callable[[str, pd.DataFrame], pd.DataFrame]) -> pd.DataFrame:
        parts = {name: part(name, table) for name, table in self.compared.items()}
        return pd.concat(parts, names=["name"]) if parts else pd.DataFrame()

    def _count_messages(self, field: str) -> list[str]:
        return [
            f"{name}, in {counted(count, 'fold')}: {text}"
            for name, results in self._by_model.items()
            for text, count in Counter(t for r in results for t in getattr(r, field)).items()
        ]
