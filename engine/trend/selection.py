"""Choosing terms by AIC, BIC or the residual sum of squares (RSS).

With k coefficients, AIC = n log(RSS / n) + 2 k, and BIC has log n in place of the 2.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import accumulate

import numpy as np
import pandas as pd
from scipy.linalg.lapack import dgeqrf

from engine.errors import FitError
from engine.numerics.arrays import Flags, Floats
from engine.trend.design import Design, triangle_of
from engine.trend.terms import Product, SpatialBasis

Subset = frozenset[int]
_MAX_SUBSETS = 100_000


@dataclass(frozen=True)
class Candidates:
    """The things to choose among: whole terms, but single spatial functions.

    `triangle` is R of the QR decomposition of the design with the values, which holds every RSS.
    """

    labels: list[str]
    columns: list[list[int]]
    parents: list[Subset]
    triangle: Floats
    n: int
    _known: dict[Subset, float] = field(default_factory=dict)

    @classmethod
    def of(cls, design: Design, matrix: Floats, values: Floats, hierarchy: bool) -> "Candidates":
        """With `hierarchy`, an interaction needs those of its factors that are candidates."""
        groups: dict[str, list[int]] = {}
        terms = {}
        for index, column in enumerate(design.columns, start=1):
            term = design.terms[column.term]
            label = column.label if isinstance(term, SpatialBasis) else term.label
            groups.setdefault(label, []).append(index)
            terms[label] = term
        parents = [
            frozenset(i for i, other in enumerate(terms.values()) if hierarchy and other in term.of)
            if isinstance(term, Product)
            else frozenset()
            for term in terms.values()
        ]
        triangle = triangle_of(matrix, values)
        return cls(list(groups), list(groups.values()), parents, triangle, len(values))

    def rss(self, subset: Subset) -> float:
        """That of least squares on the intercept and these candidates."""
        if subset not in self._known:
            if len(self._known) > _MAX_SUBSETS:
                raise FitError(
                    f"There are too many subsets of {len(self.labels)} terms to search. Limit "
                    "their number, or select stepwise."
                )
            self._known[subset] = _rss(self.triangle[:, [*self._indices(subset), -1]])
        return self._known[subset]

    def score(self, subset: Subset, criterion: str) -> float:
        """The lower, the better."""
        if criterion == "rss":
            return self.rss(subset)
        if (size := len(self._indices(subset))) > self.n - 2:
            return np.inf
        penalty = 2 if criterion == "aic" else np.log(self.n)
        return float(self.n * np.log(max(self.rss(subset), 1e-300) / self.n) + penalty * size)

    def error_sd(self, subset: Subset) -> float:
        """The residuals' standard deviation, on their degrees of freedom."""
        freedom = self.n - len(self._indices(subset))
        return math.sqrt(self.rss(subset) / freedom) if freedom > 0 else math.nan

    def allows(self, subset: Subset) -> bool:
        """Whether each member has its parents."""
        return all(self.parents[member] <= subset for member in subset)

    def flags(self, subset: Subset) -> Flags:
        """The columns after the intercept that a subset keeps."""
        return np.isin(np.arange(1, self.triangle.shape[1] - 1), self._indices(subset))

    def _indices(self, subset: Subset) -> list[int]:
        return [0, *(index for member in sorted(subset) for index in self.columns[member])]


def select(
    candidates: Candidates, method: str, criterion: str, most: int | None
) -> tuple[Flags, pd.DataFrame]:
    """The columns that are kept; and the ``terms``, ``change``, ``rss``, ``error_sd``, ``aic``
    and ``bic`` of each step, or of the best subset of each size, with the ``chosen`` one flagged.
    """
    most = len(candidates.labels) if most is None else min(most, len(candidates.labels))
    if method == "best-subset":
        path = _best_subsets(candidates, criterion, most)
        chosen = min(path, key=lambda subset: candidates.score(subset, criterion))
    else:
        path = list(_steps(candidates, method, criterion, most))
        chosen = path[-1]
    rows = [
        {
            "terms": tuple(candidates.labels[member] for member in sorted(subset)),
            "change": ", ".join(
                f"{'+' if member in subset else '−'} {candidates.labels[member]}"
                for member in sorted(subset ^ before)
            ),
            **{name: candidates.score(subset, name) for name in ("rss", "aic", "bic")},
            "error_sd": candidates.error_sd(subset),
            "chosen": subset == chosen,
        }
        for before, subset in zip([path[0], *path], path, strict=False)
    ]
    return candidates.flags(chosen), pd.DataFrame(rows)


def _rss(columns: Floats) -> float:
    """That of the last column on the others: by QR, or by SVD if those repeat one another."""
    pivots = np.abs(dgeqrf(columns)[0].diagonal())
    if len(pivots) == columns.shape[1] and pivots[:-1].min() > 1e-6 * pivots[0]:
        return float(pivots[-1] ** 2)
    x, y = columns[:, :-1], columns[:, -1]
    return float(np.sum((y - x @ np.linalg.lstsq(x, y, 1e-9)[0]) ** 2))


def _steps(candidates: Candidates, method: str, criterion: str, most: int) -> Iterator[Subset]:
    everything = frozenset(range(len(candidates.labels)))
    current = everything if method == "backward" else frozenset[int]()
    while True:
        yield current
        more = [
            current | {m}
            for m in everything - current
            if method != "backward" and len(current) < most
        ]
        fewer = [current - {m} for m in current if method != "forward"]
        if method == "mixed" and criterion == "rss" and len(current) == most:
            more = [subset | {m} for subset in fewer for m in everything - current]
        moves = sorted(filter(candidates.allows, [*more, *fewer]), key=sorted)
        best = min(moves, key=lambda subset: candidates.score(subset, criterion), default=current)
        now = candidates.score(current, criterion)
        if len(current) <= most and now < np.inf and not candidates.score(best, criterion) < now:
            return
        if best == current:
            return
        current = best


def _best_subsets(candidates: Candidates, criterion: str, most: int) -> list[Subset]:
    """Branch and bound: no subset has a lower RSS than a set that contains it."""
    everything = frozenset(range(len(candidates.labels)))
    fewest = [0, *accumulate(sorted(len(columns) for columns in candidates.columns))]
    penalty = {"rss": 0.0, "aic": 2.0, "bic": math.log(candidates.n)}[criterion]
    best: dict[int, tuple[float, Subset]] = {}

    def cost(rss: float, columns: int) -> float:
        return float(candidates.n * math.log(max(rss, 1e-300)) + penalty * columns)

    def visit(inside: Subset, undecided: list[int]) -> None:
        if candidates.allows(inside):
            own = cost(candidates.rss(inside), sum(len(candidates.columns[m]) for m in inside))
            if own < best.get(len(inside), (np.inf,))[0]:
                best[len(inside)] = own, inside
        for place, member in enumerate(undecided):
            floor = candidates.rss(inside | set(undecided[place:]))
            sizes = range(len(inside) + 1, min(most, len(inside) + len(undecided) - place) + 1)
            if all(cost(floor, fewest[s]) >= best.get(s, (np.inf,))[0] for s in sizes):
                return
            visit(inside | {member}, undecided[place + 1 :])

    visit(frozenset(), sorted(everything, key=lambda m: -candidates.rss(everything - {m})))
    return [best[size][1] for size in sorted(best)]
