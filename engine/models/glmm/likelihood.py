"""The likelihood of counts, as a function of their linear predictors η."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from engine.models.distributions import MixedBinomial, MixedCounts
from engine.models.distributions.mixed import normal_quadrature
from engine.models.glm.families import Family
from engine.models.glm.solver import Response
from engine.numerics.arrays import Floats, Integers

_NODES, _WEIGHTS = normal_quadrature(9)


def mixed(
    family: Family, linear: Floats, variance: Floats, trials: Floats
) -> MixedBinomial | MixedCounts:
    """The distribution of a count whose linear predictor has this mean and variance."""
    if family.name == "binomial":
        return MixedBinomial(linear, variance, trials)
    return MixedCounts(linear, variance, np.full(len(linear), family.size))


@dataclass(frozen=True)
class CountLikelihood:
    """The log-likelihood ℓ of independent `counts`, whose linear predictors are η + `offset`.

    With a `blur`, ℓ is averaged over a normal distribution around each η, of that variance.
    """

    family: Family
    counts: Floats
    trials: Floats
    offset: Floats
    blur: Floats | None = None

    @classmethod
    def of(cls, family: Family, response: Response) -> "CountLikelihood":
        """The likelihood of a GLM's response."""
        counts = np.round(response.values * response.trials)
        return cls(family, counts, response.trials, response.offset)

    def take(self, rows: Integers) -> "CountLikelihood":
        """The likelihood of some of the counts, without any blur."""
        return CountLikelihood(self.family, self.counts[rows], self.trials[rows], self.offset[rows])

    def of_size(self, size: float) -> "CountLikelihood":
        """The same, with another θ for the negative binomial."""
        return replace(self, family=replace(self.family, size=size))

    def empirical_link(self) -> Floats:
        """The η that each count suggests by itself, kept finite by adding a half."""
        rest = self.trials - self.counts + 0.5 if self.family.name == "binomial" else 1
        return np.asarray(np.log((self.counts + 0.5) / rest) - self.offset)

    def total(self, linear: Floats) -> float:
        """The sum of ℓ."""
        return sum(
            weight * float(self._kind.given(at).log_density(self.counts).sum())
            for at, weight in self._nodes(linear)
        )

    def slopes(self, linear: Floats) -> Floats:
        """The rows ℓ′, W = −ℓ″ and ℓ‴."""
        parts = [w * np.array(self._kind.slopes(self.counts, at)) for at, w in self._nodes(linear)]
        return np.asarray(np.sum(parts, axis=0))

    @cached_property
    def _kind(self) -> MixedBinomial | MixedCounts:
        return mixed(self.family, self.offset, 0 * self.offset, self.trials)

    def _nodes(self, linear: Floats) -> list[tuple[Floats, float]]:
        if self.blur is None:
            return [(linear + self.offset, 1.0)]
        return [
            (linear + self.offset + node * np.sqrt(self.blur), weight)
            for node, weight in zip(_NODES, _WEIGHTS, strict=True)
        ]
