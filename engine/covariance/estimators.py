"""The estimators of a covariance, and their settings."""

from typing import Literal

from pydantic import Field

from engine.covariance.empirical.variogram import Bins
from engine.covariance.least_squares.weights import WEIGHTING_LABELS, Weighting
from engine.covariance.likelihood.tapering import Taper
from engine.settings import Settings

# For each estimator: what forms call it, and its objective.
ESTIMATORS = {
    "least-squares": ("Least squares on the variogram", "weighted MSE"),
    "pairwise": ("Pairwise likelihood", "pairwise log-likelihood"),
    "conditional": ("Pairwise conditional likelihood", "pairwise conditional log-likelihood"),
    "difference": ("Likelihood of differences", "log-likelihood of differences"),
    "vecchia": ("Vecchia likelihood (large data)", "Vecchia log-likelihood"),
    "ml": ("Exact likelihood (small data)", "log-likelihood"),
    "reml": ("Exact REML (small data)", "restricted log-likelihood"),
    "tapered": ("Tapered likelihood", "tapered log-likelihood"),
}


class Estimation(Settings):
    """How a covariance is estimated."""

    estimator: Literal[
        "least-squares", "pairwise", "conditional", "difference", "vecchia", "ml", "reml", "tapered"
    ] = Field(
        default="least-squares",
        title="Estimator",
        description="Least squares is quickest. The likelihoods use the data more fully.",
        json_schema_extra={"labels": {name: words[0] for name, words in ESTIMATORS.items()}},
    )
    weights: Weighting = Field(
        default=7,
        title="Weights",
        description=(
            "For least squares. N: pairs; h: distance; u: lag; κ: km per step; γ: the model."
        ),
        json_schema_extra={
            "labels": {str(number): text for number, text in WEIGHTING_LABELS.items()}
        },
    )
    directional: bool = Field(
        default=False,
        title="Range varies with direction",
        description="Fit a geometric anisotropy.",
    )
    drift: bool = Field(
        default=False, title="Field drifts", description="Fit a velocity, as for weather."
    )
    max_distance: float | None = Field(
        default=None,
        gt=0,
        title="Pairs within (km)",
        description="For pairwise likelihoods and tapers. Automatic: the variogram's cutoff.",
    )
    max_lag: float | None = Field(
        default=None,
        ge=0,
        title="Pairs within (steps)",
        description="Automatic: 4 for pairwise likelihoods, and 2 for tapers.",
    )
    vecchia_neighbours: int = Field(default=30, ge=1, le=200, title="Vecchia's neighbours")
    fixed: dict[str, float] = Field(
        default={}, title="Fixed parameters", description="Such as: nugget = 0; time_power = 1"
    )
    bounds: dict[str, tuple[float, float]] = Field(
        default={}, title="Bounds", description="Such as: joint.range = 50 to 500"
    )
    bins: Bins = Field(default=Bins(), title="Variogram bins")

    def taper(self, cutoff: float) -> Taper:
        """The taper, which ends one step after the longest lag."""
        return Taper(self.max_distance or cutoff, 1 + (2 if self.max_lag is None else self.max_lag))
