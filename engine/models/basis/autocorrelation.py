"""The AR(1) correlation in time, R = φ^|t − t′|, at times that need not be evenly spaced."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, diags_array

from engine.numerics.arrays import Floats
from engine.numerics.compiling import jit


@dataclass(frozen=True)
class TimeCorrelation:
    """R for the `coefficient` φ > 0, among distinct ascending `steps`.

    With ρ the correlation of two consecutive times, W = R⁻¹ is tridiagonal: each such pair adds
    ρ² / (1 − ρ²) to both of its entries on a unit diagonal, and has −ρ / (1 − ρ²) beside it.
    """

    steps: Floats
    coefficient: float

    @property
    def log_determinant(self) -> float:
        """log |R|."""
        return float(np.log(self._pairs[1]).sum())

    @cached_property
    def precision(self) -> csr_array:
        """W."""
        rho, share = self._pairs
        return _tridiagonal(1, rho**2 / share, -rho / share)

    def slopes(self) -> tuple[float, csr_array]:
        """The derivatives of log |R| and of W by φ."""
        rho, share = self._pairs
        change = np.diff(self.steps) * rho / self.coefficient / share
        return float(-2 * rho @ change), _tridiagonal(
            0, 2 * rho * change / share, -(1 + rho**2) * change / share
        )

    def bridge(self, targets: Floats) -> "AutoregressiveBridge":
        """Interpolate a process that is known at `steps` to the times `targets`."""
        last, rate = len(self.steps) - 1, np.log(self.coefficient)
        after = np.searchsorted(self.steps, targets, side="right")
        padded = np.concatenate([[-np.inf], self.steps, [np.inf]])
        back, ahead = rate * (targets - padded[after]), rate * (padded[after + 1] - targets)
        since, until, across = (-np.expm1(2 * lag) for lag in (back, ahead, back + ahead))
        earlier, later = np.exp(back) * until / across, np.exp(ahead) * since / across
        rows, shape = np.arange(len(targets)), (len(targets), last + 1)
        before, after = np.maximum(after - 1, 0), np.minimum(after, last)
        return AutoregressiveBridge(
            self,
            targets,
            csr_array(
                (np.append(earlier, later), (np.tile(rows, 2), np.append(before, after))), shape
            ),
            csr_array((earlier * later, (rows, before)), shape),
            since * until / across,
        )

    @cached_property
    def _pairs(self) -> tuple[Floats, Floats]:
        """ρ and 1 − ρ²."""
        exponent = np.diff(self.steps) * np.log(self.coefficient)
        return np.exp(exponent), -np.expm1(2 * exponent)


@dataclass(frozen=True)
class AutoregressiveBridge:
    """A unit AR(1) process at the `targets`: J times its `known` values, plus a remainder.

    Each row of J, the `weights`, uses only the known times on either side. `products` holds the
    product of those two weights, in the column of the earlier. The remainder is independent of the
    known values, and has the `variance`.
    """

    known: TimeCorrelation
    targets: Floats
    weights: csr_array
    products: csr_array
    variance: Floats

    def explained(self, columns: Floats) -> Floats:
        """J R Jᵀ, the covariance of the interpolated values, times some columns."""
        spread = self.weights.T @ columns
        return np.asarray(
            self.weights @ correlate(self.known.steps, self.known.coefficient, spread)
        )

    def remainder(self, columns: Floats) -> Floats:
        """The remainder's covariance times some columns."""
        return correlate(self.targets, self.known.coefficient, columns) - self.explained(columns)


def correlate(steps: Floats, coefficient: float, columns: Floats) -> Floats:
    """R times some columns, for `steps` in any order."""
    order = np.argsort(steps)
    rho, ordered = coefficient ** np.diff(steps[order]), np.ascontiguousarray(columns[order])
    past = _accumulate(rho, ordered)
    future = _accumulate(rho[::-1].copy(), ordered[::-1].copy())[::-1]
    return np.asarray((past + future - ordered)[np.argsort(order)])


def autoregress(steps: Floats, coefficient: float, noise: Floats) -> Floats:
    """Give independent `noise` over (draw, time, site) the correlation R, and keep its variance."""
    order = np.argsort(steps)
    rho, series = coefficient ** np.diff(steps[order]), noise.copy()
    for earlier, later, weight in zip(order[:-1], order[1:], rho, strict=True):
        series[:, later] = weight * series[:, earlier] + np.sqrt(1 - weight**2) * noise[:, later]
    return series


@jit()
def _accumulate(rho: Floats, columns: Floats) -> Floats:
    """The recursion x′ = ρ x + column′."""
    sums = columns.copy()
    for t in range(len(rho)):
        for k in range(sums.shape[1]):
            sums[t + 1, k] += rho[t] * sums[t, k]
    return sums


def _tridiagonal(base: float, on: Floats, beside: Floats) -> csr_array:
    diagonal = base + np.append(0, on) + np.append(on, 0)
    return diags_array([beside, diagonal, beside], offsets=[-1, 0, 1], format="csr")
