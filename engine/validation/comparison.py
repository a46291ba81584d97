"""Paired differences between models, with intervals that hold for all pairs at once.

Errors are alike within a site and within a spell of time, so whole units of those are resampled.
Each resample gives every pair's studentised difference, and the largest of these sets the reach of
the intervals (the bootstrap max-t). Where two kinds of unit apply, the wider interval counts.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from engine.arrays import Floats, Integers
from engine.data.geometry import Sites
from engine.folds.sites import regions
from engine.validation.setup import Setup

FEWEST_UNITS = 5
_RESAMPLES, _MOST_UNITS, _TIME_BLOCKS = 2_000, 200, 20


@dataclass(frozen=True)
class Comparison:
    """`table` holds each model's ``score``, its ``difference`` from the lowest with the ``lower``
    and ``upper`` end of that difference's interval, and whether it is ``tied`` with the lowest.

    `resampled` names the units. If there are too few, it is empty and the intervals are NaN.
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
    is_root = score == "rmse"
    scores = (losses.mean() ** (0.5 if is_root else 1)).sort_values(kind="stable")
    table, reaches = losses[scores.index].to_numpy(), {}
    for name, label in units.items():
        unit = np.unique(label, return_inverse=True)[1]
        if unit.max() + 1 >= FEWEST_UNITS:
            sums = np.column_stack([np.bincount(unit, column) for column in table.T])
            reaches[name] = _reach(sums, np.bincount(unit), is_root, level)
    reach = np.max(list(reaches.values()), axis=0) if reaches else np.nan
    difference = scores - scores.iloc[0]
    columns = {
        "score": scores,
        "difference": difference,
        "lower": difference - reach,
        "upper": difference + reach,
    }
    found = pd.DataFrame(columns).assign(tied=lambda t: ~(t["lower"] > 1e-9 * abs(scores.iloc[0])))
    tied = [name for name in simplest_first if name in found.index[found["tied"]]]
    recommended = tied[0] if reaches else str(found.index[0])
    return Comparison(score, level, found.rename_axis("name"), tuple(reaches), recommended)


def units_of(setup: Setup) -> dict[str, Integers]:
    """For each kind of unit that suits the scheme, that of each held-out value."""
    values, name = setup.values, setup.scheme.name
    if name == "forecast":
        return {"forecast origins": values["fold"].to_numpy()}
    rank = np.unique(values["row"], return_inverse=True)[1]
    blocks = min(_TIME_BLOCKS, (rank.max() + 1) // 2)
    units = {"blocks of time": rank * blocks // (rank.max() + 1)}
    sites, site = np.unique(values["column"], return_inverse=True)
    if name == "blocks" and len(setup.folds) >= FEWEST_UNITS:
        places = {"regions": values["fold"].to_numpy()}
    elif len(sites) > _MOST_UNITS:  # a dense network's neighbours share their errors
        positions = Sites.of(setup.data).positions[sites]
        places = {
            "groups of sites": regions(positions, _MOST_UNITS // 4, np.random.default_rng(0))[site]
        }
    else:
        places = {"sites": site}
    is_about_places = setup.scheme.question == "place"
    return {} if is_about_places and len(sites) < FEWEST_UNITS else places | units


def _reach(sums: Floats, counts: Integers, is_root: bool, level: float) -> Floats:
    """Half the width of the interval of each model's difference from the first."""
    size, random = len(counts), np.random.default_rng(0)
    weights = np.vstack(
        [np.ones(size), random.multinomial(size, np.full(size, 1 / size), _RESAMPLES)]
    )
    total = weights @ counts
    means = weights @ sums / total[:, None]
    scores = np.sqrt(means) if is_root else means
    slopes = 1 / np.maximum(2 * scores, 1e-100) if is_root else np.ones_like(means)
    largest, errors = np.zeros(_RESAMPLES), np.zeros(sums.shape[1])
    for first, second in zip(*np.triu_indices(sums.shape[1], 1), strict=True):
        a, b = ((sums[:, m] - means[:, [m]] * counts) * slopes[:, [m]] for m in (first, second))
        error = np.sqrt(np.sum(weights * (a - b) ** 2, axis=1) * size / (size - 1)) / total
        difference = scores[:, second] - scores[:, first]
        if error[0] > 1e-12 * abs(scores[0, first]):
            largest = np.maximum(
                largest,
                np.abs(difference[1:] - difference[0]) / np.maximum(error[1:], 1e-3 * error[0]),
            )
        errors[second] = error[0] if first == 0 else errors[second]
    return np.asarray(errors * max(np.quantile(largest, level), stdtrit(size - 1, (1 + level) / 2)))
