"""Prediction (19-25) at target sites, for all their times at once.

At each time the target's ν is kriged from that time's sites with weights λ. The rest of the error
is a combination of β-fields, f ⊗ (target - λ · sites), whose covariance given the data is known.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.models.basis.estimation import blocks
from engine.models.basis.estimation.likelihood import LikelihoodTerms
from engine.models.basis.terms import DesignMatrices
from engine.numerics.arrays import Floats, Integers


@dataclass(frozen=True)
class Moments:
    """Predictions of the smooth field, as arrays over (time, site).

    Attributes
    ----------
    regression, with_fields, mean
        X̃ b; that plus the β-fields; and that plus the residual field.
    variance, prior
        The prediction variance, (24a) or (25), and the variance before any data.
    nugget
        The variance that a new measurement adds, by site or by (time, site).
    design, unexplained
        X̃ and X̃ − Σ̃ᵤₒΣ̃⁻¹X̃, both times the root of the coefficients' covariance.
    """

    regression: Floats
    with_fields: Floats
    mean: Floats
    variance: Floats
    nugget: Floats
    prior: Floats
    design: Floats
    unexplained: Floats

    @property
    def lagrange(self) -> Floats:
        """Λ of (30); 0 if the coefficients count as known."""
        return np.asarray(np.sum(self.unexplained * self.design, axis=-1))


class BasisKriging:
    """The kriging system of the basis-function model, for some target sites.

    `rows` gives the data's row for each target time, or −1 for a time that the data lack.
    `estimated` says whether variances include the uncertainty of the coefficients.
    """

    def __init__(
        self, solution: LikelihoodTerms, targets: DesignMatrices, rows: Integers, estimated: bool
    ) -> None:
        self.solution, self.targets, self.rows = solution, targets, rows
        data = solution.data
        theta = solution.theta
        nugget = targets.nugget
        fields = data.covariances.fields
        residual = data.covariances.residual
        distance = data.layout.sites.distances(targets.sites)
        zero = np.zeros(1)
        self.cross = np.array(
            [f.smooth(theta, distance) + f.nuggets(theta, nugget) * (distance == 0) for f in fields]
        )
        self.field_priors = np.array(
            [f.smooth(theta, zero) + f.nuggets(theta, nugget) for f in fields]
        )
        self.residual_cross = residual.smooth(theta, distance)
        self.residual_prior = residual.smooth(theta, zero)[0]
        self.nugget = residual.nuggets(theta, nugget)
        # The first column is y - X̃ b. The others carry the coefficients' uncertainty.
        self.root = solution.coefficient_root[:, : None if estimated else 0]
        scores, self.residuals = solution.split(solution.contrasts(estimated))
        self.kriged_fields = self.cross.transpose(0, 2, 1) @ scores
        # Covariances given the data: of the targets' β-fields (21), and of those with the sites'.
        count, size = self.cross.shape[:2]
        information_cross = np.einsum(
            "iajb,jbu->iaju",
            solution.field_information.reshape(count, size, count, size),
            self.cross,
            optimize=True,
        )
        self.target_covariance = -np.einsum("iau,iaju->uij", self.cross, information_cross)
        self.target_site_covariance = -np.einsum(
            "iab,ibju->iaju", solution.priors, information_cross, optimize=True
        )
        for i in range(count):
            self.target_covariance[:, i, i] += self.field_priors[i]
            self.target_site_covariance[i, :, i] += self.cross[i]

    def beta_fields(self) -> tuple[Floats, Floats]:
        """The means (20) and variances (21, 22), as (function, site)."""
        design = self.targets.field_design()
        unexplained = design @ self.root - self.kriged_fields[:, :, 1:]
        variance = np.einsum("uii->iu", self.target_covariance) + np.sum(unexplained**2, axis=2)
        return design @ self.solution.coefficients + self.kriged_fields[:, :, 0], variance

    def moments(self) -> Moments:
        """The predictions at all target times and sites."""
        f, design = self.targets.functions, self.targets.design()
        kriged = np.einsum("ti,iuk->tuk", f, self.kriged_fields)
        regression = design @ self.solution.coefficients
        with_fields = regression + kriged[:, :, 0]
        variance = (
            np.einsum("ti,uij,tj->tu", f, self.target_covariance, f, optimize=True)
            + self.residual_prior
        )
        nugget, residual_prior = self._add_residual_field(kriged, variance)
        scaled = design @ self.root
        unexplained = scaled - kriged[:, :, 1:]
        prior = f**2 @ self.field_priors + residual_prior
        variance += np.sum(unexplained**2, axis=2)
        if forecast := self.targets.forecast:
            added = forecast.variance(self.targets.steps) @ self._mean_squares[forecast.columns]
            variance, prior = variance + added, prior + added
        # Without a nugget an observed value is known exactly, and rounding may leave less than 0.
        variance[(variance < 0) & (variance > -1e-6 * prior)] = 0
        mean = regression + kriged[:, :, 0]
        return Moments(regression, with_fields, mean, variance, nugget, prior, scaled, unexplained)

    def average_variances(self) -> tuple[float, float]:
        """At a single target site, the error variance of the average over time.

        Returns that of the smooth field given the coefficients, and what new measurements add.
        """
        loadings, joint, residual_variance = self._error_factors
        mean_loading, count = loadings.mean(axis=0), len(residual_variance)
        variance = mean_loading @ joint @ mean_loading + residual_variance.sum() / count**2
        return variance, self.nugget[0] / count

    def covariances(self, times: slice) -> tuple[Floats, Floats]:
        """At a single target site, the covariances of some `times` with all times.

        Returns those of the errors given the coefficients, and those of ν before any data.
        """
        loadings, joint, residual_variance = self._error_factors
        same_time = np.eye(len(loadings[times]), len(loadings), times.start)
        errors = loadings[times] @ joint @ loadings.T + same_time * residual_variance
        return errors, same_time * self.residual_prior

    def forecast_covariance(self, times: slice) -> Floats | float:
        """What forecasting the smooth functions adds to both of the `covariances`."""
        if not (forecast := self.targets.forecast):
            return 0.0
        steps = self.targets.steps
        return forecast.covariance(steps[times], steps, self._mean_squares[forecast.columns, 0])

    @cached_property
    def _mean_squares(self) -> Floats:
        """E[β²] given the data, as (function, site). It scales the error of a function."""
        mean, variance = self.beta_fields()
        return mean**2 + variance

    def _add_residual_field(
        self, kriged: Floats, variance: Floats
    ) -> tuple[Floats, Floats | float]:
        """Add the kriged residuals, and their effect on the `variance`, in place.

        Returns the variance that a new measurement adds, and that of ν before any data.
        """
        f = self.targets.functions
        count, size = self.cross.shape[:2]
        posterior = (
            self.solution.posterior.reshape(count, size, count, size).transpose(0, 2, 1, 3).copy()
        )
        for sites, times, weights in self._weights():
            kriged[times] += weights.T @ self.residuals[self.rows[times]][:, sites]
            full_weights = np.zeros((size, weights.shape[1]))
            full_weights[sites] = weights
            field_errors = np.einsum(
                "ijau,au->uij",
                posterior @ full_weights - 2 * self.target_site_covariance.transpose(0, 2, 1, 3),
                full_weights,
            )
            variance[times] += np.einsum("ti,uij,tj->tu", f[times], field_errors, f[times])
            variance[times] -= np.sum(weights * self.residual_cross[sites], axis=0)
        return self.nugget, self.residual_prior

    def _joint_covariance(self) -> Floats:
        """The covariance, given the data, of a single target's β-fields and then the sites'."""
        mixed = self.target_site_covariance.reshape(-1, len(self.cross))
        return np.block([[self.target_covariance[0], mixed.T], [mixed, self.solution.posterior]])

    @cached_property
    def _error_factors(self) -> tuple[Floats, Floats, Floats]:
        """Factorise the errors' covariance over time, at a single target site.

        Returns H, P and d, such that given the coefficients the covariance is H P Hᵀ + diag(d).
        """
        f, size = self.targets.functions, self.cross.shape[1]
        full_weights = np.zeros((len(f), size))
        own_variance = np.full(len(f), self.residual_prior)
        for sites, times, weights in self._weights():
            full_weights[np.ix_(times, sites)] = weights[:, 0]
            own_variance[times] -= weights[:, 0] @ self.residual_cross[sites, 0]
        return (
            np.hstack([f, -(f[:, :, None] * full_weights[:, None]).reshape(len(f), -1)]),
            self._joint_covariance(),
            own_variance,
        )

    def _weights(self) -> Iterator[tuple[Integers, Integers, Floats]]:
        """For each pattern at the target times: its sites, those times, and λ by (site, target)."""
        observed = self.solution.data.observed[self.rows] & (self.rows >= 0)[:, None]
        for sites, times in (
            blocks.MissingnessPatterns.of(observed).each() if observed.any() else ()
        ):
            inverse = blocks.invert(self.solution.residual, sites)[0]
            yield sites, times, inverse @ self.residual_cross[sites]
