"""What an automatic search tried and chose, in a form that can be saved."""

from dataclasses import astuple, dataclass, fields

import pandas as pd

from engine.models.contract import Fit, Model


@dataclass(frozen=True)
class LeaderboardRow:
    """A model's scores in the inner folds, its weight in the blend, and why it was dropped."""

    name: str
    rmse: float
    mae: float
    weight: float
    status: str


@dataclass(frozen=True, eq=False)
class SearchResult:
    """The outcome of a search on all of the data. It can be saved, but cannot predict.

    Attributes
    ----------
    rows : tuple of LeaderboardRow
        The models that were tried, with the best first.
    members : tuple of (Model, float)
        The models that were chosen and their weights, with the heaviest first.
    notes : tuple of str
        The fit's notes.
    """

    rows: tuple[LeaderboardRow, ...] = ()
    members: tuple[tuple[Model, float], ...] = ()
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, fit: Fit) -> "SearchResult | None":
        """The result of the search that made a fit, or None if no search did."""
        board = getattr(fit, "leaderboard", None)
        if board is None or "status" not in board:
            return None
        rows = (
            LeaderboardRow(
                str(name), float(row.rmse), float(row.mae), float(row.weight), str(row.status)
            )
            for name, row in board.iterrows()
        )
        return cls(tuple(rows), tuple(fit.weighted_members()), fit.notes)

    @property
    def leaderboard(self) -> pd.DataFrame:
        """The `rows` as a table by name, like the `leaderboard` of the fit."""
        columns = [field.name for field in fields(LeaderboardRow)]
        return pd.DataFrame(map(astuple, self.rows), columns=columns).set_index("name")
