"""The choice of sites to add and to take away, one after another."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from engine.mapping.design.conditioning import ConditionedField
from engine.mapping.design.criteria import DesignCriterion
from engine.numerics.arrays import Floats, Integers

# The best screened candidates are worked out exactly, and so are the neighbours of the very best.
_FINALISTS, _REFINED, _MAX_NEIGHBOURS = 6, 3, 40


def spread_out(positions: Floats, count: int) -> Integers:
    """Up to `count` positions, each the farthest from those before it."""
    if len(positions) <= count:
        return np.arange(len(positions))
    chosen, squares = [0], np.full(len(positions), np.inf)
    axes = np.ascontiguousarray(positions.T)
    while len(chosen) < count:
        squares = np.minimum(squares, np.sum((axes - axes[:, chosen[-1:]]) ** 2, axis=0))
        squares[chosen[-1]] = -1
        chosen.append(int(squares.argmax()))
    return np.sort(chosen)


@dataclass(frozen=True)
class GreedySearch:
    """The fields of a model, and the criterion that sites are chosen by.

    Attributes
    ----------
    fields
        The fields, conditioned on today's sites. `additions` conditions them further.
    shares
        For each field and cell, the share of the cell's variance that a unit of the field's is.
    criterion
        What is to be lowered.
    areas
        The cells' weights in the region's mean, which add up to 1.
    """

    fields: list[ConditionedField]
    shares: list[Floats]
    criterion: DesignCriterion
    areas: Floats

    def additions(self, positions: Floats, screened: Integers) -> Iterator[tuple[int, Floats]]:
        """Each next best candidate, and the share of each cell's variance that is gone with it."""
        removed, is_free = np.zeros(len(self.areas)), np.ones(len(positions), bool)
        pairs, tree = list(zip(self.fields, self.shares, strict=True)), KDTree(positions)
        neighbours = min(round(1.5 * len(positions) / len(screened)), _MAX_NEIGHBOURS)
        while is_free.any():
            slope = self.areas * self.criterion.slope(removed) / (self.areas @ self.criterion.now)
            gains = np.sum([field.screened_reductions(slope * s) for field, s in pairs], axis=0)
            ranked = screened[np.argsort(-gains, kind="stable")]
            finalists = ranked[is_free[ranked]][:_FINALISTS]
            if len(screened) < len(positions):
                near = np.ravel(tree.query(positions[finalists[:_REFINED]], neighbours)[1])
                finalists = np.union1d(finalists, near[is_free[near]])
            shares = removed[:, None] + sum(s[:, None] * f.reductions(finalists) for f, s in pairs)
            best = int(finalists[np.argmax(self.areas @ self.criterion.fall(shares))])
            removed = np.minimum(removed + sum(s * field.add(best) for field, s in pairs), 1)
            is_free[best] = False
            yield best, removed

    def removals(self, count: int) -> tuple[Integers, Floats, Floats]:
        """The sites from the least needed on, the loss of each in turn, and its loss alone.

        The first `count` are taken away one after another, and the rest are ranked without those.
        A loss is a share of the criterion, to first order in the variances.
        """
        slope = self.areas * self.criterion.slope(np.zeros(len(self.areas)))
        slope /= self.areas @ self.criterion.now
        fields = [f.site_losses(slope * s) for f, s in zip(self.fields, self.shares, strict=True)]
        alone = current = np.sum([field.each for field in fields], axis=0)
        order, losses = [], []
        for _ in range(count):
            order.append(site := int(current.argmin()))
            losses.append(current[site])
            for field in fields:
                field.remove(site)
            current = np.sum([field.each for field in fields], axis=0)
        rest = np.argsort(current, kind="stable")[: len(alone) - count]
        ranked = np.append(order, rest).astype(np.int64)
        return ranked, np.append(losses, current[rest]), alone[ranked]
