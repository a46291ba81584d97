"""The outcome of a validation, whole or so far."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from engine.errors import counted
from engine.validation.scores import SCORES, score
from engine.validation.tasks import FoldResult
from engine.validation.verdict import verdict


@dataclass(frozen=True)
class Validation:
    """Fold results for named models. Nothing read from it depends on the order they came in."""

    models: tuple[str, ...]
    n_folds: int
    refit: bool = True
    results: tuple[FoldResult, ...] = ()

    @property
    def complete(self) -> bool:
        """Whether every model has a result for every fold."""
        return len(self.results) == len(self.models) * self.n_folds

    @cached_property
    def _by_model(self) -> dict[str, list[FoldResult]]:
        ordered = sorted(self.results, key=lambda result: result.fold)
        groups = {name: [r for r in ordered if r.model == name] for name in self.models}
        return {name: results for name, results in groups.items() if results}

    @cached_property
    def predictions_by_model(self) -> dict[str, pd.DataFrame]:
        """The held-out predictions of each model that has any; see :class:`FoldResult`."""
        return {
            name: pd.concat([result.predictions for result in results], ignore_index=True)
            for name, results in self._by_model.items()
        }

    @property
    def predictions(self) -> pd.DataFrame:
        """All held-out predictions in one table."""
        return pd.concat(self.predictions_by_model.values() or [pd.DataFrame()], ignore_index=True)

    @cached_property
    def scores(self) -> pd.DataFrame:
        """One row per model, the lowest RMSE first.

        ``failed`` counts held-out values without a prediction, and ``failed_folds`` the folds that
        have any. ``seconds`` adds up the time spent on the model's folds.
        """
        rows = [
            {
                "name": name,
                **score(self.predictions_by_model[name]),
                "folds": len(results),
                "failed_folds": sum(bool(result.problems) for result in results),
                "seconds": sum(result.seconds for result in results),
            }
            for name, results in self._by_model.items()
        ]
        columns = ["name", "n", "failed", *SCORES, "folds", "failed_folds", "seconds"]
        table = pd.DataFrame(rows, columns=columns).set_index("name")
        return table.sort_values("rmse", kind="stable")

    @property
    def problems(self) -> list[str]:
        """Why predictions failed: a sentence for each model and cause."""
        return self._tally("problems")

    @property
    def notes(self) -> list[str]:
        """What the folds' fits remarked on, such as a range at its bound."""
        return self._tally("notes")

    def estimates(self, model: str) -> pd.DataFrame:
        """A model's parameters, with a row for each fold that was fitted."""
        results = [result for result in self._by_model.get(model, ()) if result.parameters]
        rows = [{row.name: row.value for row in result.parameters} for result in results]
        return pd.DataFrame(rows, pd.Index([result.fold for result in results], name="fold"))

    def verdict(self, unit: str = "") -> str:
        """The comparison in plain words, with errors given in `unit`."""
        if not self.complete:
            return "These results are partial, so there is no verdict."
        return verdict(self.predictions_by_model, self.refit, unit)

    def _tally(self, field: str) -> list[str]:
        return [
            f"{name}, in {counted(count, 'fold')}: {text}"
            for name, results in self._by_model.items()
            for text, count in Counter(t for r in results for t in getattr(r, field)).items()
        ]
