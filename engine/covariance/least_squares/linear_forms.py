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
from engine.covariance.parameters import LEAST_NUGGET

# A product-sum model whose space or time sill vanishes has an infinite k.
_LEAST_MARGINAL_SILL = 1e-4


@dataclass(frozen=True)
class Solution:
    """Coefficients of the terms, and components whose sill and nugget add up to 1."""

    sills: list[float]
    space: Component
    time: Component
    joint: Component
    anisotropy: float


@dataclass(frozen=True)
class Form:
    """`terms` maps the factors of each term to its least coefficient."""

    terms: dict[tuple[int, ...], float]
    build: Callable[[Solution], Covariance]
    has_nugget_shares: bool = False

    @property
    def parts(self) -> list[int]:
        """Which of SPACE, TIME and JOINT the family has."""
        return [part for part in (SPACE, TIME, JOINT) if any(part in term for term in self.terms)]


def _sized(part: Component, sill: float, nugget: float = 0.0) -> Component:
    return part.replace(sill=part.sill * sill, nugget=part.nugget * sill + nugget)


def _spatial(s: Solution) -> Covariance:
    nugget, sill = s.sills
    return Spatial(space=_sized(s.space, sill, nugget))


def _separable(s: Solution) -> Covariance:
    return Separable(space=s.space, time=s.time, sill=s.sills[0])


def _product_sum(s: Solution) -> Covariance:
    product, space, time = s.sills
    return ProductSum(
        space=_sized(s.space, space), time=_sized(s.time, time), k=product / (space * time)
    )


def _metric(s: Solution) -> Covariance:
    nugget, sill = s.sills
    return Metric(joint=_sized(s.joint, sill, nugget), anisotropy=s.anisotropy)


def _sum_metric(s: Solution) -> Covariance:
    nugget, space_nugget, time_nugget, space, time, joint = s.sills
    return SumMetric(
        space=_sized(s.space, space, space_nugget),
        time=_sized(s.time, time, time_nugget),
        joint=_sized(s.joint, joint, nugget),
        anisotropy=s.anisotropy,
    )


def _simple_sum_metric(s: Solution) -> Covariance:
    nugget, space, time, joint = s.sills
    return SimpleSumMetric(
        space=_sized(s.space, space),
        time=_sized(s.time, time),
        joint=_sized(s.joint, joint, nugget),
        anisotropy=s.anisotropy,
    )


# Nuggets come first: where a very short range would fit as well, the earlier term is taken.
_NUGGET: dict[tuple[int, ...], float] = {(SAME_SITE, SAME_TIME): LEAST_NUGGET}
_SUM: dict[tuple[int, ...], float] = {(SPACE,): 0.0, (TIME,): 0.0, (JOINT,): 0.0}

FORMS = {
    Spatial.family: Form({(SAME_SITE,): LEAST_NUGGET, (SPACE,): 0.0}, _spatial),
    Separable.family: Form({(SPACE, TIME): LEAST_NUGGET}, _separable, has_nugget_shares=True),
    ProductSum.family: Form(
        dict.fromkeys([(SPACE, TIME), (SPACE,), (TIME,)], _LEAST_MARGINAL_SILL),
        _product_sum,
        has_nugget_shares=True,
    ),
    Metric.family: Form({**_NUGGET, (JOINT,): 0.0}, _metric),
    SumMetric.family: Form({**_NUGGET, (SAME_SITE,): 0.0, (SAME_TIME,): 0.0, **_SUM}, _sum_metric),
    SimpleSumMetric.family: Form({**_NUGGET, **_SUM}, _simple_sum_metric),
}
