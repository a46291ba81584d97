"""Maximum likelihood for the state-space model: by EM, or directly with exact gradients.

Either way, β and the first state's mean are profiled out by generalised least squares.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize

from engine.errors import FitError
from engine.models.state_space.system import Dynamics, Posterior, Record
from engine.numerics.arrays import Flags, Floats

_MAX_PERSISTENCE, _WARM_UP, _MAX_ROUNDS = 0.9995, 2, 500


@dataclass(frozen=True)
class Estimate:
    """`trace` holds the log-likelihood after each round."""

    dynamics: Dynamics
    trace: tuple[float, ...]
    converged: bool


@dataclass(frozen=True)
class Estimator:
    """`free` flags the entries of G that are estimated. `variance` is that of the OLS residuals."""

    record: Record
    free: Flags
    variance: float

    def start(self, first_variance: float) -> Dynamics:
        """A third of the variance for each of the state, the spatial errors and the nugget."""
        shares = 1 / np.mean(self.record.loadings**2, axis=0) / len(self.free)
        third, far = self.variance / 3, self._far
        return Dynamics(
            0.7 * np.eye(len(shares)),
            np.diag(third * shares / 2),
            third,
            far / 4,
            third,
            first_variance,
        )

    def by_em(self, start: Dynamics, rounds: int = _MAX_ROUNDS) -> Estimate:
        """Until a round gains less than 1e-8 for each value."""
        dynamics, trace = start, list[float]()
        for _ in range(rounds):
            posterior = Posterior(self.record, dynamics)
            trace.append(posterior.log_likelihood)
            if len(trace) > 1 and trace[-1] - trace[-2] < 1e-8 * self.record.observed.sum():
                return Estimate(dynamics, tuple(trace), True)
            dynamics = self._error_step(posterior, self._state_step(posterior))
        return Estimate(dynamics, tuple(trace), False)

    def directly(self, start: Dynamics, warm_up: int = _WARM_UP) -> Estimate:
        """L-BFGS, after a few rounds of EM."""
        first = self.by_em(start, warm_up)
        trace, p = list(first.trace), len(self.free)
        rows, scale = len(self.record.steps), np.sqrt(np.diag(start.innovation))
        lower, diagonal = np.tril_indices(p), np.eye(p, dtype=bool)

        def unpack(x: Floats) -> tuple[Dynamics, Floats]:
            g, root = np.zeros((2, p, p))
            g[self.free], root[lower] = np.split(x[3:], [self.free.sum()])
            g[diagonal], root[diagonal] = np.tanh(g[diagonal]), np.exp(root[diagonal])
            root *= scale[:, None]
            return replace(_with_errors(start, x[:3]), transition=g, innovation=root @ root.T), root

        def cost(x: Floats) -> tuple[float, Floats]:
            dynamics, root = unpack(x)
            try:
                posterior = Posterior(self.record, dynamics)
                inverse = np.linalg.inv(dynamics.innovation)
            except np.linalg.LinAlgError:
                return 1e100, 0 * x
            if not np.isfinite(posterior.objective):
                return 1e100, 0 * x
            g, (_, lagged, before) = dynamics.transition, posterior.state_moments()
            surplus = _unexplained(posterior, g) - (len(posterior.states) - 1) * dynamics.innovation
            by_g = inverse @ (lagged - g @ before) * np.where(diagonal, 1 - g**2, 1)
            by_root = inverse @ surplus @ inverse @ root * np.where(diagonal, root, scale[:, None])
            by_errors = self._by_errors(dynamics, posterior.error_slopes())
            trace.append(max(posterior.log_likelihood, *trace[-1:], -np.inf))
            slopes = np.concatenate([by_errors, by_g[self.free], by_root[lower]])
            return -posterior.objective / rows, -slopes / rows

        g, root = (
            first.dynamics.transition.copy(),
            np.linalg.cholesky(first.dynamics.innovation) / scale[:, None],
        )
        g[diagonal] = np.arctanh(np.clip(g[diagonal], -_MAX_PERSISTENCE, _MAX_PERSISTENCE))
        root[diagonal] = np.log(root[diagonal])
        most = np.arctanh(_MAX_PERSISTENCE)
        limits = [*self._limits, *[(-most, most)] * self.free.sum(), *[(-8, 8)] * len(lower[0])]
        x = np.concatenate([_error_logs(first.dynamics), g[self.free], root[lower]])
        options = {"ftol": 1e-11, "gtol": 1e-5, "maxiter": 300, "maxcor": 25}
        found = minimize(cost, x, jac=True, method="L-BFGS-B", bounds=limits, options=options)
        if found.fun >= 1e100:
            raise FitError(
                "The likelihood cannot be computed. Use a lower dimension or fewer terms."
            )
        # A line search also gives up at the maximum itself, where the slopes within bounds vanish.
        slopes = np.clip(found.x - found.jac, *np.array(limits).T) - found.x
        converged = found.success or (found.status == 2 and np.abs(slopes).max() < 1e-3)
        return Estimate(unpack(found.x)[0], tuple(trace), bool(converged))

    @property
    def _far(self) -> float:
        return float(self.record.distance.max()) or 1.0

    @property
    def _limits(self) -> list[tuple[float, float]]:
        variance = tuple(np.log(self.variance * np.array([1e-6, 1e3])))
        return [variance, tuple(np.log(self._far * np.array([1e-3, 10]))), variance]

    def _state_step(self, posterior: Posterior) -> Dynamics:
        """G given the covariance of η, and then that covariance."""
        dynamics, (_, lagged, before) = posterior.dynamics, posterior.state_moments()
        inverse, free = np.linalg.inv(dynamics.innovation), self.free.ravel()
        g = np.zeros_like(inverse)
        g[self.free] = np.linalg.solve(
            np.kron(inverse, before)[np.ix_(free, free)], (inverse @ lagged)[self.free]
        )
        np.fill_diagonal(g, np.clip(np.diag(g), -_MAX_PERSISTENCE, _MAX_PERSISTENCE))
        innovation = _unexplained(posterior, g) / (len(posterior.states) - 1)
        return replace(dynamics, transition=g, innovation=(innovation + innovation.T) / 2)

    def _error_step(self, posterior: Posterior, dynamics: Dynamics) -> Dynamics:
        """Maximise -(log det Σ + tr Σ⁻¹S) / 2, with S the mean of E[e eᵀ] at all sites."""
        old = dynamics.errors(self.record.distance)
        expected = old + 2 * old @ posterior.error_slopes() @ old / len(self.record.steps)

        def cost(x: Floats) -> tuple[float, Floats]:
            trial = _with_errors(dynamics, x)
            factor = cho_factor(trial.errors(self.record.distance))
            inverse = cho_solve(factor, np.eye(len(old)))
            value = np.log(np.diag(factor[0])).sum() + np.vdot(inverse, expected) / 2
            return value, self._by_errors(trial, inverse - inverse @ expected @ inverse) / 2

        found = minimize(
            cost,
            _error_logs(dynamics),
            jac=True,
            method="L-BFGS-B",
            bounds=self._limits,
            options={"maxiter": 15},
        )
        return _with_errors(dynamics, found.x)

    def _by_errors(self, dynamics: Dynamics, slopes: Floats) -> Floats:
        """From a derivative by Σ to those by the logarithms of the sill, range and nugget."""
        reach = self.record.distance / dynamics.range
        spatial = slopes * dynamics.sill * np.exp(-reach)
        return np.array(
            [spatial.sum(), np.vdot(spatial, reach), dynamics.nugget * np.trace(slopes)]
        )


def _unexplained(posterior: Posterior, g: Floats) -> Floats:
    """The sum of E[η ηᵀ] under a transition."""
    now, lagged, before = posterior.state_moments()
    return np.asarray(now - g @ lagged.T - lagged @ g.T + g @ before @ g.T)


def _error_logs(dynamics: Dynamics) -> Floats:
    return np.log([dynamics.sill, dynamics.range, dynamics.nugget])


def _with_errors(dynamics: Dynamics, logs: Floats) -> Dynamics:
    sill, reach, nugget = np.exp(logs).tolist()
    return replace(dynamics, sill=sill, range=reach, nugget=nugget)
