"""A covariance between sites, in distance and covariates, and its estimation."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri
from scipy.optimize import minimize

from engine.data.space.geometry import Sites
from engine.numerics.arrays import Floats, Integers
from engine.parallel.cancellation import checkpoint

# Each parameter has a log-normal prior, and bounds around its median. One draw of a field says so
# little that the posterior mode overfits it, unless the prior is narrower than for many draws.
_PRIOR_SD, _PRIOR_SD_OF_ONE_DRAW, _LOG_BOUND = 1.5, 0.7, 9.0
_MAX_ITERATIONS = 40
SCALARS = ("constant", "sill", "range", "regional_sill", "regional_range", "nugget", "slope_range")


@dataclass(frozen=True)
class SiteFeatures:
    """Sites with their standardised `covariates` over (site, covariate).

    `noise` is the known variance of each site's measurement errors, or 0.
    """

    sites: Sites
    covariates: Floats
    noise: Floats

    def __len__(self) -> int:
        return len(self.sites)

    def take(self, index: Integers) -> "SiteFeatures":
        """Some of the sites."""
        return SiteFeatures(self.sites.take(index), self.covariates[index], self.noise[index])


class _Pairs:
    """The distances between two sets of sites, and their covariates' differences and products."""

    def __init__(self, first: SiteFeatures, second: SiteFeatures) -> None:
        self.distance = first.sites.distances(second.sites)
        self.first, self.second = first.covariates, second.covariates
        self.squares = (self.first.T[:, :, None] - self.second.T[:, None, :]) ** 2


@dataclass(frozen=True)
class SiteKernel:
    """The covariance of two sites that are h km apart and have the covariates z and z′.

        constant + nugget · [same site]
        + sill · exp(−√(h² / range² + Σₖ (zₖ − z′ₖ)² / lengthₖ²))
        + regional_sill · M(h / regional_range)
        + Σₖ zₖ z′ₖ (slopeₖ + local_slopeₖ · M(h / slope_range))

    M(x) = (1 + x) exp(−x) is the Matérn correlation of smoothness 3/2. The last line is a linear
    effect of each covariate, whose slope varies smoothly over space.

    Attributes
    ----------
    logs
        The logarithms of the `SCALARS`, and then of the lengths, slopes and local slopes.
    prior
        The medians of their priors.
    """

    logs: Floats
    prior: Floats

    @classmethod
    def initial(cls, features: SiteFeatures, variance: float, constant: float) -> "SiteKernel":
        """The priors' medians, for the `variance` between sites and a `constant` that all share."""
        distance = features.sites.distances(features.sites)
        span = max(float(np.median(distance[distance > 0])) if len(features) > 1 else 1.0, 1e-6)
        count = features.covariates.shape[1]
        scalars = [constant, 0.3 * variance, span / 2, 0.3 * variance, span / 2, variance / 5, span]
        shares = np.array([0.2, 0.05]) * variance / max(count, 1)
        logs = np.log([*scalars, *np.repeat([3 * count**0.5, *shares], count)])
        return cls(logs, logs)

    @property
    def scalars(self) -> dict[str, float]:
        """The parameters that belong to no covariate, by name."""
        return dict(zip(SCALARS, np.exp(self.logs).tolist(), strict=False))

    @property
    def by_covariate(self) -> Floats:
        """Three rows: each covariate's length, and the variances of its slope and local slope."""
        return np.exp(self.logs[len(SCALARS) :]).reshape(3, -1)

    def __call__(self, first: SiteFeatures, second: SiteFeatures) -> Floats:
        """The covariances over (first, second)."""
        return _Terms(self, _Pairs(first, second)).total

    def variances(self, features: SiteFeatures) -> Floats:
        """Each site's covariance with itself."""
        p = self.scalars
        plain = p["constant"] + p["sill"] + p["regional_sill"] + p["nugget"]
        return np.asarray(plain + features.covariates**2 @ self.by_covariate[1:].sum(axis=0))

    def fitted(
        self, features: SiteFeatures, scatter: Floats, count: float, noise: Floats
    ) -> "SiteKernel":
        """The posterior mode, searched from the present values.

        The data are `count` independent vectors with the sum of outer products `scatter`, whose
        covariance is the kernel's plus the known matrix `noise`.
        """
        pairs = _Pairs(features, features)
        prior_sd = _PRIOR_SD if count > 1 else _PRIOR_SD_OF_ONE_DRAW
        # The search stops by the relative change, which must not depend on the values' unit.
        offset, size = np.log(self.scalars["sill"]) * len(features) * count / 2, count**0.5

        def objective(logs: Floats) -> tuple[float, Floats]:
            checkpoint()
            terms = _Terms(replace(self, logs=logs), pairs)
            factor, failed = dpotrf(terms.total + noise, lower=True)
            if failed:
                return 1e100, np.zeros(len(logs))
            lower = dpotri(factor, lower=True)[0]
            inverse = lower + np.tril(lower, -1).T
            solved, deviation = inverse @ scatter, (logs - self.prior) / prior_sd
            value = count * np.log(np.diag(factor)).sum() - offset
            value += (np.trace(solved) + deviation @ deviation) / 2
            gradient = terms.gradient((count * inverse - solved @ inverse) / 2)
            return value / size, (gradient + deviation / prior_sd) / size

        result = minimize(
            objective,
            self.logs,
            jac=True,
            method="L-BFGS-B",
            bounds=[(centre - _LOG_BOUND, centre + _LOG_BOUND) for centre in self.prior],
            options={"maxiter": _MAX_ITERATIONS, "ftol": 1e-5, "maxcor": 20},
        )
        return replace(self, logs=result.x)


class _Terms:
    """The terms of a kernel at some pairs of sites."""

    def __init__(self, kernel: SiteKernel, pairs: _Pairs) -> None:
        self.kernel, self.pairs, p = kernel, pairs, kernel.scalars
        lengths, slopes, local_slopes = kernel.by_covariate
        self.planar = (pairs.distance / p["range"]) ** 2
        self.scaled = np.sqrt(self.planar + np.tensordot(lengths**-2, pairs.squares, 1))
        self.local = p["sill"] * np.exp(-self.scaled)
        self.regional = _matern(pairs.distance / p["regional_range"])
        self.total = p["constant"] + self.local + p["regional_sill"] * self.regional[0]
        self.total += p["nugget"] * (pairs.distance == 0)
        if len(lengths):
            self.drift = _matern(pairs.distance / p["slope_range"])
            self.products = pairs.first * local_slopes @ pairs.second.T
            self.total += pairs.first * slopes @ pairs.second.T + self.products * self.drift[0]

    def gradient(self, weights: Floats) -> Floats:
        """Σᵢⱼ weightsᵢⱼ ∂Kᵢⱼ / ∂ log θ for each parameter θ, among one set of sites."""
        p, z = self.kernel.scalars, self.pairs.first
        lengths, slopes, local_slopes = self.kernel.by_covariate
        radial = weights * self.local / np.maximum(self.scaled, 1e-150)
        scalars = [
            p["constant"] * weights.sum(),
            np.vdot(weights, self.local),
            np.vdot(radial, self.planar),
            *(p["regional_sill"] * np.vdot(weights, part) for part in self.regional),
            p["nugget"] * np.trace(weights),
        ]
        if not len(lengths):
            return np.array([*scalars, 0.0])
        return np.hstack(
            [
                *scalars,
                np.vdot(weights * self.products, self.drift[1]),
                np.tensordot(self.pairs.squares, radial, 2) / lengths**2,
                slopes * np.sum(z * (weights @ z), axis=0),
                local_slopes * np.sum(z * (weights * self.drift[0] @ z), axis=0),
            ]
        )


def _matern(x: Floats) -> tuple[Floats, Floats]:
    """M(x), and its derivative by the logarithm of the range."""
    decay = np.exp(-x)
    return (1 + x) * decay, x * x * decay
