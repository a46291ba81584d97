"""The outcome of a validation, whole or so far."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from engine.data.accuracy import is_dominated, point_scores
from engine.data.dataset import with_values
from engine.errors import InputError, counted, listing
from engine.models.contract import Model
from engine.models.distributions import Distribution
from engine.numerics.arrays import Flags, Floats
from engine.validation import scores
from engine.validation.comparison import Comparison, compare, units_of
from engine.validation.groupings import groups_of
from engine.validation.setup import Setup
from engine.validation.tasks import COLUMNS, FoldResult

_FIRST_COLUMNS = ["model", "fold", "site", "time", "observed", *COLUMNS, "horizon", "distance"]
_MIN_PREDICTED = 0.5


@dataclass(frozen=True, eq=False)
class Validation:
    """Fold results for named models. Nothing read from it depends on the order they came in.

    Every score is for the values that no compared model failed on. `excluded` says, by name, why
    some models were not run.
    """

    setup: Setup
    models: Mapping[str, Model]
    refit: bool = True
    results: tuple[FoldResult, ...] = ()
    excluded: Mapping[str, str] = field(default_factory=dict)

    @property
    def n_folds(self) -> int:
        """The number of folds."""
        return len(self.setup.folds)

    @property
    def complete(self) -> bool:
        """Whether every model has a result for every fold."""
        return len(self.results) == len(self.models) * self.n_folds

    @cached_property
    def predictions_by_model(self) -> dict[str, pd.DataFrame]:
        """The held-out predictions of each model that has any, indexed as ``setup.values``."""
        tables = {}
        for name, results in self._by_model.items():
            rows = np.r_[tuple(self.setup.rows_of[result.fold] for result in results)]
            columns = {key: np.concatenate([r.columns[key] for r in results]) for key in COLUMNS}
            tables[name] = self.setup.values.iloc[rows].assign(model=name, **columns)
        return tables

    @property
    def predictions(self) -> pd.DataFrame:
        """All held-out predictions in one table, with a row even for those that failed."""
        tables = [table[_FIRST_COLUMNS] for table in self.predictions_by_model.values()]
        return pd.concat(tables or [pd.DataFrame(columns=_FIRST_COLUMNS)], ignore_index=True)

    @cached_property
    def set_aside(self) -> dict[str, str]:
        """By name, why a model is not scored: it predicted under half as much as another, so it
        would leave few values to score the others on.
        """
        made = {n: np.isfinite(t["mean"]) for n, t in self.predictions_by_model.items()}
        needed = _MIN_PREDICTED * max((flags.mean() for flags in made.values()), default=0)
        return {
            name: " ".join(
                [
                    f"It could predict only {flags.sum():,} of {counted(len(flags), 'value')}.",
                    *[text for result in self._by_model[name] for text in result.problems][:1],
                ]
            )
            for name, flags in made.items()
            if 0 < flags.mean() < needed
        }

    @cached_property
    def usual_score(self) -> str:
        """What ranks the models unless a score is asked for: ``rmse``, or ``mae`` where a few
        misses make most of the squared error of even the best model.
        """
        leader = next((name for name in self.scores.index if name in self.compared), None)
        if leader is None:
            return "rmse"
        pairs = self.compared[leader][["observed", "mean"]].to_numpy(float)
        return "mae" if is_dominated(*pairs.T) else "rmse"

    @cached_property
    def compared(self) -> dict[str, pd.DataFrame]:
        """The rows that are scored, for each model that has any and is not set aside."""
        tables = {
            name: table
            for name, table in self.predictions_by_model.items()
            if table["mean"].notna().any() and name not in self.set_aside
        }
        shared: Flags = np.ones(len(self.setup.values), bool)
        for table in tables.values():
            shared[table.index[~np.isfinite(table["mean"])]] = False
        kept = {name: t if shared.all() else t[shared[t.index]] for name, t in tables.items()}
        return {name: table for name, table in kept.items() if len(table)}

    @cached_property
    def scores(self) -> pd.DataFrame:
        """One row per model, the lowest RMSE first.

        ``n`` counts the values scored, ``failed`` those that the model itself could not predict,
        and ``failed_folds`` the folds that have any. ``seconds`` adds up the time of its folds.
        """
        rows = [
            {
                "name": name,
                **scores.score(self.compared.get(name, table.iloc[:0])),
                "failed": int((~np.isfinite(table["mean"])).sum()),
                "folds": len(self._by_model[name]),
                "failed_folds": sum(bool(result.problems) for result in self._by_model[name]),
                "seconds": sum(result.seconds for result in self._by_model[name]),
            }
            for name, table in self.predictions_by_model.items()
        ]
        columns = ["name", "n", "failed", *scores.SCORES, "folds", "failed_folds", "seconds"]
        return (
            pd.DataFrame(rows, columns=columns).set_index("name").sort_values("rmse", kind="stable")
        )

    def scores_by(self, grouping: str) -> pd.DataFrame:
        """Scores by model and by ``site``, ``time``, ``season``, ``fold``, ``horizon``,
        ``distance`` to the nearest training site, or a covariate.
        """
        groups = groups_of(self.setup, grouping)
        return self._stacked(lambda name, table: scores.scores_by(table, groups[table.index]))

    def intervals(self, level: float) -> pd.DataFrame:
        """The ``coverage``, ``width`` and ``interval_score`` of central intervals."""
        _check_level(level)

        def of(name: str, table: pd.DataFrame) -> dict[str, float]:
            lower = self._from_distributions(name, lambda found: found.quantile((1 - level) / 2))
            upper = self._from_distributions(name, lambda found: found.quantile((1 + level) / 2))
            return scores.interval_scores(table["observed"].to_numpy(), lower, upper, level)

        return self._by_name(of)

    def exceedance(self, limit: float) -> pd.DataFrame:
        """``hits``, ``misses``, ``false_alarms``, ``correct_rejections`` and ``brier``."""

        def of(name: str, table: pd.DataFrame) -> dict[str, float]:
            chance = self._chance(name, limit)
            return scores.exceedance_scores(
                table["observed"].to_numpy(), table["mean"].to_numpy(), chance, limit
            )

        return self._by_name(of)

    def times_above(self, limit: float) -> pd.DataFrame:
        """By model and site, how many of `n` hidden values were above a limit: as ``observed``, and
        as ``expected`` from the predicted probabilities.
        """

        def of(name: str, table: pd.DataFrame) -> pd.DataFrame:
            counts = {"observed": table["observed"] > limit, "expected": self._chance(name, limit)}
            sites = pd.DataFrame(counts).groupby(table["site"])
            return sites.sum(min_count=1).assign(n=sites.size())

        return self._stacked(of)

    def long_term_averages(self) -> pd.DataFrame:
        """By model and site, the ``observed`` and predicted ``mean`` over `n` observed times."""

        def of(name: str, table: pd.DataFrame) -> pd.DataFrame:
            sites = table.groupby("site")
            return sites[["observed", "mean"]].mean().assign(n=sites.size())

        return self._stacked(of)

    def long_term_scores(self) -> pd.DataFrame:
        """The ``rmse``, ``mae``, ``bias`` and ``r2`` of the sites' long-term averages."""

        def of(name: str, table: pd.DataFrame) -> dict[str, float]:
            averages = table.groupby("site")[["observed", "mean"]].mean()
            return point_scores(averages["observed"].to_numpy(), averages["mean"].to_numpy())

        return self._by_name(of)

    def skill(self) -> pd.DataFrame:
        """1 - MSE / the MSE of each reference rule, on the values for which the rule has one."""

        def of(name: str, table: pd.DataFrame) -> dict[str, float]:
            rules = self.setup.references.loc[table.index].sub(table["observed"], axis=0) ** 2
            own = rules.notna().mul((table["mean"] - table["observed"]) ** 2, axis=0).sum()
            return dict(1 - own / rules.sum().where(lambda total: total > 0))

        return self._by_name(of)

    def errors(self, model: str) -> xr.Dataset:
        """A model's held-out errors, predicted less observed, as a data set."""
        table, data = self._table(model), self.setup.data
        values = np.full((data.sizes["time"], data.sizes["site"]), np.nan)
        values[table["row"], table["column"]] = table["mean"] - table["observed"]
        return with_values(data, values, long_name="Error")

    def estimates(self, model: str) -> pd.DataFrame:
        """A model's parameters, with a row for each fold that was fitted."""
        if model not in self.models:
            raise InputError(f"There is no model {listing([model])}, only {listing(self.models)}.")
        results = [result for result in self._by_model.get(model, ()) if result.parameters]
        rows = [{row.name: row.value for row in result.parameters} for result in results]
        return pd.DataFrame(rows, pd.Index([result.fold for result in results], name="fold"))

    def compare(self, score: str | None = None, level: float = 0.95) -> Comparison:
        """Which differences in a score are beyond chance. Models that lack it take no part.

        The score is by default :attr:`usual_score`.
        """
        score = self.usual_score if score is None else score
        if score not in scores.RANKING:
            known = listing(scores.RANKING, last="or")
            raise InputError(f"Models cannot be ranked by {listing([score])}. Choose {known}.")
        _check_level(level)
        if not self.complete:
            raise InputError("These results are partial, so there is no verdict.")
        if (score, level) not in self._comparisons:
            losses = pd.DataFrame({n: scores.losses(t, score) for n, t in self.compared.items()})
            losses = losses.loc[:, np.isfinite(losses).all()]
            if losses.empty:
                label = scores.MEANINGS[score].label
                raise InputError(f"No model has a finite {label} on values that all predicted.")
            rows = next(iter(self.compared.values())).index
            units = {name: label[rows] for name, label in units_of(self.setup).items()}
            simplest = sorted(
                losses, key=lambda name: (*self._complexity(name), losses[name].mean())
            )
            self._comparisons[score, level] = compare(losses, units, score, level, simplest)
        return self._comparisons[score, level]

    def verdict(self, score: str | None = None) -> str:
        """The comparison in plain words."""
        from engine.validation.verdict import Verdict

        return str(Verdict.of(self, score))

    @property
    def problems(self) -> list[str]:
        """Why predictions failed: a sentence for each model and cause."""
        return self._tally("problems")

    @property
    def notes(self) -> list[str]:
        """What the folds' fits remarked on, such as a range at its bound."""
        return self._tally("notes")

    @cached_property
    def _comparisons(self) -> dict[tuple[str, float], Comparison]:
        return {}

    @cached_property
    def _by_model(self) -> dict[str, list[FoldResult]]:
        place = {fold.number: at for at, fold in enumerate(self.setup.folds)}
        ordered = sorted(self.results, key=lambda result: place[result.fold])
        groups = {name: [r for r in ordered if r.model == name] for name in self.models}
        return {name: results for name, results in groups.items() if results}

    def _table(self, model: str) -> pd.DataFrame:
        if model not in self.predictions_by_model:
            others = listing(self._by_model)
            raise InputError(f"There are no predictions of {listing([model])}, only of {others}.")
        return self.predictions_by_model[model]

    def _complexity(self, name: str) -> tuple[int, int]:
        return self.models[name].complexity, max(len(r.parameters) for r in self._by_model[name])

    def _chance(self, name: str, limit: float) -> Floats:
        if not np.isfinite(limit):
            raise InputError("The limit must be a number.")
        return self._from_distributions(name, lambda found: 1 - found.cdf(0 * found.mean + limit))

    def _from_distributions(self, name: str, read: Callable[[Distribution], Floats]) -> Floats:
        entries = np.concatenate([read(result.distribution) for result in self._by_model[name]])
        return np.asarray(entries[self._table(name).index.isin(self.compared[name].index)])

    def _by_name(self, row: Callable[[str, pd.DataFrame], dict[str, float]]) -> pd.DataFrame:
        names = [name for name in self.scores.index if name in self.compared]
        return pd.DataFrame(
            [row(name, self.compared[name]) for name in names], pd.Index(names, name="name")
        )

    def _stacked(self, part: Callable[[str, pd.DataFrame], pd.DataFrame]) -> pd.DataFrame:
        parts = {name: part(name, table) for name, table in self.compared.items()}
        return pd.concat(parts, names=["name"]) if parts else pd.DataFrame()

    def _tally(self, field: str) -> list[str]:
        return [
            f"{name}, in {counted(count, 'fold')}: {text}"
            for name, results in self._by_model.items()
            for text, count in Counter(t for r in results for t in getattr(r, field)).items()
        ]


def _check_level(level: float) -> None:
    if not 0 < level < 1:
        raise InputError(f"A level lies between 0 and 1, which {level:g} does not.")
