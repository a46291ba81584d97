"""The covariance matrices of the fields, from one vector θ.

θ holds the logarithms of the parameters, but artanh φ for the residuals' autocorrelation φ.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import squareform

from engine.covariance.families.shapes import correlation, correlation_slope
from engine.errors import InputError, listing
from engine.models.basis.settings import AUTOCORRELATION, BetaField, ResidualField
from engine.models.basis.terms import MeanTerms
from engine.numerics.arrays import Floats

RESIDUAL = "residual"
_HAS_SMOOTHNESS = ("matern", "cauchy")
_STEP = 1e-5


@dataclass(frozen=True)
class FieldCovariance:
    """The covariance of one β-field or of the residual field.

    `at` gives the index in θ of each parameter that the field has, among range, sill, smoothness,
    nugget, random_effect and autocorrelation. The coefficients of the log-nugget's `effects` follow
    the nugget.
    """

    name: str
    shape: str
    at: dict[str, int]
    effects: tuple[str, ...] = ()

    def smooth(self, theta: Floats, distance: Floats) -> Floats:
        """The covariance without the nugget."""
        shared = np.exp(theta[self.at["random_effect"]]) if "random_effect" in self.at else 0.0
        return self._spatial(theta, distance) + shared

    def autocorrelation(self, theta: Floats) -> float:
        """The correlation φ of times that are one step apart."""
        at = self.at.get("autocorrelation")
        return 0.0 if at is None else float(np.tanh(theta[at]))

    def nuggets(self, theta: Floats, design: Floats) -> Floats:
        """The nugget of each site (36); `design` has a row for each, starting with 1."""
        if "nugget" not in self.at:
            return np.zeros(len(design))
        return np.exp(design[:, : 1 + len(self.effects)] @ theta[self._nugget_places])

    def matrix(self, theta: Floats, distances: Floats, design: Floats) -> Floats:
        """The covariance among sites, from the condensed form of their `distances`."""
        matrix = squareform(self.smooth(theta, distances), checks=False)
        np.fill_diagonal(matrix, self.smooth(theta, np.zeros(1)) + self.nuggets(theta, design))
        return np.asarray(matrix)

    def add_gradient(
        self, gradient: Floats, theta: Floats, distances: Floats, design: Floats, weights: Floats
    ) -> None:
        """Add the derivative of Σ weights · matrix, for symmetric `weights`."""
        pairs = 2 * squareform(weights, checks=False)
        diagonal = np.diag(weights)
        at = self.at
        if "sill" in at:
            sill = np.exp(theta[at["sill"]])
            r = distances / np.exp(theta[at["range"]])
            gradient[at["sill"]] = pairs @ self._spatial(theta, distances) + sill * diagonal.sum()
            slope = correlation_slope(self.shape, r, self._smoothness(theta))
            gradient[at["range"]] = sill * pairs @ slope
        if "smoothness" in at:  # a Bessel function has no handy derivative by its order
            step = _STEP * (np.arange(len(theta)) == at["smoothness"])
            above, below = (self._spatial(theta + sign * step, distances) for sign in (1, -1))
            gradient[at["smoothness"]] = pairs @ (above - below) / (2 * _STEP)
        if "nugget" in at:
            terms = design[:, : 1 + len(self.effects)]
            gradient[self._nugget_places] = diagonal * self.nuggets(theta, design) @ terms
        if "random_effect" in at:
            gradient[at["random_effect"]] = np.exp(theta[at["random_effect"]]) * weights.sum()

    @property
    def _nugget_places(self) -> slice:
        return slice(self.at["nugget"], self.at["nugget"] + 1 + len(self.effects))

    def _smoothness(self, theta: Floats) -> float | None:
        return float(np.exp(theta[self.at["smoothness"]])) if "smoothness" in self.at else None

    def _spatial(self, theta: Floats, distance: Floats) -> Floats:
        if "sill" not in self.at:
            return np.zeros_like(distance)
        r = distance / np.exp(theta[self.at["range"]])
        return np.asarray(
            np.exp(theta[self.at["sill"]]) * correlation(self.shape, r, self._smoothness(theta))
        )


@dataclass(frozen=True)
class Covariances:
    """The covariances of the β-fields and the residual field.

    `entries` names the field and the kind of each element of θ.
    """

    fields: tuple[FieldCovariance, ...]
    residual: FieldCovariance
    entries: tuple[tuple[str, str], ...]

    @classmethod
    def of(cls, terms: MeanTerms, residual: ResidualField) -> "Covariances":
        """Lay out θ: the β-fields in order, and then the residual field."""
        entries: list[tuple[str, str]] = []
        fields = []
        all_fields: dict[str, BetaField | ResidualField] = {**terms.fields, RESIDUAL: residual}
        for name, settings in all_fields.items():
            effects = tuple(c.label for c in terms.nugget.columns) if name == RESIDUAL else ()
            kinds = [] if settings.shape == "iid" else ["range", "sill"]
            if settings.shape in _HAS_SMOOTHNESS:
                kinds.append("smoothness")
            if settings.nugget or settings.shape == "iid":
                kinds.append("nugget")
            kinds += [f"nugget.{effect}" for effect in effects]
            if name == RESIDUAL and residual.random_effect:
                kinds.append("random_effect")
            if name == RESIDUAL and residual.autoregressive:
                kinds.append("autocorrelation")
            at = {kind: len(entries) + place for place, kind in enumerate(kinds)}
            fields.append(FieldCovariance(name, settings.shape, at, effects))
            entries += [(name, kind) for kind in kinds]
        return cls(tuple(fields[:-1]), fields[-1], tuple(entries))

    @property
    def names(self) -> list[str]:
        """The name of each parameter, such as `V1.range`."""
        return [f"{field}.{kind}" for field, kind in self.entries]

    def to_values(self, theta: Floats) -> Floats:
        """The parameters on their own scales, for θ along the last axis."""
        return np.where(self._is_correlation, np.tanh(theta), np.exp(theta))

    def to_theta(self, values: Mapping[str, float]) -> dict[str, float]:
        """The elements of θ for some parameters, by name. A value that is out of range raises."""
        if wrong := [n for n, v in values.items() if n != AUTOCORRELATION and not 0 < v < np.inf]:
            raise InputError(f"The parameter {listing(wrong)} must be a number above 0.")
        if not 0 <= values.get(AUTOCORRELATION, 0) < 1:
            raise InputError(
                f"The parameter {listing([AUTOCORRELATION])} must be at least 0 and below 1."
            )
        return {n: (np.arctanh if n == AUTOCORRELATION else np.log)(v) for n, v in values.items()}

    @property
    def _is_correlation(self) -> list[bool]:
        return [name == AUTOCORRELATION for name in self.names]
