"""What every predictive distribution offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from typing import ClassVar, Self

import numpy as np

from engine.numerics.arrays import Array, Floats


@dataclass(frozen=True)
class Distribution(ABC):
    """The base class of predictive distributions, which holds one distribution for each target.

    To write your own, subclass it as a `@dataclass(frozen=True)` and implement `mean`, `variance`,
    `quantile`, `cdf`, `crps` and `log_density`, all on the data's own scale. Each array field has
    one entry for every target along its first axis, NaN where no prediction could be made. A scalar
    field applies to all targets. A study saves a user's distribution as a table of its quantiles,
    so it opens without the user's code.

    Attributes
    ----------
    is_discrete : bool, default False
        A class attribute: whether the values are whole numbers.

    Examples
    --------
    >>> import engine
    >>> data = engine.load("midwest-ozone").isel(time=slice(30), site=slice(20))
    >>> distribution = engine.make_model("mean").fit(data).predict(data).distribution
    >>> distribution.mean.shape
    (600,)
    >>> distribution.take(slice(2)).quantile(0.975).round(1).tolist()
    [93.2, 93.2]
    """

    is_discrete: ClassVar[bool] = False

    @property
    @abstractmethod
    def mean(self) -> Floats:
        """The predicted value at each target."""

    @property
    @abstractmethod
    def variance(self) -> Floats:
        """The variance of the prediction error at each target."""

    @abstractmethod
    def quantile(self, probability: float | Floats) -> Floats:
        """Evaluate the inverse of the cumulative distribution function.

        Parameters
        ----------
        probability : float or ndarray
            Between 0 and 1: one for all targets, or one for each.

        Returns
        -------
        ndarray
            The quantile at each target.
        """

    @abstractmethod
    def cdf(self, values: Floats) -> Floats:
        """Evaluate the cumulative distribution function F.

        Parameters
        ----------
        values : ndarray
            One value for each target, in the data's unit.

        Returns
        -------
        ndarray
            P(X ≤ value) at each target.
        """

    @abstractmethod
    def crps(self, values: Floats) -> Floats:
        """Compute the continuous ranked probability score, of which lower is better.

            CRPS = ∫ (F(t) − [t ≥ value])² dt

        Parameters
        ----------
        values : ndarray
            One value for each target, in the data's unit.

        Returns
        -------
        ndarray
            The score at each target, in the data's unit.
        """

    @abstractmethod
    def log_density(self, values: Floats) -> Floats:
        """Evaluate the logarithm of the density, or of the probability of a value that has one.

        Parameters
        ----------
        values : ndarray
            One value for each target, in the data's unit.

        Returns
        -------
        ndarray
            The natural logarithm at each target.
        """

    def below(self, values: Floats) -> Floats:
        """Evaluate the left limit of the cumulative distribution function.

        Override this if a continuous distribution has a point mass.

        Parameters
        ----------
        values : ndarray
            One value for each target, in the data's unit.

        Returns
        -------
        ndarray
            P(X < value) at each target.
        """
        return self.cdf(np.ceil(values) - 1 if self.is_discrete else values)

    def take(self, index: Array | slice) -> Self:
        """Select some of the targets.

        Parameters
        ----------
        index : ndarray or slice
            Positions or a mask, which is applied to every array field.

        Returns
        -------
        Distribution
            The distributions of those targets.
        """
        entries = {field.name: getattr(self, field.name) for field in fields(self)}
        return replace(self, **{k: v[index] for k, v in entries.items() if np.ndim(v)})


@dataclass(frozen=True)
class MeanOnly(Distribution):
    """Point predictions, from a method that states no uncertainty. All but the mean is NaN.

    Parameters
    ----------
    location : ndarray
        The predicted value at each target.

    Examples
    --------
    >>> import engine
    >>> import numpy as np
    >>> predicted = engine.MeanOnly(np.array([3.0, 5.0]))
    >>> predicted.mean.tolist(), predicted.variance.tolist()
    ([3.0, 5.0], [nan, nan])
    """

    location: Floats

    @property
    def mean(self) -> Floats:
        return self.location

    @property
    def variance(self) -> Floats:
        return np.full(len(self.location), np.nan)

    def quantile(self, probability: float | Floats) -> Floats:
        return self.variance

    def cdf(self, values: Floats) -> Floats:
        return self.variance

    def crps(self, values: Floats) -> Floats:
        return self.variance

    def log_density(self, values: Floats) -> Floats:
        return self.variance
