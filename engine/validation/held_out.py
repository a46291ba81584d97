"""Held-out predictions, their scores and their comparison, on which a verdict is based."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from engine.data.accuracy import outliers_dominate
from engine.data.dataset import is_timeless
from engine.errors import InputError, counted, listing
from engine.models.contract import Model
from engine.numerics.arrays import Flags, Integers
from engine.validation import scores
from engine.validation.comparison import CLOSE_CRPS, Comparison, compare, resampling_units
from engine.validation.setup import ValidationSetup
from engine.validation.tasks import COLUMNS, FoldResult

_PUBLIC_COLUMNS = ["model", "fold", "site", "time", "observed", *COLUMNS, "horizon", "distance"]
# A model is scored if it predicts at least this share of what the most complete one does.
_MIN_PREDICTED_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class HeldOutResults:
    """The held-out predictions of named models, with their scores and their comparison.

    This is the part of `Validation` that a verdict needs. The fields are described there.
    """

    setup: ValidationSetup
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
        """The held-out predictions of each model that has any, indexed like `setup.values`."""
        tables = {}
        for name, results in self._by_model.items():
            values = self.setup.values  # a finished model shares these columns with the others
            if len(results) < self.n_folds:
                rows: Integers = np.r_[tuple(self.setup.rows_of[r.fold] for r in results)]
                values = values.iloc[rows]
            columns = {key: np.concatenate([r.columns[key] for r in results]) for key in COLUMNS}
            own = pd.DataFrame({"model": name, **columns}, values.index, copy=False)
            tables[name] = pd.concat([values, own], axis=1)
        return tables

    @property
    def predictions(self) -> pd.DataFrame:
        """All held-out predictions, with a row for each model and value, even if it failed.

        The columns are `model`, `fold`, `site`, `time` and `observed`; the predictive `mean`,
        `variance`, `lower95` and `upper95`; the value's `crps`, `log_score` and `pit` (probability
        integral transform); a forecast's `horizon` in time steps; and the `distance` in km to the
        nearest other training site. A survey without a date has no `time` or `horizon`.
        """
        absent = ("time", "horizon") if is_timeless(self.setup.data) else ()
        columns = [name for name in _PUBLIC_COLUMNS if name not in absent]
        tables = [table[columns] for table in self.predictions_by_model.values()]
        return pd.concat(tables or [pd.DataFrame(columns=columns)], ignore_index=True)

    @cached_property
    def set_aside(self) -> dict[str, str]:
        """The reason why a model is not scored, by its name.

        A model that predicted less than half as many values as another is set aside, because it
        would leave few values on which to score the others.
        """
        predicted = {n: np.isfinite(t["mean"]) for n, t in self.predictions_by_model.items()}
        min_share = _MIN_PREDICTED_SHARE * max(
            (flags.mean() for flags in predicted.values()), default=0
        )
        return {
            name: " ".join(
                [
                    f"It could predict only {flags.sum():,} of {counted(len(flags), 'value')}.",
                    *[text for result in self._by_model[name] for text in result.problems][:1],
                ]
            )
            for name, flags in predicted.items()
            if 0 < flags.mean() < min_share
        }

    @cached_property
    def usual_score(self) -> str:
        """The score that ranks the models by default.

        It is `"rmse"`, or `"mae"` if a few outliers make most of the squared error of even the
        best model.
        """
        leader = next((name for name in self.scores.index if name in self.compared), None)
        if leader is None:
            return "rmse"
        pairs = self.compared[leader][["observed", "mean"]].to_numpy(float)
        return "mae" if outliers_dominate(*pairs.T) else "rmse"

    @cached_property
    def compared(self) -> dict[str, pd.DataFrame]:
        """The predictions that are scored, by model: those of the values that all predicted."""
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
        """A table of scores with one row for each model, the lowest RMSE first.

        It has a column for each score of `engine.score`. `n` counts the values that were scored,
        `failed` those that this model could not predict, `folds` its finished folds and
        `failed_folds` those with any failure. `seconds` is the total time of its folds.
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

    def compare(self, score: str | None = None, level: float = 0.95) -> Comparison:
        """Test which differences between the models in a score are significant.

        Parameters
        ----------
        score : {"rmse", "mae", "crps", "interval_score", "log_score"}, optional
            The score to rank by; by default `usual_score`. Models that lack it are left out.
        level : float, default 0.95
            The confidence level, for all pairs of models at once.

        Returns
        -------
        Comparison
            The ranking, the intervals of the differences and the recommended model.

        Raises
        ------
        InputError
            If the validation is incomplete, or no model has the score.
        """
        score = self.usual_score if score is None else score
        if score not in scores.RANKING:
            known = listing(scores.RANKING, last="or")
            raise InputError(f"Models cannot be ranked by {listing([score])}. Choose {known}.")
        check_level(level)
        if not self.complete:
            raise InputError("These results are partial, so there is no verdict.")
        if (score, level) not in self._comparisons:
            losses = pd.DataFrame({n: scores.losses(t, score) for n, t in self.compared.items()})
            losses = losses.loc[:, np.isfinite(losses.to_numpy()).all(axis=0)]
            if losses.empty:
                label = scores.SCORE_INFO[score].label
                raise InputError(f"No model has a finite {label} on values that all predicted.")
            rows = next(iter(self.compared.values())).index
            units = {name: label[rows] for name, label in resampling_units(self.setup).items()}
            crps = pd.Series({name: self.compared[name]["crps"].mean() for name in losses})
            is_poor = crps > (1 + CLOSE_CRPS) * crps[losses.mean().idxmin()]
            simplest = sorted(
                losses.columns,
                key=lambda name: (is_poor[name], *self._complexity(name), losses[name].mean()),
            )
            self._comparisons[score, level] = compare(losses, units, score, level, simplest)
        return self._comparisons[score, level]

    @cached_property
    def _comparisons(self) -> dict[tuple[str, float], Comparison]:
        return {}

    @cached_property
    def _by_model(self) -> dict[str, list[FoldResult]]:
        position = {fold.number: index for index, fold in enumerate(self.setup.folds)}
        ordered = sorted(self.results, key=lambda result: position[result.fold])
        groups = {name: [r for r in ordered if r.model == name] for name in self.models}
        return {name: results for name, results in groups.items() if results}

    def _complexity(self, name: str) -> tuple[int, int]:
        return self.models[name].complexity, max(len(r.parameters) for r in self._by_model[name])


def check_level(level: float) -> None:
    """Refuse a level that does not lie strictly between 0 and 1."""
    if not 0 < level < 1:
        raise InputError(f"A level lies between 0 and 1, which {level:g} does not.")
