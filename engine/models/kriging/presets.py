"""One kriging model for each covariance family."""

from typing import Annotated

from pydantic import Field

from engine.covariance.families import (
    Metric,
    ProductSum,
    Separable,
    SimpleSumMetric,
    Spatial,
    SumMetric,
)
from engine.covariance.least_squares import ShapeChoice
from engine.models.kriging.model import Kriging

SpaceShape = Annotated[
    ShapeChoice, Field(title="Shape in space", description="How correlation fades with distance.")
]
TimeShape = Annotated[
    ShapeChoice, Field(title="Shape in time", description="How correlation fades with time lag.")
]
JointShape = Annotated[
    ShapeChoice,
    Field(title="Joint shape", description="How correlation fades with space-time distance."),
]


class SpatialKriging(Kriging):
    """Uses only values of the target's own time, and one variogram pooled over all times."""

    preset = "spatial-kriging"
    title = "Spatial kriging"
    description = "Weighs the other sites at the same time by how alike they tend to be."
    family = Spatial
    covariance: Spatial | None = None
    space_shape: SpaceShape = "auto"


class SeparableKriging(Kriging):
    """Kriging with :class:`Separable`."""

    preset = "separable"
    title = "Separable kriging"
    description = "Correlation in space times correlation in time: the simplest space-time model."
    family = Separable
    covariance: Separable | None = None
    space_shape: SpaceShape = "auto"
    time_shape: TimeShape = "auto"


class ProductSumKriging(Kriging):
    """Kriging with :class:`ProductSum`."""

    preset = "product-sum"
    title = "Product-sum kriging"
    description = "Separable, plus lasting differences between sites and swings shared by all."
    family = ProductSum
    covariance: ProductSum | None = None
    space_shape: SpaceShape = "auto"
    time_shape: TimeShape = "auto"


class MetricKriging(Kriging):
    """Kriging with :class:`Metric`."""

    preset = "metric"
    title = "Metric kriging"
    description = "Treats time as a third direction, with one step counting as so many km."
    family = Metric
    covariance: Metric | None = None
    joint_shape: JointShape = "auto"


class SumMetricKriging(Kriging):
    """Kriging with :class:`SumMetric`."""

    preset = "sum-metric"
    title = "Sum-metric kriging"
    description = "Adds a spatial, a temporal and a joint part: the most flexible of the families."
    family = SumMetric
    covariance: SumMetric | None = None
    space_shape: SpaceShape = "auto"
    time_shape: TimeShape = "auto"
    joint_shape: JointShape = "auto"


class SimpleSumMetricKriging(SumMetricKriging):
    """Kriging with :class:`SimpleSumMetric`."""

    preset = "simple-sum-metric"
    title = "Simple sum-metric kriging"
    description = "Sum-metric with one nugget (noise term) in place of three."
    family = SimpleSumMetric
    covariance: SimpleSumMetric | None = None
