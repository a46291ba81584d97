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
_MAX_SIZE, _MAX_LOG = 1e6, 300


@dataclass(frozen=True)
class Family:
    """The link is the identity for Gaussian values, the logit for binomial ones, and else the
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
        """The inverse link; for the binomial, the chance of one success."""
        reach = {"gaussian": np.inf, "binomial": 30}.get(self.name, _MAX_LOG)
        return np.asarray(self.glm.link.inverse(np.clip(linear, -reach, reach)))

    def objection(self, values: Floats, trials: Floats) -> str | None:
        """Why the family cannot describe these values."""
        whole = (values >= 0) & (values == np.round(values))
        fits, wanted = {
            "gaussian": (np.isfinite(values), ""),
            "gamma": (values > 0, "above 0"),
            "binomial": (
                whole & (values <= trials),
                "whole numbers from 0 to the number of trials",
            ),
        }.get(self.name, (whole, "counts: whole numbers from 0 up"))
        if fits.all():
            return None
        label = LABELS[self.name].lower().replace("poisson", "Poisson")
        return (
            f"The {label} family needs "
            f"values that are {wanted}, which rules out {counted(np.sum(~fits), 'value')}, such "
            f"as {values[~fits][0]:g}. Choose another family."
        )

    def check(self, values: Floats, trials: Floats) -> None:
        """Refuse values that the family cannot describe."""
        if objection := self.objection(values, trials):
            raise InputError(objection)

    def distribution(
        self,
        linear: Floats,
        trials: Floats,
        unsure: Floats | float = 0.0,
        unseen: Floats | float = 0.0,
    ) -> Distribution:
        """The family's own distribution, at the estimates.

        `unseen` is the variance of an effect in the link that a new site has, which widens it by
        matching moments. The variance of the estimates, `unsure`, counts in the Gaussian alone.
        """
        if self.name == "gaussian":
            return Normal(linear, self.dispersion + unsure + unseen + 0 * linear)
        if self.name == "binomial":
            return Binomial(trials, self.mean(linear / np.sqrt(1 + np.pi * unseen / 8)))
        mean = self.mean(linear + unseen / 2)
        excesses: dict[str, Floats | float] = {
            "gamma": self.dispersion,
            "negative-binomial": 1 / self.size,
            "quasi-poisson": max(self.dispersion - 1, 0) / mean,
        }
        own = excesses.get(self.name, 0.0)
        excess = own + (1 + own) * np.expm1(unseen) + 0 * mean
        size = 1 / np.maximum(excess, 1 / POISSON_SIZE)
        return Gamma(mean, size) if self.name == "gamma" else Counts(mean, size)


def likeliest_size(values: Floats, mean: Floats) -> float:
    """The negative binomial's θ, by maximum likelihood at given means."""

    def cost(log_size: float) -> float:
        return -float(Counts(mean, np.full(len(mean), np.exp(log_size))).log_density(values).sum())

    limits = np.log([1e-3, _MAX_SIZE])
    return float(np.exp(minimize_scalar(cost, bounds=limits, options={"xatol": 1e-9}).x))
