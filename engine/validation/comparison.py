"""Paired differences between the scores of models, with simultaneous confidence intervals.

Errors are correlated within a site, a region and a block of time, so whole units of those kinds
are resampled. The statistic is the relative difference (b − a) / (b + a) between two scores a and
b, in which an episode that inflates the errors of all models cancels. The jackknife over units
gives its standard error, and a multiplier bootstrap of the largest standardised difference
corrects for the number of pairs. Two kinds of unit are combined as in two-way clustering: their
variances are added, and that of their intersections is subtracted.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtrit

from engine.data.space.geometry import Sites
from engine.folds.sites import kmeans_regions
from engine.numerics.arrays import Floats, Integers
from engine.validation.setup import ValidationSetup

MIN_UNITS = 5
# A simpler model is preferred to the leader only if its score is within this share of the leader's.
CLOSE = 0.02
# Nor may its CRPS be worse by more than this share, or its probabilities would mislead.
CLOSE_CRPS = 0.1
_N_RESAMPLES, _MAX_SITES, _N_REGIONS, _MAX_TIME_BLOCKS = 4_000, 200, 12, 20


@dataclass(frozen=True)
class Comparison:
    """The differences between models in one score, and whether they are significant.

    It is returned by `Validation.compare`.

    Attributes
    ----------
    score : str
        The score that ranks the models, such as `"rmse"`.
    level : float
        The confidence level. It holds for all pairs of models at once.
    table : pandas.DataFrame
        One row for each model, the lowest score first. The columns are `score`, its `difference`
        from the lowest score, the `lower` and `upper` end of that difference's confidence interval,
        and `tied`, which is true unless the interval lies above zero.
    resampled : tuple of str
        The kinds of unit that were resampled, such as `"sites"`. If no kind has five units, it is
        empty and the intervals are NaN.
    recommended : str
        The simplest of the models that are tied with the leader and within 2% of its score (within
        0.02 for the log score), unless its CRPS is over 10% worse than the leader's. Without
        intervals, it is the leader.

    Notes
    -----
    Two scores a and b are compared by their relative difference

        d = (b − a) / (b + a)

    or by b − a for the log score. The standard error of d comes from a jackknife that leaves out
    whole sites, regions, blocks of time or forecast origins. A multiplier bootstrap of the largest
    standardised difference widens the intervals for the number of pairs.

    Examples
    --------
    >>> import engine
    >>> data = engine.load("midwest-ozone").isel(site=slice(20), time=slice(10))
    >>> folds = engine.make_folds(data, "site-folds", folds=3)
    >>> comparison = engine.cross_validate(data, ["mean", "nearest"], folds).compare("mae")
    >>> comparison.table[["score", "lower", "upper", "tied"]].round(1).to_dict("index")["mean"]
    {'score': 12.2, 'lower': 1.3, 'upper': 10.5, 'tied': False}
    >>> comparison.recommended
    'nearest'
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
        """The leader if it is significantly better than every other model, and otherwise None."""
        return self.leader if len(self.table) > 1 and self.table["tied"].sum() == 1 else None


def compare(
    losses: pd.DataFrame,
    units: dict[str, Integers],
    score: str,
    level: float,
    simplest_first: list[str],
) -> Comparison:
    """Compare models by their mean losses.

    `losses` has a row for each held-out value and a column for each model. For each kind of
    resampling unit, `units` gives the unit of every row. `simplest_first` orders the models.
    """
    table = losses.to_numpy()
    order = np.argsort(table.mean(axis=0), kind="stable")
    names, table = pd.Index(losses.columns[order], name="name"), table[:, order]
    scores = _scores(table.mean(axis=0), score)
    units = {name: pd.factorize(label)[0] for name, label in units.items()}
    units = {name: unit for name, unit in units.items() if unit.max() + 1 >= MIN_UNITS}
    difference, half_width = scores - scores[0], np.full(len(scores), np.nan)
    if units:
        half_width = _half_widths(table, list(units.values()), score, level) * _denominator(
            scores[0], scores, score
        )
    tied = ~(difference - half_width > 1e-9 * abs(scores[0]))
    columns = {
        "score": scores,
        "difference": difference,
        "lower": difference - half_width,
        "upper": difference + half_width,
        "tied": tied,
    }
    is_close = difference <= CLOSE * (1 if score == "log_score" else scores[0])
    recommended = min(names[tied & is_close], key=simplest_first.index) if units else names[0]
    return Comparison(score, level, pd.DataFrame(columns, names), tuple(units), str(recommended))


def resampling_units(setup: ValidationSetup) -> dict[str, Integers]:
    """For each kind of resampling unit that suits the scheme, each held-out value's unit."""
    values, name = setup.values, setup.scheme.name
    if name == "forecast":
        return {"forecast origins": values["fold"].to_numpy()}
    sites, site = np.unique(values["column"], return_inverse=True)
    if setup.question == "place" and len(sites) < MIN_UNITS:
        return {}
    units: dict[str, Integers] = {"sites": site} if len(sites) <= _MAX_SITES else {}
    if name == "blocks" and MIN_UNITS <= len(setup.folds) <= _N_REGIONS:
        units["regions"] = values["fold"].to_numpy()
    elif len(sites) > _N_REGIONS:  # neighbours share their errors
        positions = Sites.of(setup.data).positions[sites]
        units["regions"] = kmeans_regions(positions, _N_REGIONS, np.random.default_rng(0))[site]
    rows, rank = np.unique(values["row"], return_inverse=True)
    blocks = min(int(np.clip(len(rows) ** 0.5, MIN_UNITS, _MAX_TIME_BLOCKS)), len(rows) // 2)
    return units | {"blocks of time": rank * blocks // len(rows)}


def _scores(mean_losses: Floats, score: str) -> Floats:
    return np.sqrt(np.maximum(mean_losses, 0)) if score == "rmse" else mean_losses


def _denominator(first: Floats, second: Floats, score: str) -> Floats:
    """What a difference is relative to. One between log scores is a log ratio already."""
    return np.ones_like(second) if score == "log_score" else np.maximum(first + second, 1e-300)


def _half_widths(losses: Floats, units: list[Integers], score: str, level: float) -> Floats:
    """Half the width of the interval of each model's relative difference from the first."""
    count = losses.shape[1]

    def variance(influences: Floats) -> Floats:
        return np.r_[0.0, np.sum(influences[:, : count - 1] ** 2, axis=0)]

    influences = [_jackknife_influences(losses, unit, score) for unit in units]
    critical = [_critical_value(part, level) for part in influences]
    squared_widths = [
        factor**2 * variance(part) for factor, part in zip(critical, influences, strict=True)
    ]
    for a, b in combinations(range(len(units)), 2):
        intersections = pd.factorize(units[a] * (units[b].max() + 1) + units[b])[0]
        overlap = min(critical[a], critical[b]) ** 2 * variance(
            _jackknife_influences(losses, intersections, score)
        )
        squared_widths.append(squared_widths[a] + squared_widths[b] - overlap)
    return np.asarray(np.sqrt(np.max(squared_widths, axis=0)))


def _jackknife_influences(losses: Floats, unit: Integers, score: str) -> Floats:
    """The effect of leaving out each unit (rows) on the relative difference of each pair (columns).

    The squares of a column add up to the jackknife variance.
    """
    sums, counts = (
        np.column_stack([np.bincount(unit, column) for column in losses.T]),
        np.bincount(unit),
    )
    scores = _scores((sums.sum(axis=0) - sums) / (len(unit) - counts)[:, None], score)
    first, second = (scores[:, index] for index in np.triu_indices(losses.shape[1], 1))
    differences = (second - first) / _denominator(first, second, score)
    return np.asarray((differences - differences.mean(axis=0)) * np.sqrt(1 - 1 / len(counts)))


def _critical_value(influences: Floats, level: float) -> float:
    """The quantile of Student's t for one pair that gives `level` to all pairs at once."""
    standard_errors, probability = np.linalg.norm(influences, axis=0), (1 + level) / 2
    if (varies := standard_errors > 1e-12).sum() > 1:
        weights = np.random.default_rng(0).standard_normal((_N_RESAMPLES, len(influences)))
        largest = np.abs(weights @ (influences[:, varies] / standard_errors[varies])).max(axis=1)
        probability = max(probability, ndtr(np.quantile(largest, level)))
    return float(stdtrit(len(influences) - 1, probability))
