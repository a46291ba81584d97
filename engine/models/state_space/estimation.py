"""Maximum likelihood for the state-space model: by EM, or directly with exact gradients.

Either way, β and the first state's mean are profiled out by generalised least squares.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize, minimize_scalar

from engine.errors import FitError
from engine.models.state_space.autoregressive import AutoregressivePosterior
from engine.models.state_space.system import Dynamics, KalmanPosterior, ObservationPanel, Posterior
from engine.numerics.arrays import Flags, Floats
from engine.parallel.cancellation import checkpoint

_MAX_AUTOREGRESSION = 0.9995
# Sites that differ far more in level than from step to step need a φ very near 1.
_MAX_AUTOCORRELATION = 1 - 1e-7
# Autoregressive errors need the inverse of Cov(η), so this share of its starting value is added.
_INNOVATION_FLOOR = 1e-4
_WARM_UP_ITERATIONS = 2
_MAX_EM_ITERATIONS = 500


def posterior_of(panel: ObservationPanel, dynamics: Dynamics) -> Posterior:
    """The posterior of some dynamics. Errors without autocorrelation have a cheaper one."""
    kind = AutoregressivePosterior if dynamics.autocorrelation else KalmanPosterior
    return kind(panel, dynamics)


@dataclass(frozen=True)
class StateSpaceEstimate:
    """The estimated dynamics, with the log-likelihood after each iteration in `trace`."""

    dynamics: Dynamics
    trace: tuple[float, ...]
    converged: bool


@dataclass(frozen=True)
class Estimator:
    """A maximum-likelihood estimator of the dynamics.

    Attributes
    ----------
    record : ObservationPanel
        The data.
    free : ndarray of bool
        The entries of the transition matrix G that are estimated.
    variance : float
        The variance of the OLS residuals, which scales the starting values and the bounds.
    autocorrelation : float or None
        The errors' autocorrelation φ, or None if it is estimated.
    """

    record: ObservationPanel
    free: Flags
    variance: float
    autocorrelation: float | None = 0.0

    def start(self, first_variance: float) -> Dynamics:
        """Starting values that give the state, the spatial errors and the nugget a third each."""
        shares = 1 / np.mean(self.record.loadings**2, axis=0) / len(self.free)
        third, max_distance = self.variance / 3, self._max_distance
        return Dynamics(
            0.7 * np.eye(len(shares)),
            np.diag(third * shares / 2),
            third,
            max_distance / 4,
            third,
            first_variance,
            autocorrelation=0.5 if self.autocorrelation is None else self.autocorrelation,
        )

    def maximise_by_em(
        self, start: Dynamics, iterations: int = _MAX_EM_ITERATIONS
    ) -> StateSpaceEstimate:
        """Run EM until an iteration gains less than 1e-8 in log-likelihood for each value."""
        dynamics, trace = start, list[float]()
        for _ in range(iterations):
            posterior = self._posterior(dynamics)
            trace.append(posterior.log_likelihood)
            if len(trace) > 1 and trace[-1] - trace[-2] < 1e-8 * self.record.observed.sum():
                return StateSpaceEstimate(dynamics, tuple(trace), True)
            dynamics = self._error_step(posterior, self._state_step(posterior))
            if self.autocorrelation is None:
                dynamics = self._autocorrelation_step(dynamics)
        return StateSpaceEstimate(dynamics, tuple(trace), False)

    def maximise_directly(
        self, start: Dynamics, warm_up: int = _WARM_UP_ITERATIONS
    ) -> StateSpaceEstimate:
        """Run L-BFGS with exact gradients, after `warm_up` iterations of EM.

        Its vector holds the logarithms of sill, range and nugget, the free entries of G (with
        artanh on the diagonal), and the scaled Cholesky factor of Cov(η) (with logarithms there).
        If φ is estimated, artanh φ comes last, and sill and nugget are those of the errors'
        innovations, which depend less on it.
        """
        first = self.maximise_by_em(start, warm_up)
        trace, p = list(first.trace), len(self.free)
        rows = len(self.record.steps)
        scale = np.sqrt(np.diag(start.innovation))
        lower, diagonal = np.tril_indices(p), np.eye(p, dtype=bool)
        estimates_autocorrelation = self.autocorrelation is None
        floor = (0 if self.autocorrelation == 0 else _INNOVATION_FLOOR) * start.innovation
        tolerance = 1e-11 if self.autocorrelation == 0 else 1e-9

        def unpack(x: Floats) -> tuple[Dynamics, Floats]:
            dynamics, errors = start, x[:3]
            if estimates_autocorrelation:
                dynamics, x = replace(start, autocorrelation=float(np.tanh(x[-1]))), x[:-1]
                errors = errors - _log_innovation_shares(dynamics)
            g, root = np.zeros((2, p, p))
            g[self.free], root[lower] = np.split(x[3:], [self.free.sum()])
            g[diagonal], root[diagonal] = np.tanh(g[diagonal]), np.exp(root[diagonal])
            root *= scale[:, None]
            dynamics = replace(dynamics, transition=g, innovation=root @ root.T + floor)
            return _with_errors(dynamics, errors), root

        def cost(x: Floats) -> tuple[float, Floats]:
            dynamics, root = unpack(x)
            try:
                posterior = self._posterior(dynamics)
                inverse = np.linalg.inv(dynamics.innovation)
            except np.linalg.LinAlgError:
                return 1e100, 0 * x
            if not np.isfinite(posterior.objective):
                return 1e100, 0 * x
            g = dynamics.transition
            _, lagged, previous = posterior.state_moments()
            excess = (
                _innovation_moment(posterior, g) - (len(posterior.states) - 1) * dynamics.innovation
            )
            g_gradient = inverse @ (lagged - g @ previous) * np.where(diagonal, 1 - g**2, 1)
            root_gradient = (
                inverse @ excess @ inverse @ root * np.where(diagonal, root, scale[:, None])
            )
            error_gradient = self._error_gradient(dynamics, posterior.error_covariance_gradient())
            trace.append(max(posterior.log_likelihood, *trace[-1:], -np.inf))
            gradient = np.concatenate([error_gradient, g_gradient[self.free], root_gradient[lower]])
            if estimates_autocorrelation:
                assert isinstance(posterior, AutoregressivePosterior)
                phi = dynamics.autocorrelation
                slope = posterior.autocorrelation_objective(phi)[1] * (1 - phi**2)
                gradient = np.append(gradient, slope + 2 * phi * error_gradient[[0, 2]].sum())
            return -posterior.objective / rows, -gradient / rows

        g = first.dynamics.transition.copy()
        root = np.linalg.cholesky(first.dynamics.innovation) / scale[:, None]
        g[diagonal] = np.arctanh(np.clip(g[diagonal], -_MAX_AUTOREGRESSION, _MAX_AUTOREGRESSION))
        root[diagonal] = np.log(root[diagonal])
        bound = np.arctanh(_MAX_AUTOREGRESSION)
        bounds = [
            *self._error_bounds,
            *[(-bound, bound)] * self.free.sum(),
            *[(-8, 8)] * len(lower[0]),
        ]
        x = np.concatenate([_log_error_parameters(first.dynamics), g[self.free], root[lower]])
        if estimates_autocorrelation:
            x[:3] += _log_innovation_shares(first.dynamics)
            x = np.append(x, np.arctanh(first.dynamics.autocorrelation))
            bounds.append((0, np.arctanh(_MAX_AUTOCORRELATION)))
        result = minimize(
            cost,
            x,
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            options={"ftol": tolerance, "gtol": 1e-5, "maxiter": 300, "maxcor": 25},
        )
        if result.fun >= 1e100:
            raise FitError(
                "The likelihood cannot be computed. Use a lower dimension or fewer terms."
            )
        # A line search also gives up at the maximum itself, where the slopes within bounds vanish.
        gradient = np.clip(result.x - result.jac, *np.array(bounds).T) - result.x
        converged = result.success or (result.status == 2 and np.abs(gradient).max() < 1e-3)
        return StateSpaceEstimate(unpack(result.x)[0], tuple(trace), bool(converged))

    def _posterior(self, dynamics: Dynamics) -> Posterior:
        checkpoint()
        if self.autocorrelation is None:  # the slope by φ is needed at 0 too
            return AutoregressivePosterior(self.record, dynamics)
        return posterior_of(self.record, dynamics)

    @property
    def _max_distance(self) -> float:
        return float(self.record.distance.max()) or 1.0

    @property
    def _error_bounds(self) -> list[tuple[float, float]]:
        variance = tuple(np.log(self.variance * np.array([1e-6, 1e3])))
        return [variance, tuple(np.log(self._max_distance * np.array([1e-3, 10]))), variance]

    def _state_step(self, posterior: Posterior) -> Dynamics:
        """The M-step for the state: G given the covariance of η, and then that covariance."""
        dynamics = posterior.dynamics
        _, lagged, previous = posterior.state_moments()
        inverse = np.linalg.inv(dynamics.innovation)
        free = self.free.ravel()
        g = np.zeros_like(inverse)
        g[self.free] = np.linalg.solve(
            np.kron(inverse, previous)[np.ix_(free, free)], (inverse @ lagged)[self.free]
        )
        np.fill_diagonal(g, np.clip(np.diag(g), -_MAX_AUTOREGRESSION, _MAX_AUTOREGRESSION))
        innovation = _innovation_moment(posterior, g) / (len(posterior.states) - 1)
        return replace(dynamics, transition=g, innovation=(innovation + innovation.T) / 2)

    def _error_step(self, posterior: Posterior, dynamics: Dynamics) -> Dynamics:
        """The M-step for the errors: maximise −(log det Σ + tr Σ⁻¹S) / 2.

        S is the mean over time of E[e eᵀ], at all sites. For autoregressive errors, e stands for
        their innovations, scaled to the same variance.
        """
        old = dynamics.errors(self.record.distance)
        expected = old + 2 * old @ posterior.error_covariance_gradient() @ old / len(
            self.record.steps
        )

        def cost(x: Floats) -> tuple[float, Floats]:
            trial = _with_errors(dynamics, x)
            factor = cho_factor(trial.errors(self.record.distance))
            inverse = cho_solve(factor, np.eye(len(old)))
            value = np.log(np.diag(factor[0])).sum() + np.vdot(inverse, expected) / 2
            return value, self._error_gradient(trial, inverse - inverse @ expected @ inverse) / 2

        result = minimize(
            cost,
            _log_error_parameters(dynamics),
            jac=True,
            method="L-BFGS-B",
            bounds=self._error_bounds,
            options={"maxiter": 15},
        )
        return _with_errors(dynamics, result.x)

    def _autocorrelation_step(self, dynamics: Dynamics) -> Dynamics:
        """An E-step of its own, and the M-step for φ."""
        posterior = AutoregressivePosterior(self.record, dynamics)
        best = minimize_scalar(
            lambda phi: -posterior.autocorrelation_objective(phi)[0],
            bounds=(0, _MAX_AUTOCORRELATION),
            options={"xatol": 1e-8},
        )
        return replace(dynamics, autocorrelation=float(best.x))

    def _error_gradient(self, dynamics: Dynamics, gradient: Floats) -> Floats:
        """Convert a derivative by Σ to those by the logarithms of the sill, range and nugget."""
        scaled_distance = self.record.distance / dynamics.range
        spatial = gradient * dynamics.sill * np.exp(-scaled_distance)
        return np.array(
            [spatial.sum(), np.vdot(spatial, scaled_distance), dynamics.nugget * np.trace(gradient)]
        )


def _innovation_moment(posterior: Posterior, g: Floats) -> Floats:
    """The sum of E[η ηᵀ] under a transition."""
    current, lagged, previous = posterior.state_moments()
    return np.asarray(current - g @ lagged.T - lagged @ g.T + g @ previous @ g.T)


def _log_error_parameters(dynamics: Dynamics) -> Floats:
    return np.log([dynamics.sill, dynamics.range, dynamics.nugget])


def _log_innovation_shares(dynamics: Dynamics) -> Floats:
    """What turns the logarithms of sill, range and nugget into those of the innovations."""
    return np.log1p(-(dynamics.autocorrelation**2)) * np.array([1, 0, 1])


def _with_errors(dynamics: Dynamics, logs: Floats) -> Dynamics:
    sill, range_, nugget = np.exp(logs).tolist()
    return replace(dynamics, sill=sill, range=range_, nugget=nugget)
