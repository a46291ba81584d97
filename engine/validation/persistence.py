"""How a model's forecasts compare with persistence, which repeats each site's last value."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from engine.validation.comparison import compare, resampling_units
from engine.validation.held_out import HeldOutResults
from engine.validation.scores import losses

# Scores that differ by less than this share count as the same.
_SAME = 0.0005


@dataclass(frozen=True)
class PersistenceComparison:
    """A model's score and that of persistence, on the same held-out values.

    Attributes
    ----------
    score : str
        "rmse" or "mae".
    model, persistence : float
        The two scores.
    is_clear : bool
        Whether the 95% interval of their difference, from resampling the origins, excludes 0.
    loses_until : int
        Persistence has the lower score at every horizon up to this many steps; 0 if at none.
    """

    score: str
    model: float
    persistence: float
    is_clear: bool
    loses_until: int

    @classmethod
    def of(
        cls, validation: HeldOutResults, name: str, score: str
    ) -> "PersistenceComparison | None":
        """Compare a model, or return None unless the validation is of forecasts."""
        setup = validation.setup
        if setup.question != "future":
            return None
        table = validation.compared[name]
        table = table[np.isfinite(setup.persistence[table.index])]
        if table.empty:
            return None
        repeated = table.assign(mean=setup.persistence[table.index])
        both = pd.DataFrame({"model": losses(table, score), "persistence": losses(repeated, score)})
        units = {kind: unit[table.index] for kind, unit in resampling_units(setup).items()}
        comparison = compare(both, units, score, 0.95, ["persistence", "model"])
        by_horizon = both.groupby(table["horizon"].to_numpy()).mean()
        loses = (by_horizon["model"] > (1 + _SAME) * by_horizon["persistence"]).cummin()
        return cls(
            score,
            float(comparison.table["score"]["model"]),
            float(comparison.table["score"]["persistence"]),
            comparison.winner is not None,
            int(max(by_horizon.index[loses], default=0)),
        )

    @property
    def is_same(self) -> bool:
        """Whether the two scores are all but equal."""
        return abs(self.model - self.persistence) <= _SAME * self.persistence

    @property
    def is_better(self) -> bool:
        """Whether the model has the lower score."""
        return self.model < self.persistence and not self.is_same
