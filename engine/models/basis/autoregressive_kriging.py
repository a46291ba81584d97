"""Prediction when the residual field is autoregressive, with the covariance φ^|t − t′| K.

That covariance is separable, so a target's residual is

    λᵀ (Σₛ Jₜₛ νₛ + remainder) + ε,    λ = K⁻¹k.

J interpolates the sites' residuals νₛ from the data's times, with their gaps filled. Its remainder
and the spatial kriging error ε are independent of the data and of each other.

A site's nugget persists as well. Where a fitted site has no value, the target is that monitor's own
series: λ picks the site, and ε is 0. Its "smooth field" then includes the part of the nugget that
carries over from the site's values, and only the rest counts as noise.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, diags_array

from engine.models.basis.autocorrelation import AutoregressiveBridge, TimeCorrelation, correlate
from engine.models.basis.estimation.autoregressive import AutoregressiveResiduals
from engine.models.basis.estimation.likelihood import LikelihoodTerms
from engine.models.basis.kriging import BasisKriging
from engine.models.basis.terms import DesignMatrices
from engine.numerics.arrays import Flags, Floats, Integers


def kriging_for(
    solution: LikelihoodTerms, targets: DesignMatrices, rows: Integers, estimated: bool
) -> BasisKriging:
    """The kriging system that suits the residual field. The arguments are `BasisKriging`'s."""
    kind = BasisKriging if solution.autoregression is None else AutoregressiveKriging
    return kind(solution, targets, rows, estimated)


@dataclass(frozen=True)
class _Monitor:
    """A `target` that is the fitted `site`, and the target times at which it is `missing`.

    `bridge` interpolates its `nugget` from the times at which it has a value.
    """

    target: int
    site: int
    missing: Flags
    nugget: float
    bridge: AutoregressiveBridge


class AutoregressiveKriging(BasisKriging):
    """The kriging system for a `solution` whose residual field is autoregressive."""

    @property
    def _field(self) -> AutoregressiveResiduals:
        assert self.solution.autoregression is not None
        return self.solution.autoregression

    @cached_property
    def _bridge(self) -> AutoregressiveBridge:
        return self._field.time.bridge(self.targets.steps)

    @cached_property
    def _spatial_weights(self) -> tuple[Floats, Floats]:
        """λ by (site, target), and the variance of ε by target."""
        weights = self._field.precision @ self.residual_cross
        return weights, self.residual_prior - np.sum(weights * self.residual_cross, axis=0)

    @cached_property
    def _monitors(self) -> list[_Monitor]:
        data, time, monitors = self.solution.data, self._field.time, []
        for target, site in enumerate(self.targets.sites.among(data.layout.sites).tolist()):
            if site < 0:
                continue
            observed = data.observed[:, site]
            if (missing := ~observed[self.rows] | (self.rows < 0)).any():
                own = TimeCorrelation(time.steps[observed], time.coefficient)
                nugget = self.solution.residual[site, site] - self.residual_prior
                monitors.append(
                    _Monitor(target, site, missing, nugget, own.bridge(self.targets.steps))
                )
        return monitors

    def _add_residual_field(self, kriged: Floats, variance: Floats) -> tuple[Floats, Floats]:
        weights, spatial_variance = self._spatial_weights
        means, change = self._network_terms(weights, slice(None))
        change += spatial_variance - self.residual_prior
        noise = np.tile(self.nugget, (len(variance), 1))
        prior = np.full(variance.shape, self.residual_prior)
        if monitors := self._monitors:
            picks = np.eye(len(weights))[:, [monitor.site for monitor in monitors]]
            own_means, own_variance = self._network_terms(
                picks, np.array([monitor.target for monitor in monitors])
            )
            for at, monitor in enumerate(monitors):
                times, cells = monitor.missing, (monitor.missing, monitor.target)
                noise[cells] = monitor.nugget * monitor.bridge.variance[times]
                prior[cells] += monitor.nugget - noise[cells]
                means[cells] = own_means[times, at]
                change[cells] = own_variance[times, at] - noise[cells] - self.residual_prior
        kriged += means
        variance += change
        return noise, prior

    def _network_terms(self, weights: Floats, targets: Integers | slice) -> tuple[Floats, Floats]:
        """The mean of λᵀν at the target times, and what it adds to some `targets`' variances.

        The error of νₛ is that of the gaps' values, less that of the β-fields times fₛ.
        """
        field, bridge, solution = self._field, self._bridge, self.solution
        gaps, (count, size), width = field.gaps, self.cross.shape[:2], weights.shape[1]
        f, g = self.targets.functions, bridge.weights @ field.functions
        filled = solution.filled_residuals[:, :, : 1 + self.root.shape[1]]
        means = bridge.weights @ (weights.T @ filled).reshape(len(filled), -1)

        with_target = self.target_site_covariance[..., targets]
        by_site = solution.posterior.reshape(count, size, count, size)
        fields = np.einsum("iaju,au->uij", by_site @ weights, weights)
        variance = np.einsum("ti,uij,tj->tu", g, fields, g, optimize=True)
        mixed = np.einsum("iaju,au->uij", with_target, weights)
        variance -= 2 * np.einsum("ti,uij,tj->tu", g, mixed, f, optimize=True)

        gap_weights, (with_fields, among_gaps) = weights[gaps.site], solution.gap_covariances

        def summed(by_gap: Floats) -> Floats:
            return np.asarray(gaps.by_row @ (gap_weights * by_gap))

        for i in range(count):
            of_target = field.gains @ with_target[:, :, i].reshape(count * size, width)
            of_sites = with_fields[:, i * size : (i + 1) * size] @ weights
            variance += 2 * f[:, [i]] * (bridge.weights @ summed(of_target))
            variance -= 2 * g[:, [i]] * (bridge.weights @ summed(of_sites))
        for factors, entries, (_, later, earlier) in (
            (bridge.weights.power(2), among_gaps.diagonal, gaps.within),
            (2 * bridge.products, among_gaps.below, gaps.between),
        ):
            shape = len(gaps.row), len(gaps.row)
            covariance: csr_array = csr_array((entries, (earlier, later)), shape)
            variance += factors @ summed(np.asarray(covariance.dot(gap_weights)))
        variance += np.outer(bridge.variance, np.sum(weights * (solution.residual @ weights), 0))
        return means.reshape(len(f), width, filled.shape[2]), variance

    def average_variances(self) -> tuple[float, float]:
        share = np.full((len(self.rows), 1), 1 / len(self.rows))
        noise = self.nugget[0] * self._correlate(share, ~self._is_own)
        for monitor in self._monitors:
            noise += monitor.nugget * self._own_part(monitor.bridge.remainder, share)
        return float(self._error_product(share).mean()), float(noise.mean())

    def covariances(self, times: slice) -> tuple[Floats, Floats]:
        picked = np.arange(len(self.rows))[times]
        columns = (np.arange(len(self.rows))[:, None] == picked).astype(float)
        prior = self.residual_prior * self._correlate(columns, np.ones(len(columns), bool))
        for monitor in self._monitors:
            prior += monitor.nugget * self._own_part(monitor.bridge.explained, columns)
        return self._error_product(columns).T, prior.T

    @cached_property
    def _is_own(self) -> Flags:
        """For a single target site, the times at which it is a monitor's own series."""
        return self._monitors[0].missing if self._monitors else np.zeros(len(self.rows), bool)

    def _own_part(self, product: Callable[[Floats], Floats], columns: Floats) -> Floats:
        """Apply a covariance that is 0 except among the times of a monitor's own series."""
        return np.asarray(self._is_own[:, None] * product(self._is_own[:, None] * columns))

    def _correlate(self, columns: Floats, times: Flags) -> Floats:
        """R times some columns, with R set to 0 except among the flagged `times`."""
        steps, coefficient = self.targets.steps, self._field.time.coefficient
        return np.asarray(times[:, None] * correlate(steps, coefficient, times[:, None] * columns))

    def _error_product(self, columns: Floats) -> Floats:
        """At a single target site, the errors' covariance over time times some columns."""
        field, bridge, gaps = self._field, self._bridge, self._field.gaps
        spatial_weights, spatial_variance = self._spatial_weights
        # λ takes at most two values: each `kind` of time has its own.
        kinds = [(~self._is_own, spatial_weights[:, 0])]
        kinds += [(m.missing, np.eye(len(spatial_weights))[m.site]) for m in self._monitors]
        weights = np.sum([np.outer(times, vector) for times, vector in kinds], axis=0)
        by_kind = [
            diags_array(times * 1.0) @ bridge.weights @ (gaps.by_row * vector[gaps.site])
            for times, vector in kinds
        ]
        on_gaps = sum(by_kind[1:], by_kind[0])
        g = bridge.weights @ field.functions
        on_fields = on_gaps @ field.gains - (g[:, :, None] * weights[:, None]).reshape(len(g), -1)
        loadings = np.hstack([self.targets.functions, on_fields])
        product = loadings @ (self._joint_covariance() @ (loadings.T @ columns))
        product += on_gaps @ field.solve_gaps(on_gaps.T @ columns)
        for times, vector in kinds:
            scale = weights @ (self.solution.residual @ vector)
            product += scale[:, None] * bridge.remainder(times[:, None] * columns)
        product += spatial_variance[0] * self._correlate(columns, ~self._is_own)
        for monitor in self._monitors:
            product -= monitor.nugget * self._own_part(monitor.bridge.remainder, columns)
        return np.asarray(product)
