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
from engine.trend.design import Design, augmented_r_factor
from engine.trend.terms import Product, SpatialBasis

TermSubset = frozenset[int]
_MAX_SUBSETS = 100_000


@dataclass(frozen=True)
class CandidateTerms:
    """The candidates of a selection: whole terms, but spatial basis functions one by one.

    For each candidate, `labels` has its name, `columns` its columns of the design matrix, and
    `parents` the candidates that must be in a model with it. `r_factor` is R of the QR
    decomposition of the design with the `n` values, from which every RSS follows.
    """

    labels: list[str]
    columns: list[list[int]]
    parents: list[TermSubset]
    r_factor: Floats
    n: int
    _rss_cache: dict[TermSubset, float] = field(default_factory=dict)

    @classmethod
    def of(
        cls, design: Design, matrix: Floats, values: Floats, hierarchy: bool
    ) -> "CandidateTerms":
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
        r_factor = augmented_r_factor(matrix, values)
        return cls(list(groups), list(groups.values()), parents, r_factor, len(values))

    def rss(self, subset: TermSubset) -> float:
        """The RSS of least squares on the intercept and these candidates."""
        if subset not in self._rss_cache:
            if len(self._rss_cache) > _MAX_SUBSETS:
                raise FitError(
                    f"There are too many subsets of {len(self.labels)} terms to search. Limit "
                    "their number, or select stepwise."
                )
            self._rss_cache[subset] = _rss(self.r_factor[:, [*self._indices(subset), -1]])
        return self._rss_cache[subset]

    def score(self, subset: TermSubset, criterion: str) -> float:
        """A subset's "aic", "bic" or "rss". Lower is better."""
        if criterion == "rss":
            return self.rss(subset)
        if (size := len(self._indices(subset))) > self.n - 2:
            return np.inf
        penalty = 2 if criterion == "aic" else np.log(self.n)
        return float(self.n * np.log(max(self.rss(subset), 1e-300) / self.n) + penalty * size)

    def error_sd(self, subset: TermSubset) -> float:
        """The residual standard error, √(RSS / (n − k))."""
        degrees_of_freedom = self.n - len(self._indices(subset))
        return (
            math.sqrt(self.rss(subset) / degrees_of_freedom) if degrees_of_freedom > 0 else math.nan
        )

    def allows(self, subset: TermSubset) -> bool:
        """Whether each member has its parents."""
        return all(self.parents[member] <= subset for member in subset)

    def flags(self, subset: TermSubset) -> Flags:
        """The columns after the intercept that a subset keeps."""
        return np.isin(np.arange(1, self.r_factor.shape[1] - 1), self._indices(subset))

    def _indices(self, subset: TermSubset) -> list[int]:
        return [0, *(index for member in sorted(subset) for index in self.columns[member])]


def select(
    candidates: CandidateTerms, method: str, criterion: str, max_terms: int | None
) -> tuple[Flags, pd.DataFrame]:
    """Select terms by the "forward", "backward", "mixed" or "best-subset" `method`.

    Returns flags for the columns that are kept, and a table with a row for each step, or for the
    best subset of each size. Its columns are `terms`, `change`, `rss`, `aic`, `bic`, `error_sd` and
    the flag `chosen`.
    """
    max_terms = (
        len(candidates.labels) if max_terms is None else min(max_terms, len(candidates.labels))
    )
    if method == "best-subset":
        path = _best_subsets(candidates, criterion, max_terms)
        chosen = min(path, key=lambda subset: candidates.score(subset, criterion))
    else:
        path = list(_stepwise_path(candidates, method, criterion, max_terms))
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
    """The RSS of the last column on the others: by QR, or by SVD if those are collinear."""
    pivots = np.abs(dgeqrf(columns)[0].diagonal())
    if len(pivots) == columns.shape[1] and pivots[:-1].min() > 1e-6 * pivots[0]:
        return float(pivots[-1] ** 2)
    x, y = columns[:, :-1], columns[:, -1]
    return float(np.sum((y - x @ np.linalg.lstsq(x, y, 1e-9)[0]) ** 2))


def _stepwise_path(
    candidates: CandidateTerms, method: str, criterion: str, max_terms: int
) -> Iterator[TermSubset]:
    """The subsets that stepwise selection visits, until no move improves the criterion."""
    everything = frozenset(range(len(candidates.labels)))
    current = everything if method == "backward" else frozenset[int]()
    while True:
        yield current
        additions = [
            current | {m}
            for m in everything - current
            if method != "backward" and len(current) < max_terms
        ]
        removals = [current - {m} for m in current if method != "forward"]
        if method == "mixed" and criterion == "rss" and len(current) == max_terms:
            additions = [subset | {m} for subset in removals for m in everything - current]
        moves = sorted(filter(candidates.allows, [*additions, *removals]), key=sorted)
        best = min(moves, key=lambda subset: candidates.score(subset, criterion), default=current)
        score = candidates.score(current, criterion)
        if (
            len(current) <= max_terms
            and score < np.inf
            and not candidates.score(best, criterion) < score
        ):
            return
        if best == current:
            return
        current = best


def _best_subsets(candidates: CandidateTerms, criterion: str, max_terms: int) -> list[TermSubset]:
    """The best subset of each size, by branch and bound.

    The bound is that no subset has a lower RSS than a set that contains it.
    """
    everything = frozenset(range(len(candidates.labels)))
    min_columns = [0, *accumulate(sorted(len(columns) for columns in candidates.columns))]
    penalty = {"rss": 0.0, "aic": 2.0, "bic": math.log(candidates.n)}[criterion]
    best: dict[int, tuple[float, TermSubset]] = {}

    def cost(rss: float, columns: int) -> float:
        return float(candidates.n * math.log(max(rss, 1e-300)) + penalty * columns)

    def visit(included: TermSubset, undecided: list[int]) -> None:
        if candidates.allows(included):
            value = cost(
                candidates.rss(included), sum(len(candidates.columns[m]) for m in included)
            )
            if value < best.get(len(included), (np.inf,))[0]:
                best[len(included)] = value, included
        for position, member in enumerate(undecided):
            rss_bound = candidates.rss(included | set(undecided[position:]))
            sizes = range(
                len(included) + 1, min(max_terms, len(included) + len(undecided) - position) + 1
            )
            if all(cost(rss_bound, min_columns[s]) >= best.get(s, (np.inf,))[0] for s in sizes):
                return
            visit(included | {member}, undecided[position + 1 :])

    visit(frozenset(), sorted(everything, key=lambda m: -candidates.rss(everything - {m})))
    return [best[size][1] for size in sorted(best)]
