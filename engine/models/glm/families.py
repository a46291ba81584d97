"""The response families: their links and deviances, and their predictive distributions."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from scipy.optimize import minimize_scalar

from engine.errors import InputError, counted
from engine.models.distributions import Binomial, Counts, Distribution, Gamma, Normal
from engine.models.distributions.families import POISSON_SIZE
from engine.numerics.arrays import Floats

FamilyName = Literal[
    "gaussian", "poisson", "quasi-poisson", "negative-binomial", "binomial", "gamma"
]
LABELS = {
    "gaussian": "Gaussian",
    "poisson": "Poisson",
    "quasi-poisson": "Quasi-Poisson",
    "negative-binomial": "Negative binomial",
    "binomial": "Binomial",
    "gamma": "Gamma",
}
_MAX_SIZE = 1e6
_MAX_LOG = 300


@dataclass(frozen=True)
class Family:
    """A response family with its parameters.

    The link is the identity for Gaussian values, the logit for binomial ones, and otherwise the
    logarithm. `size` is the negative binomial's θ.
    """

    name: str
    size: float = POISSON_SIZE
    dispersion: float = 1.0

    @cached_property
    def glm(self) -> Any:
        """The family in statsmodels."""
        from statsmodels.genmod import families

        if self.name == "negative-binomial":
            return families.NegativeBinomial(alpha=1 / self.size)
        if self.name == "gamma":
            return families.Gamma(families.links.Log())
        return {"gaussian": families.Gaussian, "binomial": families.Binomial}.get(
            self.name, families.Poisson
        )()

    @property
    def has_dispersion(self) -> bool:
        """Whether the dispersion is estimated, rather than 1."""
        return self.name in ("gaussian", "quasi-poisson", "gamma")

    def mean(self, linear: Floats) -> Floats:
        """The inverse link. For the binomial it is the probability of one success."""
        limit = {"gaussian": np.inf, "binomial": 30}.get(self.name, _MAX_LOG)
        return np.asarray(self.glm.link.inverse(np.clip(linear, -limit, limit)))

    def objection(self, values: Floats, trials: Floats) -> str | None:
        """Why the family cannot describe these values."""
        is_count = (values >= 0) & (values == np.round(values))
        is_valid, requirement = {
            "gaussian": (np.isfinite(values), ""),
            "gamma": (values > 0, "above 0"),
            "binomial": (
                is_count & (values <= trials),
                "whole numbers from 0 to the number of trials",
            ),
        }.get(self.name, (is_count, "counts: whole numbers from 0 up"))
        if is_valid.all():
            return None
        label = LABELS[self.name].lower().replace("poisson", "Poisson")
        return (
            f"The {label} family needs values that are {requirement}, which rules out "
            f"{counted(np.sum(~is_valid), 'value')}, such as {values[~is_valid][0]:g}. "
            "Choose another family."
        )

    def check(self, values: Floats, trials: Floats) -> None:
        """Refuse values that the family cannot describe."""
        if objection := self.objection(values, trials):
            raise InputError(objection)

    def distribution(
        self,
        linear: Floats,
        trials: Floats,
        estimation_variance: Floats | float = 0.0,
        effect_variance: Floats | float = 0.0,
    ) -> Distribution:
        """The predictive distribution at the linear predictor `linear`.

        `effect_variance` is the variance of a new site's or time's effect on the scale of the link,
        which widens the distribution by matching moments. `estimation_variance` is that of the
        linear predictor's estimate, and counts in the Gaussian family alone.
        """
        if self.name == "gaussian":
            return Normal(
                linear, self.dispersion + estimation_variance + effect_variance + 0 * linear
            )
        if self.name == "binomial":
            return Binomial(trials, self.mean(linear / np.sqrt(1 + np.pi * effect_variance / 8)))
        mean = self.mean(linear + effect_variance / 2)
        excesses: dict[str, Floats | float] = {
            "gamma": self.dispersion,
            "negative-binomial": 1 / self.size,
            "quasi-poisson": max(self.dispersion - 1, 0) / mean,
        }
        family_excess = excesses.get(self.name, 0.0)
        excess = family_excess + (1 + family_excess) * np.expm1(effect_variance) + 0 * mean
        size = 1 / np.maximum(excess, 1 / POISSON_SIZE)
        return Gamma(mean, size) if self.name == "gamma" else Counts(mean, size)


def estimate_theta(values: Floats, mean: Floats) -> float:
    """The negative binomial's θ, by maximum likelihood at given means."""

    def cost(log_size: float) -> float:
        return -float(Counts(mean, np.full(len(mean), np.exp(log_size))).log_density(values).sum())

    low, high = np.log([1e-3, _MAX_SIZE])
    result = minimize_scalar(cost, bounds=(low, high), method="bounded", options={"xatol": 1e-9})
    return float(np.exp(result.x))
