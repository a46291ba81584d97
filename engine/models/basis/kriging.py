"""Prediction (19-25) at target sites, for all their times at once.

At each time the target's ν is kriged from that time's sites with weights λ. The rest of the error
is a combination of β-fields, f ⊗ (target - λ · sites), whose covariance given the data is known.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from engine.models.basis import blocks
from engine.models.basis.likelihood import Solution
from engine.models.basis.terms import Layout
from engine.numerics.arrays import Floats, Integers


@dataclass(frozen=True)
class Moments:
    """Arrays over (time, site), for the smooth field; `nugget` is by site.

    `regression` is X̃ b, `with_fields` adds the β-fields, and `mean` the residual field. `variance`
    is (24a) or (25), and `prior` the variance before any data. `design`
    is X̃ and `unexplained` is X̃ - Σ̃ᵤₒΣ̃⁻¹X̃, both times the root of the coefficients' covariance.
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


class Kriging:
    """`rows` gives the data's row for each target time, or -1 for a time that the data lack."""

    def __init__(
        self, solution: Solution, targets: Layout, rows: Integers, estimated: bool
    ) -> None:
        self.solution, self.targets, self.rows = solution, targets, rows
        data, theta, nugget = solution.data, solution.theta, targets.nugget
        fields, residual = data.covariances.fields, data.covariances.residual
        distance, zero = data.layout.sites.distances(targets.sites), np.zeros(1)
        self.cross = np.array(
            [f.smooth(theta, distance) + f.nuggets(theta, nugget) * (distance == 0) for f in fields]
        )
        self.field_priors = np.array(
            [f.smooth(theta, zero) + f.nuggets(theta, nugget) for f in fields]
        )
        self.residual_cross, self.residual_prior = (
            residual.smooth(theta, distance),
            residual.smooth(theta, zero)[0],
        )
        self.nugget = residual.nuggets(theta, nugget)
        # The first column is y - X̃ b. The others carry the coefficients' uncertainty.
        self.root = solution.coefficient_root[:, : None if estimated else 0]
        contrasts = np.column_stack(
            [np.append(-solution.centred, 1), np.pad(self.root, [(0, 1), (0, 0)])]
        )
        scores, self.rest = solution.split(contrasts)
        self.kriged_fields = self.cross.transpose(0, 2, 1) @ scores
        # Covariances given the data: of the targets' β-fields (21), and of those with the sites'.
        count, size = self.cross.shape[:2]
        pulled = np.einsum(
            "iajb,jbu->iaju",
            solution.field_information.reshape(count, size, count, size),
            self.cross,
            optimize=True,
        )
        self.own, self.mixed = (
            -np.einsum("iau,iaju->uij", self.cross, pulled),
            -np.einsum("iab,ibju->iaju", solution.priors, pulled, optimize=True),
        )
        for i in range(count):
            self.own[:, i, i] += self.field_priors[i]
            self.mixed[i, :, i] += self.cross[i]

    def beta_fields(self) -> tuple[Floats, Floats]:
        """The means (20) and variances (21, 22), as (function, site)."""
        design = self.targets.field_design()
        unexplained = design @ self.root - self.kriged_fields[:, :, 1:]
        variance = np.einsum("uii->iu", self.own) + np.sum(unexplained**2, axis=2)
        return design @ self.solution.coefficients + self.kriged_fields[:, :, 0], variance

    def moments(self) -> Moments:
        """The predictions at all target times and sites."""
        f, design = self.targets.functions, self.targets.design()
        kriged = np.einsum("ti,iuk->tuk", f, self.kriged_fields)
        regression = design @ self.solution.coefficients
        with_fields = regression + kriged[:, :, 0]
        variance = np.einsum("ti,uij,tj->tu", f, self.own, f, optimize=True) + self.residual_prior
        count, size = self.cross.shape[:2]
        posterior = (
            self.solution.posterior.reshape(count, size, count, size).transpose(0, 2, 1, 3).copy()
        )
        for sites, times, weights in self._weights():
            kriged[times] += weights.T @ self.rest[self.rows[times]][:, sites]
            spread = np.zeros((size, weights.shape[1]))
            spread[sites] = weights
            among = np.einsum(
                "ijau,au->uij", posterior @ spread - 2 * self.mixed.transpose(0, 2, 1, 3), spread
            )
            variance[times] += np.einsum("ti,uij,tj->tu", f[times], among, f[times])
            variance[times] -= np.sum(weights * self.residual_cross[sites], axis=0)
        scaled = design @ self.root
        unexplained, prior = (
            scaled - kriged[:, :, 1:],
            f**2 @ self.field_priors + self.residual_prior,
        )
        variance += np.sum(unexplained**2, axis=2)
        # Without a nugget an observed value is known exactly, and rounding may leave less than 0.
        variance[(variance < 0) & (variance > -1e-6 * prior)] = 0
        mean = regression + kriged[:, :, 0]
        return Moments(
            regression, with_fields, mean, variance, self.nugget, prior, scaled, unexplained
        )

    def error_factors(self) -> tuple[Floats, Floats, Floats]:
        """For a single target site: H, P and d, such that its errors at two times have the
        covariance H P Hᵀ + diag(d), given the coefficients.
        """
        f, (count, size) = self.targets.functions, self.cross.shape[:2]
        spread, own_variance = np.zeros((len(f), size)), np.full(len(f), self.residual_prior)
        for sites, times, weights in self._weights():
            spread[np.ix_(times, sites)] = weights[:, 0]
            own_variance[times] -= weights[:, 0] @ self.residual_cross[sites, 0]
        mixed = self.mixed.reshape(count * size, count)
        joint = np.block([[self.own[0], mixed.T], [mixed, self.solution.posterior]])
        return (
            np.hstack([f, -(f[:, :, None] * spread[:, None]).reshape(len(f), -1)]),
            joint,
            own_variance,
        )

    def _weights(self) -> Iterator[tuple[Integers, Integers, Floats]]:
        """For each pattern at the target times: its sites, those times, and λ by (site, target)."""
        observed = self.solution.data.observed[self.rows] & (self.rows >= 0)[:, None]
        for sites, times in blocks.Patterns.of(observed).each() if observed.any() else ():
            inverse = blocks.invert(self.solution.residual, sites)[0]
            yield sites, times, inverse @ self.residual_cross[sites]
