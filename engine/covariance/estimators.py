"""The estimators of a covariance, and their settings."""

from typing import Literal

from pydantic import Field

from engine.covariance.empirical.variogram import Bins
from engine.covariance.least_squares.weights import WEIGHTING_LABELS, Weighting
from engine.covariance.likelihood.tapering import Taper
from engine.settings import Settings

# For each estimator: its label in forms, and the name of its objective.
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


class EstimatorSettings(Settings):
    """The settings that say how a kriging model estimates its covariance.

    Attributes
    ----------
    estimator : str, default "auto"
        "least-squares" fits the sample variogram. "pairwise", "conditional" and "difference" are
        composite likelihoods of pairs. "vecchia" and "tapered" approximate the full likelihood,
        and "ml" and "reml" are exact. "auto" is least squares, and goes on to a likelihood if
        that fails a check on held-out values, or if the measurements have known errors.
    weights : int, default 7
        The weighting scheme of least squares; see `weighted_mse`.
    directional : bool, default False
        Whether to estimate a geometric anisotropy; see `Geometry`.
    drift : bool, default False
        Whether to estimate a velocity; see `Geometry`.
    max_distance : float, optional
        The longest distance of a pair, or the end of the taper, in km. By default it is the
        variogram's cutoff, or for pairs in a field that drifts three times that.
    max_lag : float, optional
        The longest lag in steps: by default 4 for pairwise likelihoods and 2 for tapers.
    vecchia_neighbours : int, default 30
        The number of earlier values on which Vecchia's approximation conditions each value.
    fixed : dict of str to float
        Parameters to hold, by their names in the parameter table.
    bounds : dict of str to (float, float)
        Lower and upper bounds, by the same names.
    bins : Bins
        The bins of the sample variogram.
    """

    estimator: Literal[
        "auto",
        "least-squares",
        "pairwise",
        "conditional",
        "difference",
        "vecchia",
        "ml",
        "reml",
        "tapered",
    ] = Field(
        default="auto",
        title="Estimator",
        description=(
            "Least squares is quickest. The likelihoods use the data more fully. Automatic: least "
            "squares, or a likelihood if that predicts held-out values badly."
        ),
        json_schema_extra={
            "labels": {
                "auto": "Automatic",
                **{name: label for name, (label, _) in ESTIMATORS.items()},
            }
        },
    )
    weights: Weighting = Field(
        default=7,
        title="Weights",
        description=(
            "Which bins of the variogram least squares follows most closely. The default favours "
            "well-filled bins at short separations, on which kriging depends most. The numbers are "
            "those of gstat."
        ),
        json_schema_extra={
            "labels": {str(number): text for number, text in WEIGHTING_LABELS.items()}
        },
    )
    directional: bool = Field(
        default=False,
        title="Range varies with direction",
        description="For a field stretched along a coast or a valley: fits a geometric anisotropy.",
    )
    drift: bool = Field(
        default=False,
        title="Field drifts",
        json_schema_extra={"needs_time": True},
        description="For patterns that travel, as weather does: fits a velocity.",
    )
    max_distance: float | None = Field(
        default=None,
        gt=0,
        title="Pairs within (km)",
        description=(
            "Pairwise and tapered likelihoods ignore pairs further apart, which saves work. "
            "Automatic: the variogram's cutoff."
        ),
    )
    max_lag: float | None = Field(
        default=None,
        ge=0,
        title="Pairs within (steps)",
        json_schema_extra={"needs_time": True},
        description="The same limit for the lag. Automatic: 4 for pairs, and 2 for tapers.",
    )
    vecchia_neighbours: int = Field(
        default=30,
        ge=1,
        le=200,
        title="Vecchia's neighbours",
        description="For the Vecchia likelihood: more are closer to the exact one, and slower.",
    )
    fixed: dict[str, float] = Field(
        default={},
        title="Fixed parameters",
        description="Values that you know, which are then not estimated. Such as: nugget = 0",
    )
    bounds: dict[str, tuple[float, float]] = Field(
        default={},
        title="Bounds",
        description="Keep estimates within a plausible range. Such as: joint.range = 50 to 500",
    )
    bins: Bins = Field(default=Bins(), title="Variogram bins")

    def taper(self, cutoff: float) -> Taper:
        """The taper, which ends one step after the longest lag. `cutoff` is its default range."""
        return Taper(self.max_distance or cutoff, 1 + (2 if self.max_lag is None else self.max_lag))
