"""One kriging model for each covariance family."""

from typing import Annotated

from pydantic import Field

from engine.covariance.families.classical import (
    Metric,
    ProductSum,
    Separable,
    SimpleSumMetric,
    Spatial,
    SumMetric,
)
from engine.covariance.families.nonseparable import Gneiting, IacoCesare, Porcu
from engine.covariance.least_squares.fit import ShapeChoice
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
_NESTED = "For variation on several scales, local and regional: each has its own range."
SpaceStructures = Annotated[
    int, Field(ge=1, le=3, title="Structures in space", description=_NESTED)
]
TimeStructures = Annotated[int, Field(ge=1, le=3, title="Structures in time", description=_NESTED)]
JointStructures = Annotated[int, Field(ge=1, le=3, title="Joint structures", description=_NESTED)]


class SpatialKriging(Kriging):
    """Uses only values of the target's own time, and one variogram pooled over all times."""

    preset = "spatial-kriging"
    title = "Spatial kriging"
    plain_words = ("Kriging in space", "a weighted average of the sites at the same time")
    description = "Weighs the other sites at the same time by how alike they tend to be."
    survey_words = (
        "Weighs the other sites by how alike they tend to be.",
        "a weighted average of the sites nearby",
    )
    family = Spatial
    complexity = 5
    needs_time = False
    search_family = "spatial kriging"
    covariance: Spatial | None = None
    space_shape: SpaceShape = "auto"
    space_structures: SpaceStructures = 1


class SeparableKriging(Kriging):
    """Kriging with `Separable`."""

    preset = "separable"
    title = "Separable kriging"
    description = "Correlation in space times correlation in time: the simplest space-time model."
    family = Separable
    covariance: Separable | None = None
    space_shape: SpaceShape = "auto"
    space_structures: SpaceStructures = 1
    time_shape: TimeShape = "auto"
    time_structures: TimeStructures = 1


class ProductSumKriging(Kriging):
    """Kriging with `ProductSum`."""

    preset = "product-sum"
    title = "Product-sum kriging"
    description = "Separable, plus lasting differences between sites and swings shared by all."
    family = ProductSum
    covariance: ProductSum | None = None
    space_shape: SpaceShape = "auto"
    space_structures: SpaceStructures = 1
    time_shape: TimeShape = "auto"
    time_structures: TimeStructures = 1


class MetricKriging(Kriging):
    """Kriging with `Metric`."""

    preset = "metric"
    title = "Metric kriging"
    description = "Treats time as a third direction, with one step counting as so many km."
    family = Metric
    covariance: Metric | None = None
    joint_shape: JointShape = "auto"
    joint_structures: JointStructures = 1


class SumMetricKriging(Kriging):
    """Kriging with `SumMetric`."""

    preset = "sum-metric"
    title = "Sum-metric kriging"
    description = "Adds a spatial, a temporal and a joint part: the most flexible of the families."
    family = SumMetric
    complexity = 7
    covariance: SumMetric | None = None
    space_shape: SpaceShape = "auto"
    space_structures: SpaceStructures = 1
    time_shape: TimeShape = "auto"
    time_structures: TimeStructures = 1
    joint_shape: JointShape = "auto"
    joint_structures: JointStructures = 1


class SimpleSumMetricKriging(SumMetricKriging):
    """Kriging with `SimpleSumMetric`."""

    preset = "simple-sum-metric"
    title = "Simple sum-metric kriging"
    description = "Sum-metric with one nugget (noise term) in place of three."
    family = SimpleSumMetric
    covariance: SimpleSumMetric | None = None


class GneitingKriging(Kriging):
    """Kriging with `Gneiting`."""

    preset = "gneiting"
    title = "Gneiting kriging"
    description = "Correlation reaches further in space at longer lags, and fades slowly in time."
    family = Gneiting
    covariance: Gneiting | None = None


class PorcuKriging(Kriging):
    """Kriging with `Porcu`."""

    preset = "porcu"
    title = "Porcu kriging"
    description = "A blend of slow decays in space and in time, with a fitted interaction."
    family = Porcu
    covariance: Porcu | None = None


class IacoCesareKriging(Kriging):
    """Kriging with `IacoCesare`."""

    preset = "iaco-cesare"
    title = "Iaco-Cesare kriging"
    description = "One slow decay in distance and lag together: suits a long memory."
    family = IacoCesare
    covariance: IacoCesare | None = None
