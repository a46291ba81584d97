"""Regressions that turn interpolated values into the chance of any amount, and its size."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize, nnls
from scipy.special import digamma, expit, gammaln

from engine.numerics.arrays import Floats

# Data count as zero-inflated if so large a share of the values is 0, and so many are not.
_MIN_ZERO_SHARE, MIN_AMOUNTS = 0.1, 10
_RIDGE_PENALTY = 0.5
_MIN_CHANCE, _MIN_SHAPE, _MAX_SHAPE = 1e-4, 0.1, 200.0


def is_zero_inflated(values: Floats) -> bool:
    """Whether values are never negative and often 0, and are not counts of a few things."""
    amounts = values[values > 0]
    if np.nanmin(values) < 0 or len(np.unique(amounts)) < MIN_AMOUNTS:
        return False
    return bool(np.sum(values == 0) >= _MIN_ZERO_SHARE * np.isfinite(values).sum())


@dataclass(frozen=True)
class LinearPredictor:
    """An intercept and slopes on standardised columns, each kept within its training range."""

    centre: Floats
    scale: Floats
    limits: Floats
    coefficients: Floats

    @classmethod
    def chance(cls, columns: Floats, occurred: Floats) -> "LinearPredictor":
        """Logistic regression: the log-odds that a value is above 0."""

        def loss(linear: Floats) -> tuple[float, Floats]:
            return np.sum(np.logaddexp(0, linear) - occurred * linear), expit(linear) - occurred

        return cls._minimise(columns, loss)

    @classmethod
    def shape(cls, columns: Floats, ratios: Floats) -> "LinearPredictor":
        """The logarithm of a gamma shape, from the `ratios` of amounts to their means."""
        deviance = ratios - np.log(ratios)

        def loss(linear: Floats) -> tuple[float, Floats]:
            a = np.exp(linear := np.clip(linear, -15, 15))
            value = np.sum(gammaln(a) - a * (linear - deviance))
            return value, a * (digamma(a) - linear - 1 + deviance)

        return cls._minimise(columns, loss)

    @classmethod
    def _minimise(
        cls, columns: Floats, loss: Callable[[Floats], tuple[float, Floats]]
    ) -> "LinearPredictor":
        centre, scale = columns.mean(axis=0), columns.std(axis=0)
        scale = np.where(scale > 1e-9, scale, np.inf)
        matrix = np.column_stack([np.ones(len(columns)), (columns - centre) / scale])

        def objective(coefficients: Floats) -> tuple[float, Floats]:
            value, gradient = loss(matrix @ coefficients)
            penalty = _RIDGE_PENALTY * np.append(0.01 * coefficients[0], coefficients[1:])
            value += float(penalty @ coefficients) / 2
            return value / len(matrix), (gradient @ matrix + penalty) / len(matrix)

        best = minimize(objective, np.zeros(matrix.shape[1]), jac=True, method="L-BFGS-B").x
        return cls(centre, scale, np.array([columns.min(axis=0), columns.max(axis=0)]), best)

    def __call__(self, columns: Floats) -> Floats:
        standardised = (np.clip(columns, *self.limits) - self.centre) / self.scale
        return np.asarray(self.coefficients[0] + standardised @ self.coefficients[1:])


def chances(predictor: LinearPredictor, columns: Floats) -> Floats:
    """The probabilities that a predictor of log-odds gives."""
    return np.clip(expit(predictor(columns)), _MIN_CHANCE, 1 - _MIN_CHANCE)


def shapes(predictor: LinearPredictor, columns: Floats) -> Floats:
    """The gamma shapes that a predictor of their logarithm gives."""
    return np.clip(np.exp(predictor(columns)), _MIN_SHAPE, _MAX_SHAPE)


def amount_coefficients(columns: Floats, amounts: Floats) -> Floats:
    """Non-negative least squares, weighted for a variance that grows in step with the mean."""
    weights = np.ones(len(amounts))
    for _ in range(3):
        coefficients = nnls(columns * weights[:, None], amounts * weights)[0]
        weights = (columns @ coefficients + 0.1 * amounts.mean()) ** -0.5
    return np.asarray(coefficients)
