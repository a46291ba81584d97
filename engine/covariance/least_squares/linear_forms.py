"""Each family as a non-negative sum of terms, and the way back from that sum to its parameters."""

from collections.abc import Callable
from dataclasses import dataclass

from engine.covariance.families.classical import (
    Covariance,
    Metric,
    ProductSum,
    Separable,
    SimpleSumMetric,
    Spatial,
    SumMetric,
)
from engine.covariance.families.shapes import Component
from engine.covariance.least_squares.variable_projection import (
    JOINT,
    SAME_SITE,
    SAME_TIME,
    SPACE,
    TIME,
)
from engine.covariance.parameters import MIN_NUGGET

# A product-sum model whose space or time sill vanishes has an infinite k.
_MIN_MARGINAL_SILL = 1e-4


@dataclass(frozen=True)
class LinearSolution:
    """The terms' coefficients (`sills`), and components whose sill and nugget add up to 1."""

    sills: list[float]
    space: Component
    time: Component
    joint: Component
    anisotropy: float


@dataclass(frozen=True)
class LinearForm:
    """A family as a sum of terms, each of which is a product of factors.

    `terms` maps the factors of each term to the lower bound of its coefficient, and `build` turns a
    solution into the covariance. With `has_nugget_shares`, the nuggets in space and in time lie
    inside a product, and so are nonlinear parameters.
    """

    terms: dict[tuple[int, ...], float]
    build: Callable[[LinearSolution], Covariance]
    has_nugget_shares: bool = False

    @property
    def parts(self) -> list[int]:
        """Which of SPACE, TIME and JOINT the family has."""
        return [part for part in (SPACE, TIME, JOINT) if any(part in term for term in self.terms)]


def _scaled(part: Component, sill: float, nugget: float = 0.0) -> Component:
    """A unit component times `sill`, plus a further `nugget`."""
    return part.replace(sill=part.sill * sill, nugget=part.nugget * sill + nugget)


def _spatial(solution: LinearSolution) -> Covariance:
    nugget, sill = solution.sills
    return Spatial(space=_scaled(solution.space, sill, nugget))


def _separable(solution: LinearSolution) -> Covariance:
    return Separable(space=solution.space, time=solution.time, sill=solution.sills[0])


def _product_sum(solution: LinearSolution) -> Covariance:
    product, space, time = solution.sills
    return ProductSum(
        space=_scaled(solution.space, space),
        time=_scaled(solution.time, time),
        k=product / (space * time),
    )


def _metric(solution: LinearSolution) -> Covariance:
    nugget, sill = solution.sills
    return Metric(joint=_scaled(solution.joint, sill, nugget), anisotropy=solution.anisotropy)


def _sum_metric(solution: LinearSolution) -> Covariance:
    nugget, space_nugget, time_nugget, space, time, joint = solution.sills
    return SumMetric(
        space=_scaled(solution.space, space, space_nugget),
        time=_scaled(solution.time, time, time_nugget),
        joint=_scaled(solution.joint, joint, nugget),
        anisotropy=solution.anisotropy,
    )


def _simple_sum_metric(solution: LinearSolution) -> Covariance:
    nugget, space, time, joint = solution.sills
    return SimpleSumMetric(
        space=_scaled(solution.space, space),
        time=_scaled(solution.time, time),
        joint=_scaled(solution.joint, joint, nugget),
        anisotropy=solution.anisotropy,
    )


# Nuggets come first: where a very short range would fit as well, the earlier term is taken.
_NUGGET: dict[tuple[int, ...], float] = {(SAME_SITE, SAME_TIME): MIN_NUGGET}
_SUM: dict[tuple[int, ...], float] = {(SPACE,): 0.0, (TIME,): 0.0, (JOINT,): 0.0}

FORMS = {
    Spatial.family: LinearForm({(SAME_SITE,): MIN_NUGGET, (SPACE,): 0.0}, _spatial),
    Separable.family: LinearForm({(SPACE, TIME): MIN_NUGGET}, _separable, has_nugget_shares=True),
    ProductSum.family: LinearForm(
        dict.fromkeys([(SPACE, TIME), (SPACE,), (TIME,)], _MIN_MARGINAL_SILL),
        _product_sum,
        has_nugget_shares=True,
    ),
    Metric.family: LinearForm({**_NUGGET, (JOINT,): 0.0}, _metric),
    SumMetric.family: LinearForm(
        {**_NUGGET, (SAME_SITE,): 0.0, (SAME_TIME,): 0.0, **_SUM}, _sum_metric
    ),
    SimpleSumMetric.family: LinearForm({**_NUGGET, **_SUM}, _simple_sum_metric),
}
