"""The bins of a least-squares fit, with the weights of Gräler and others (2016), table 1."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from engine.covariance.empirical.variogram import SampleVariogram
from engine.covariance.families.classical import Covariance, Spatial
from engine.errors import InputError, listing
from engine.numerics.arrays import Flags, Floats

Weighting = Literal[1, 2, 3, 4, 6, 7, 8, 9, 10, 11, 12, 13]
"""A weighting scheme of least squares, by its number in gstat. `weighted_mse` lists them."""
# For each of gstat's numbers: whether the pair count N is a factor, and what divides it.
_SCHEMES = {
    1: (True, "1"),
    2: (True, "γ²"),
    3: (True, "1"),
    4: (True, "γ²"),
    6: (False, "1"),
    7: (True, "(h² + κ²u²)"),
    8: (True, "h²"),
    9: (True, "u²"),
    10: (False, "γ²"),
    11: (False, "(h² + κ²u²)"),
    12: (False, "h²"),
    13: (False, "u²"),
}
# For forms: the bins that each scheme favours.
WEIGHTING_LABELS = {
    1: "Favour many pairs (1)",
    2: "Favour many pairs, low values (2)",
    3: "Favour many pairs (3, same as 1)",
    4: "Favour many pairs, low values (4, same as 2)",
    6: "Count all bins alike (6)",
    7: "Favour many pairs, close by (7)",
    8: "Favour many pairs, close in space (8)",
    9: "Favour many pairs, short lags (9)",
    10: "Favour low values (10)",
    11: "Favour bins close by (11)",
    12: "Favour bins close in space (12)",
    13: "Favour short lags (13)",
}


@dataclass(frozen=True)
class WeightedBins:
    """The bins of a variogram and their weights, as flat arrays.

    If `is_relative`, each weight is further divided by the model's γ².
    """

    distance: Floats
    lag: Floats
    gamma: Floats
    weight: Floats
    is_relative: bool

    @classmethod
    def of(
        cls, sample: SampleVariogram, family: str, scheme: int, anisotropy: float
    ) -> "WeightedBins":
        """The bins that hold pairs; for the spatial family, those of the first lag only."""
        used: Flags = sample.pairs > 0
        lag = sample.lag
        if family == Spatial.family:
            used[1:], used[0, 0], lag = False, False, np.zeros_like(lag)
        arrays = sample.distance[used], lag[used], sample.gamma[used], sample.pairs[used]
        return cls.from_arrays(*arrays, scheme, anisotropy, sample.edges[1] / 4)

    @classmethod
    def from_arrays(
        cls,
        h: Floats,
        u: Floats,
        gamma: Floats,
        pairs: np.ndarray,
        scheme: int,
        anisotropy: float,
        min_distance: float,
    ) -> "WeightedBins":
        """Weight bins at the distances `h` and lags `u`, with κ the `anisotropy`.

        Distances count as at least `min_distance`, or sites that nearly coincide would take all of
        the weight. A distance or lag of 0 counts as the smallest other one.
        """
        if scheme not in _SCHEMES:
            raise InputError(
                f"There are no weights {scheme!r}. Choose from {listing(_SCHEMES, 20)}."
            )
        uses_pairs, divisor = _SCHEMES[scheme]
        divisors = {
            "(h² + κ²u²)": np.maximum(h**2 + (anisotropy * u) ** 2, min_distance**2 * (u < 0.5)),
            "h²": np.maximum(_above_zero(h), min_distance) ** 2,
            "u²": _above_zero(u) ** 2,
        }
        weight = (pairs if uses_pairs else np.ones(len(h))) / divisors.get(divisor, 1.0)
        return cls(h, u, gamma, weight, divisor == "γ²")

    def residuals(self, model: Floats) -> Floats:
        """The weighted differences from a model's γ, whose mean square is the weighted MSE."""
        scale = np.maximum(model, 1e-9 * self.gamma.max(initial=0)) if self.is_relative else 1
        return np.asarray(np.sqrt(self.weight) * (self.gamma - model) / scale)

    def model(self, covariance: Covariance) -> Floats:
        """A covariance's γ in these bins."""
        return covariance.variogram(self.distance, self.lag)

    def mse(self, covariance: Covariance) -> float:
        """The weighted mean squared error; NaN if there is no bin."""
        residuals = self.residuals(self.model(covariance))
        return float(np.mean(residuals**2)) if len(residuals) else np.nan


def _above_zero(values: Floats) -> Floats:
    """Replace zeros by the smallest positive value, or by 1 if there is none."""
    return np.where(values > 0, values, values[values > 0].min(initial=values.max(initial=0)) or 1)
