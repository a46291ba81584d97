"""The space-time covariance families of Gräler, Pebesma and Heuvelink (2016), section 2.

Throughout, h is a distance in km and u a time lag in steps. In a field that drifts with velocity v,
`moved` is ‖Δs − v u‖: the distance from where the earlier point has been carried to. It replaces h
in the terms that change over time. Persistent differences between sites, and nuggets, do not move.
"""

from abc import abstractmethod
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from engine.covariance.families.geometry import Geometry
from engine.covariance.families.shapes import Component, check_shape
from engine.data.units import Parameter, Units
from engine.numerics.arrays import Floats
from engine.settings import Settings


class Covariance(Settings):
    """The base class of all stationary space-time covariance functions.

    A covariance is an immutable record of parameters. Call it to evaluate

        C(h, u) = Cov(Z(s, t), Z(s′, t′))        h = ‖s − s′‖,  u = |t − t′|

    where the distance h is in km and the lag u is in the time steps of the data. C is in the
    square of the values' unit.

    The families are `Spatial`, `Separable`, `ProductSum`, `Metric`, `SumMetric`,
    `SimpleSumMetric`, `Gneiting`, `Porcu` and `IacoCesare`. Build one by keyword, or estimate one
    with `fit_variogram`. To krige with it, pass it as the `covariance` of `make_model`.

    Parameters
    ----------
    geometry : Geometry, optional
        Geometric anisotropy, drift and altitude. By default the field is isotropic and at rest.
        With a geometry, h is the distance after `Geometry.warp`.

    Attributes
    ----------
    family : str
        The name of the family, as `fit_variogram` takes it.

    Examples
    --------
    >>> import engine
    >>> joint = engine.Component(shape="exponential", sill=9, range=100, nugget=1)
    >>> covariance = engine.Metric(joint=joint, anisotropy=50)
    >>> covariance([0, 100, 200], 0).round(2).tolist()
    [10.0, 3.31, 1.22]
    >>> covariance.variogram([0, 100, 200], 0).round(2).tolist()
    [0.0, 6.69, 8.78]
    >>> covariance.variance, round(covariance.noise, 2)
    (10.0, 1.0)
    """

    family: ClassVar[str]
    geometry: Geometry | None = None

    @abstractmethod
    def _evaluate(self, h: Floats, u: Floats, moved: Floats) -> Floats:
        """The family's formula, for u ≥ 0. Without drift, `moved` is h."""

    @abstractmethod
    def _parameters(self, units: Units) -> list[Parameter]:
        """The rows of the parameter table, without those of the geometry."""

    def parameters(self, units: Units) -> list[Parameter]:
        """List the parameters with their labels and units.

        Parameters
        ----------
        units : Units
            The units of the values and of the time step.

        Returns
        -------
        list of Parameter
            One row for each parameter. The rows' names are those that `fixed` and `bounds` take.
        """
        return self._parameters(units) + (self.geometry.parameters(units) if self.geometry else [])

    def __call__(
        self, distance: ArrayLike, lag: ArrayLike, downstream: Floats | None = None
    ) -> Floats:
        """Evaluate the covariance C(h, u).

        Parameters
        ----------
        distance : array_like
            The distance h, in km.
        lag : array_like
            The time lag u, in steps. It is broadcast against `distance`.
        downstream : ndarray, optional
            The inner product Δs · v of the displacement and `geometry.velocity`, in km² per step,
            with the displacement and the lag taken in the same sense. Drift is ignored without it.

        Returns
        -------
        ndarray
            The covariances, in the broadcast shape of the arguments.
        """
        h, u = np.asarray(distance, float), np.asarray(lag, float)
        if downstream is None or self.geometry is None:
            return self._evaluate(h, np.abs(u), h)
        squared = h**2 - 2 * u * downstream + u**2 * np.sum(self.geometry.velocity**2)
        drifting = self._evaluate(h, np.abs(u), np.sqrt(np.maximum(squared, 0)))
        if (share := self.geometry.drifting_share) is None:
            return drifting
        return share * drifting + (1 - share) * self._evaluate(h, np.abs(u), h)

    def similarity(self, distance: Floats, lag: Floats) -> Floats:
        """Score pairs of points, to rank the candidates for a kriging neighbourhood.

        Parameters
        ----------
        distance : ndarray
            The distance, in km.
        lag : ndarray
            The absolute time lag, in steps.

        Returns
        -------
        ndarray
            The covariance. In a field that drifts, it is that of a pair in line with the drift.
        """
        speed = np.linalg.norm(self.geometry.velocity) if self.geometry else 0
        return self._evaluate(
            distance, lag, np.maximum(distance - speed * lag, 0) if speed else distance
        )

    def check_valid(self, dimensions: int) -> None:
        """Check that the function is a valid covariance in a space of the given dimension.

        Parameters
        ----------
        dimensions : int
            The dimension of space: 2 for the plane and 3 for the globe, plus 1 with altitude.

        Raises
        ------
        InputError
            If the function need not be positive semi-definite there.
        """
        for name, part in self:
            for structure in (part, *part.nested) if isinstance(part, Component) else ():
                check_shape(structure.shape, name, dimensions)

    @property
    def noise(self) -> float:
        """The variance of the white noise, which a value shares with no other, however close.

        It is C(0, 0) − C(0⁺, 0) − C(0, 0⁺) + C(0⁺, 0⁺).
        """
        origin, next_site, next_time, next_both = self(
            [0, 1e-300, 0, 1e-300], [0, 0, 1e-300, 1e-300]
        )
        return max(float(origin - next_site - next_time + next_both), 0.0)

    @property
    def variance(self) -> float:
        """The total sill, C(0, 0)."""
        return float(self(0, 0))

    def variogram(self, distance: ArrayLike, lag: ArrayLike) -> Floats:
        """Evaluate the semivariogram γ(h, u) = C(0, 0) − C(h, u).

        Parameters
        ----------
        distance : array_like
            The distance h, in km.
        lag : array_like
            The time lag u, in steps. It is broadcast against `distance`.

        Returns
        -------
        ndarray
            The semivariances, in the square of the values' unit.
        """
        return self.variance - self(distance, lag)


class Spatial(Covariance):
    """A purely spatial covariance: each time is an independent copy of one spatial field.

        C(h, u) = Cₛ(h)  if u = 0, and 0 otherwise

    Here h is the distance in km and u the time lag in steps. Kriging with this covariance uses
    only the values at the target's own time.

    Parameters
    ----------
    space : Component
        The spatial covariance Cₛ. Its range is in km, and its sill and nugget are in the square of
        the values' unit.
    geometry : Geometry, optional
        Geometric anisotropy, drift and altitude. By default the field is isotropic and at rest.

    Examples
    --------
    >>> import engine
    >>> space = engine.Component(shape="exponential", sill=66.5, range=224, nugget=13.5)
    >>> covariance = engine.Spatial(space=space)
    >>> covariance([0, 100, 100], [0, 0, 1]).round(1).tolist()
    [80.0, 42.6, 0.0]
    """

    family = "spatial"
    space: Component

    def _evaluate(self, h: Floats, u: Floats, moved: Floats) -> Floats:
        return self.space(h) * (u == 0)

    def similarity(self, distance: Floats, lag: Floats) -> Floats:
        return np.where(lag == 0, self.space(distance), -np.inf)

    def _parameters(self, units: Units) -> list[Parameter]:
        return self.space.parameters("space", units.variance, "km")


class Separable(Covariance):
    """The separable covariance: a correlation in space times a correlation in time.

        C(h, u) = σ² · ρₛ(h) · ρₜ(u)

    Here h is the distance in km and u the time lag in steps. The spatial correlation has the same
    form at every lag. On data without gaps, the covariance matrix is a Kronecker product, which
    makes the exact likelihood cheap.

    Parameters
    ----------
    space : Component
        The spatial correlation ρₛ, with its range in km. Its sills and nugget are shares that must
        add up to 1.
    time : Component
        The temporal correlation ρₜ, with its range in steps. Its shares must add up to 1 too.
    sill : float
        The total variance σ² > 0, in the square of the values' unit.
    geometry : Geometry, optional
        Geometric anisotropy, drift and altitude. By default the field is isotropic and at rest.

    References
    ----------
    Gräler, B., Pebesma, E. and Heuvelink, G. (2016). Spatio-temporal interpolation using gstat.
    The R Journal 8(1), section 2.

    Examples
    --------
    The paper's model of daily PM10 in Germany, at 100 km, at one day, and at both:

    >>> import engine
    >>> covariance = engine.Separable(
    ...     space=engine.Component(shape="exponential", sill=0.86, range=558, nugget=0.14),
    ...     time=engine.Component(shape="spherical", sill=1, range=5.6),
    ...     sill=124,
    ... )
    >>> covariance([100, 0, 100], [0, 1, 1]).round(1).tolist()
    [89.1, 91.1, 65.5]
    """

    family = "separable"
    space: Component
    time: Component
    sill: float = Field(gt=0)

    @model_validator(mode="after")
    def _components_are_correlations(self) -> Self:
        if any(abs(part.total - 1) > 1e-9 for part in (self.space, self.time)):
            raise ValueError("In a separable model, each component's sill and nugget add up to 1")
        return self

    def _evaluate(self, h: Floats, u: Floats, moved: Floats) -> Floats:
        return self.sill * self.space(h, moved) * self.time(u)

    def _parameters(self, units: Units) -> list[Parameter]:
        return [
            Parameter("sill", "Total sill", self.sill, units.variance),
            *_space_and_time(self.space, self.time, "share of the sill", units),
        ]


class ProductSum(Covariance):
    """The product-sum covariance: a separable term, plus one in space and one in time.

        C(h, u) = k · Cₛ(h) · Cₜ(u) + Cₛ(h) + Cₜ(u)

    Here h is the distance in km and u the time lag in steps. The term Cₛ describes differences
    between sites that persist over time, and Cₜ changes that all sites share.

    Parameters
    ----------
    space : Component
        The spatial covariance Cₛ. Its range is in km, and its sill and nugget are in the square of
        the values' unit.
    time : Component
        The temporal covariance Cₜ, likewise, with its range in steps.
    k : float
        The weight k > 0 of the product, per square of the values' unit.
    geometry : Geometry, optional
        Geometric anisotropy, drift and altitude. By default the field is isotropic and at rest.

    References
    ----------
    Gräler, B., Pebesma, E. and Heuvelink, G. (2016). Spatio-temporal interpolation using gstat.
    The R Journal 8(1), section 2, after De Cesare, Myers and Posa (2001).

    Examples
    --------
    After a long time, only the spatial term is left:

    >>> import engine
    >>> covariance = engine.ProductSum(
    ...     space=engine.Component(shape="exponential", sill=6.8, range=542, nugget=1.2),
    ...     time=engine.Component(shape="spherical", sill=8.7, range=5.5),
    ...     k=1.61,
    ... )
    >>> covariance(0, [0, 1, 30]).round(1).tolist()
    [128.8, 96.2, 8.0]
    """

    family = "product-sum"
    space: Component
    time: Component
    k: float = Field(gt=0)

    def _evaluate(self, h: Floats, u: Floats, moved: Floats) -> Floats:
        space, time = self.space(h), self.time(u)
        return self.k * (space if moved is h else self.space(h, moved)) * time + space + time

    def _parameters(self, units: Units) -> list[Parameter]:
        return [
            *_space_and_time(self.space, self.time, units.variance, units),
            Parameter("k", "Weight of the product, k", self.k, f"per {units.variance}"),
        ]


class Metric(Covariance):
    """The metric covariance, which treats time as a further axis of space.

        C(h, u) = Cⱼ(√(h² + (κ u)²))

    Here h is the distance in km and u the time lag in steps. Space and time share one shape, sill
    and nugget.

    Parameters
    ----------
    joint : Component
        The joint covariance Cⱼ. Its range is in km, and its sill and nugget are in the square of
        the values' unit. The spherical and cubic shapes are valid here only on the plane, without
        altitude.
    anisotropy : float
        The space-time anisotropy κ > 0, in km per step: the distance that lowers the joint
        covariance as much as one step of time does.
    geometry : Geometry, optional
        Geometric anisotropy, drift and altitude. By default the field is isotropic and at rest.

    References
    ----------
    Gräler, B., Pebesma, E. and Heuvelink, G. (2016). Spatio-temporal interpolation using gstat.
    The R Journal 8(1), section 2.

    Examples
    --------
    One step is equivalent to 189 km:

    >>> import engine
    >>> joint = engine.Component(shape="exponential", sill=120, range=450, nugget=17)
    >>> covariance = engine.Metric(joint=joint, anisotropy=189)
    >>> covariance([189, 0], [0, 1]).round(1).tolist()
    [78.8, 78.8]
    """

    family = "metric"
    joint: Component
    anisotropy: float = Field(gt=0)

    def _evaluate(self, h: Floats, u: Floats, moved: Floats) -> Floats:
        # The first argument only places the nugget: h + u is 0 just where both are.
        return self.joint(h + u, np.sqrt(moved**2 + (self.anisotropy * u) ** 2))

    def _parameters(self, units: Units) -> list[Parameter]:
        return [
            *self.joint.parameters("joint", units.variance, "km"),
            Parameter("anisotropy", "Space-time anisotropy", self.anisotropy, units.speed),
        ]


class SumMetric(Metric):
    """The sum-metric covariance: independent spatial, temporal and metric fields, added up.

        C(h, u) = Cₛ(h) + Cₜ(u) + Cⱼ(√(h² + (κ u)²))

    Here h is the distance in km and u the time lag in steps. Each component has its own shape,
    range, sill and nugget. Sills and nuggets are in the square of the values' unit.

    Parameters
    ----------
    space : Component
        The covariance Cₛ of persistent differences between sites, with its range in km.
    time : Component
        The covariance Cₜ of changes that all sites share, with its range in steps.
    joint : Component
        The covariance Cⱼ of the space-time interaction, with its range in km.
    anisotropy : float
        The space-time anisotropy κ > 0, in km per step: the distance that lowers the joint
        covariance as much as one step of time does.
    geometry : Geometry, optional
        Geometric anisotropy, drift and altitude. By default the field is isotropic and at rest.

    References
    ----------
    Gräler, B., Pebesma, E. and Heuvelink, G. (2016). Spatio-temporal interpolation using gstat.
    The R Journal 8(1), section 2, after Bilonick (1988) and Snepvangers and others (2003).

    Examples
    --------
    >>> import engine
    >>> covariance = engine.SumMetric(
    ...     space=engine.Component(shape="spherical", sill=16.4, range=67),
    ...     time=engine.Component(shape="exponential", sill=9.3, range=0.9),
    ...     joint=engine.Component(shape="spherical", sill=91.5, range=999, nugget=7.3),
    ...     anisotropy=185,
    ... )
    >>> covariance([0, 5000, 0], [0, 0, 100]).round(1).tolist()  # all, Cₜ(0) and Cₛ(0)
    [124.5, 9.3, 16.4]
    """

    family = "sum-metric"
    space: Component
    time: Component

    def _evaluate(self, h: Floats, u: Floats, moved: Floats) -> Floats:
        return self.space(h) + self.time(u) + super()._evaluate(h, u, moved)

    def _parameters(self, units: Units) -> list[Parameter]:
        marginal = _space_and_time(self.space, self.time, units.variance, units)
        return [*marginal, *super()._parameters(units)]


class SimpleSumMetric(SumMetric):
    """The sum-metric covariance with a single nugget.

        C(h, u) = Cₛ(h) + Cₜ(u) + Cⱼ(√(h² + (κ u)²))

    Here h is the distance in km and u the time lag in steps. Only Cⱼ has a nugget, so there are
    two parameters fewer than in `SumMetric`. Sills and the nugget are in the square of the values'
    unit.

    Parameters
    ----------
    space : Component
        The spatial covariance Cₛ, with its range in km and a nugget of 0.
    time : Component
        The temporal covariance Cₜ, with its range in steps and a nugget of 0.
    joint : Component
        The joint covariance Cⱼ, with its range in km. It holds the nugget.
    anisotropy : float
        The space-time anisotropy κ > 0, in km per step: the distance that lowers the joint
        covariance as much as one step of time does.
    geometry : Geometry, optional
        Geometric anisotropy, drift and altitude. By default the field is isotropic and at rest.

    References
    ----------
    Gräler, B., Pebesma, E. and Heuvelink, G. (2016). Spatio-temporal interpolation using gstat.
    The R Journal 8(1), section 2.

    Examples
    --------
    >>> import engine
    >>> covariance = engine.SimpleSumMetric(
    ...     space=engine.Component(shape="spherical", sill=16.4, range=67),
    ...     time=engine.Component(shape="exponential", sill=9.3, range=0.9),
    ...     joint=engine.Component(shape="spherical", sill=91.5, range=999, nugget=7.3),
    ...     anisotropy=185,
    ... )
    >>> round(covariance.variance, 1), round(covariance.noise, 1)
    (124.5, 7.3)
    """

    family = "simple-sum-metric"

    @model_validator(mode="after")
    def _has_one_nugget(self) -> Self:
        if self.space.nugget or self.time.nugget:
            raise ValueError("In a simple sum-metric model, only the joint component has a nugget")
        return self

    def _parameters(self, units: Units) -> list[Parameter]:
        absent = ("space.nugget", "time.nugget")
        return [row for row in super()._parameters(units) if row.name not in absent]


def _space_and_time(
    space: Component, time: Component, sill_unit: str, units: Units
) -> list[Parameter]:
    return [
        *space.parameters("space", sill_unit, "km"),
        *time.parameters("time", sill_unit, units.step.plural),
    ]
