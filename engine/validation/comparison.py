"""Paired differences between models, with intervals that hold for all pairs at once.

Errors are alike within a site, a region and a spell of time, so whole units of those are resampled.
What is resampled is the relative gap (b - a) / (b + a) between two scores: an episode that inflates
the errors of all models cancels in it. The jackknife over units gives its standard error, and a
multiplier bootstrap of the largest standardised gap allows for the number of pairs. The variances
from two kinds of unit add up, less that of their intersections, which both count.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtrit

from engine.data.geometry import Sites
from engine.folds.sites import regions
from engine.numerics.arrays import Floats, Integers
from engine.validation.setup import Setup

MIN_UNITS = 5
# A simpler model is preferred to the leader only if its score is within this share of the leader's.
CLOSE = 0.02
_RESAMPLES, _MAX_SITES, _REGIONS, _TIME_BLOCKS = 4_000, 200, 12, 20


@dataclass(frozen=True)
class Comparison:
    """`table` holds each model's ``score``, its ``difference`` from the lowest with the ``lower``
    and ``upper`` end of that difference's interval, and whether it is ``tied`` with the lowest.

    `resampled` names the units. If there are too few, it is empty and the intervals are NaN.
    `recommended` is the simplest of the models that are tied with the leader and within 2% of it.
    """

    score: str
    level: float
    table: pd.DataFrame
    resampled: tuple[str, ...]
    recommended: str

    @property
    def leader(self) -> str:
        """The model with the lowest score."""
        return str(self.table.index[0])

    @property
    def winner(self) -> str | None:
        """The leader, if it is better than every other model beyond chance."""
        return self.leader if len(self.table) > 1 and self.table["tied"].sum() == 1 else None


def compare(
    losses: pd.DataFrame,
    units: dict[str, Integers],
    score: str,
    level: float,
    simplest_first: list[str],
) -> Comparison:
    """`losses` has a column for each model. Each entry of `units` labels the rows."""
    table = losses.to_numpy()
    order = np.argsort(table.mean(axis=0), kind="stable")
    names, table = pd.Index(losses.columns[order], name="name"), table[:, order]
    scores = _scores(table.mean(axis=0), score)
    units = {name: pd.factorize(label)[0] for name, label in units.items()}
    units = {name: unit for name, unit in units.items() if unit.max() + 1 >= MIN_UNITS}
    difference, reach = scores - scores[0], np.full(len(scores), np.nan)
    if units:
        reach = _reach(table, list(units.values()), score, level) * _scale(scores[0], scores, score)
    tied = ~(difference - reach > 1e-9 * abs(scores[0]))
    columns = {
        "score": scores,
        "difference": difference,
        "lower": difference - reach,
        "upper": difference + reach,
        "tied": tied,
    }
    is_close = difference <= CLOSE * (1 if score == "log_score" else scores[0])
    recommended = min(names[tied & is_close], key=simplest_first.index) if units else names[0]
    return Comparison(score, level, pd.DataFrame(columns, names), tuple(units), str(recommended))


def units_of(setup: Setup) -> dict[str, Integers]:
    """For each kind of unit that suits the scheme, that of each held-out value."""
    values, name = setup.values, setup.scheme.name
    if name == "forecast":
        return {"forecast origins": values["fold"].to_numpy()}
    sites, site = np.unique(values["column"], return_inverse=True)
    if setup.scheme.question == "place" and len(sites) < MIN_UNITS:
        return {}
    units: dict[str, Integers] = {"sites": site} if len(sites) <= _MAX_SITES else {}
    if name == "blocks" and MIN_UNITS <= len(setup.folds) <= _REGIONS:
        units["regions"] = values["fold"].to_numpy()
    elif len(sites) > _REGIONS:  # neighbours share their errors
        positions = Sites.of(setup.data).positions[sites]
        units["regions"] = regions(positions, _REGIONS, np.random.default_rng(0))[site]
    rows, rank = np.unique(values["row"], return_inverse=True)
    blocks = min(int(np.clip(len(rows) ** 0.5, MIN_UNITS, _TIME_BLOCKS)), len(rows) // 2)
    return units | {"blocks of time": rank * blocks // len(rows)}


def _scores(mean_losses: Floats, score: str) -> Floats:
    return np.sqrt(np.maximum(mean_losses, 0)) if score == "rmse" else mean_losses


def _scale(first: Floats, second: Floats, score: str) -> Floats:
    """What a gap is relative to. A gap in log scores is a ratio already."""
    return np.ones_like(second) if score == "log_score" else np.maximum(first + second, 1e-300)


def _reach(losses: Floats, units: list[Integers], score: str, level: float) -> Floats:
    """Half the width of the interval of each model's relative gap from the first."""
    count = losses.shape[1]

    def variance(influences: Floats) -> Floats:
        return np.r_[0.0, np.sum(influences[:, : count - 1] ** 2, axis=0)]

    influences = [_influences(losses, unit, score) for unit in units]
    factors = [_critical_value(own, level) for own in influences]
    squares = [factor**2 * variance(own) for factor, own in zip(factors, influences, strict=True)]
    for a, b in combinations(range(len(units)), 2):
        cells = pd.factorize(units[a] * (units[b].max() + 1) + units[b])[0]
        twice = min(factors[a], factors[b]) ** 2 * variance(_influences(losses, cells, score))
        squares.append(squares[a] + squares[b] - twice)
    return np.asarray(np.sqrt(np.max(squares, axis=0)))


def _influences(losses: Floats, unit: Integers, score: str) -> Floats:
    """How leaving out each unit moves each pair's gap; the squares add up to its variance."""
    sums, counts = np.column_stack([np.bincount(unit, own) for own in losses.T]), np.bincount(unit)
    scores = _scores((sums.sum(axis=0) - sums) / (len(unit) - counts)[:, None], score)
    first, second = (scores[:, index] for index in np.triu_indices(losses.shape[1], 1))
    gaps = (second - first) / _scale(first, second, score)
    return np.asarray((gaps - gaps.mean(axis=0)) * np.sqrt(1 - 1 / len(counts)))


def _critical_value(influences: Floats, level: float) -> float:
    """Student's t, at the level for one pair that gives `level` for all of them."""
    errors, single = np.linalg.norm(influences, axis=0), (1 + level) / 2
    if (varies := errors > 1e-12).sum() > 1:
        weights = np.random.default_rng(0).standard_normal((_RESAMPLES, len(influences)))
        largest = np.abs(weights @ (influences[:, varies] / errors[varies])).max(axis=1)
        single = max(single, ndtr(np.quantile(largest, level)))
    return float(stdtrit(len(influences) - 1, single))
