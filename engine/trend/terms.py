"""The terms of a trend, as plain records. Nothing in them is ever evaluated as code.

A term's `fit` learns its open settings from the data, such as knots or categories. The fitted term
then gives its `columns` at any points. A bare name stands for `Linear`.
"""

from abc import abstractmethod
from itertools import product
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field
from scipy.interpolate import BSpline

from engine.errors import FitError, InputError, listing
from engine.numerics.arrays import Array, Floats
from engine.settings import Settings
from engine.trend import spatial_basis
from engine.trend.inputs import Inputs, is_missing
from engine.trend.splines import curvature_penalty

_MAX_LEVELS, _MAX_COLUMNS = 50, 1_000
_SUPERSCRIPTS = str.maketrans("123456789", " ²³⁴⁵⁶⁷⁸⁹")
Columns = dict[str, Floats]
# Forms offer the coordinates, time and the covariates for a field of this type.
InputName = Annotated[str, "input", Field(title="Of")]


class Term(Settings):
    """A term of a trend, which gives one or more columns of the design matrix."""

    title: ClassVar[str]

    @property
    @abstractmethod
    def label(self) -> str:
        """The term's name in tables and messages."""

    @abstractmethod
    def columns(self, inputs: Inputs) -> Columns:
        """Each column by its label; NaN where an input is missing or a category is new."""

    @property
    def needs(self) -> tuple[tuple[str, int], ...]:
        """The inputs that are read, each with its lag."""
        return ()

    def fit(self, inputs: Inputs) -> "Term":
        """A copy of the term, with the settings that it learns from the data filled in."""
        return self

    def penalty(self) -> Floats | None:
        """The matrix S of the roughness penalty βᵀ S β, if the fitted term can be smoothed."""
        return None


class _SingleInputTerm(Term):
    """A term in one input: a covariate, a coordinate, time or a part of the date."""

    of: InputName
    lag: int = Field(
        default=0,
        ge=0,
        title="Lag (steps)",
        json_schema_extra={"needs_time": True},
        description="Use the value this much earlier.",
    )

    @property
    def input_label(self) -> str:
        return f"{self.of} (lag {self.lag})" if self.lag else self.of

    @property
    def needs(self) -> tuple[tuple[str, int], ...]:
        return ((self.of, self.lag),)


class Linear(_SingleInputTerm):
    """A linear term in one input. If the input is text, it becomes a `Category`.

    Attributes
    ----------
    of : str
        The input: a covariate, a coordinate, "time", "month", "weekday" or "hour".
    lag : int, default 0
        Use the input's value this many steps earlier.
    """

    title = "Covariate, perhaps lagged"
    kind: Literal["linear"] = "linear"

    @property
    def label(self) -> str:
        return self.input_label

    def fit(self, inputs: Inputs) -> Term:
        is_text = inputs(self.of, self.lag).dtype == object
        return Category(of=self.of, lag=self.lag).fit(inputs) if is_text else self

    def columns(self, inputs: Inputs) -> Columns:
        return {self.label: inputs.numbers(self.of, self.lag)}


class Category(_SingleInputTerm):
    """A categorical term: an indicator for each level but the first.

    Attributes
    ----------
    of : str
        The input: a covariate, a coordinate, "time", "month", "weekday" or "hour".
    lag : int, default 0
        Use the input's value this many steps earlier.
    levels : tuple of str, optional
        The levels. By default they are those in the data, of which there may be at most 50.
    """

    title = "Categories"
    kind: Literal["category"] = "category"
    levels: tuple[str, ...] | None = None

    @property
    def label(self) -> str:
        return self.input_label

    def fit(self, inputs: Inputs) -> Self:
        if self.levels is not None:
            return self
        levels = np.unique(inputs(self.of, self.lag))
        if len(levels) > _MAX_LEVELS:
            raise FitError(
                f"The covariate {listing([self.of])} has {len(levels):,} categories; at most "
                f"{_MAX_LEVELS} can be used."
            )
        return self.replace(levels=_level_names(levels).tolist())

    def columns(self, inputs: Inputs) -> Columns:
        distinct, index = np.unique(inputs(self.of, self.lag), return_inverse=True)
        names, levels = _level_names(distinct), self.levels or ()
        is_known = np.isin(names, levels)
        return {
            f"{self.label} = {level}": np.where(is_known, names == level, np.nan)[index]
            for level in levels[1:]
        }


class Polynomial(_SingleInputTerm):
    """A polynomial term: the powers (x − c), …, (x − c)ᵖ of one input x.

    Attributes
    ----------
    of : str
        The input: a covariate, a coordinate, "time", "month", "weekday" or "hour".
    lag : int, default 0
        Use the input's value this many steps earlier.
    degree : int, default 2
        The degree p, from 1 to 9.
    centre : float, optional
        The centre c, in the input's unit. By default it is the input's mean.
    """

    title = "Polynomial"
    kind: Literal["polynomial"] = "polynomial"
    degree: int = Field(default=2, ge=1, le=9, title="Degree")
    centre: float | None = None

    @property
    def label(self) -> str:
        return f"polynomial in {self.input_label}"

    def fit(self, inputs: Inputs) -> Self:
        mean = inputs.numbers(self.of, self.lag).mean()
        return self if self.centre is not None else self.replace(centre=mean)

    def columns(self, inputs: Inputs) -> Columns:
        x = inputs.numbers(self.of, self.lag) - (self.centre or 0)
        name = f"({self.input_label}, centred)" if self.centre else self.input_label
        return {
            name + str(power).translate(_SUPERSCRIPTS).strip(): x**power
            for power in range(1, self.degree + 1)
        }


class Spline(_SingleInputTerm):
    """A cubic B-spline in one input. Beyond its knots the curve is constant.

    Attributes
    ----------
    of : str
        The input: a covariate, a coordinate, "time", "month", "weekday" or "hour".
    lag : int, default 0
        Use the input's value this many steps earlier.
    size : int, default 5
        The number of basis functions, from 3 to 100.
    knots : tuple of float, optional
        The knots, in the input's unit. By default they lie at quantiles of its distinct values. An
        input with fewer than four of those gets a `Linear` term instead.
    """

    title = "Spline"
    kind: Literal["spline"] = "spline"
    size: int = Field(default=5, ge=3, le=100, title="Number of functions")
    knots: tuple[float, ...] | None = None

    @property
    def label(self) -> str:
        return f"spline of {self.input_label}"

    def fit(self, inputs: Inputs) -> Term:
        if self.knots is not None:
            if len(knots := np.unique(self.knots)) < 2:
                raise InputError("A spline needs at least two different knots.")
            return self.replace(knots=knots.tolist())
        distinct = np.unique(inputs.numbers(self.of, self.lag))
        if len(distinct) < 4:
            return Linear(of=self.of, lag=self.lag)
        probabilities = np.linspace(0, 1, min(self.size, len(distinct) - 1) - 1)
        return self.replace(knots=np.quantile(distinct, probabilities).tolist())

    def columns(self, inputs: Inputs) -> Columns:
        knots = np.array(self.knots)
        x = np.clip(inputs.numbers(self.of, self.lag), knots[0], knots[-1])
        functions = BSpline(np.pad(knots, 3, mode="edge"), np.eye(len(knots) + 2), 3)(x)
        return {f"{self.label} {n}": functions[:, n] for n in range(1, len(knots) + 2)}

    def penalty(self) -> Floats:
        return curvature_penalty(np.array(self.knots))[1:, 1:]


class Harmonics(Term):
    """A periodic term in the time t: cos(2π k t / P) and sin(2π k t / P) for k = 1, …, K.

    Attributes
    ----------
    period : float, optional
        The period P ≥ 2, in steps. By default it is a year.
    count : int, default 2
        The number of harmonics K. It is lowered to at most P / 2.
    """

    title = "Harmonics"
    kind: Literal["harmonics"] = "harmonics"
    period: float | None = Field(
        default=None, ge=2, title="Period (steps)", description="Automatic: a year."
    )
    count: int = Field(default=2, ge=1, le=50, title="Number of waves")

    @property
    def label(self) -> str:
        return f"cycle of {self.period:.4g} steps" if self.period else "yearly cycle"

    def fit(self, inputs: Inputs) -> Self:
        return self.replace(count=min(self.count, int(self.length(inputs) // 2)))

    def columns(self, inputs: Inputs) -> Columns:
        period, columns = self.length(inputs), {}
        for harmonic in range(1, self.count + 1):
            angle = 2 * np.pi * harmonic * inputs.points.step / period
            columns[f"{self.label}, cosine {harmonic}"] = np.cos(angle)
            if 2 * harmonic < period:
                columns[f"{self.label}, sine {harmonic}"] = np.sin(angle)
        return columns

    def penalty(self) -> Floats:
        return np.diag(np.repeat(np.arange(1.0, self.count + 1) ** 4, 2))

    def length(self, inputs: Inputs) -> float:
        """The period in steps."""
        if (period := self.period or inputs.context.frame.step.per_year) < 2:
            raise InputError("These times have no yearly cycle. Give the harmonics a period.")
        return period


class SpatialBasis(Term):
    """Radial basis functions on regular grids over the sites' bounding box.

    Attributes
    ----------
    shape : {"gaussian", "bisquare"}, default "gaussian"
        The radial function.
    resolutions : int, default 1
        The number of grids, up to 3. The first has three rows, and each further one is twice as
        fine.
    centres : tuple of (float, float, float), optional
        Two coordinates and a width for each function, in km or else in degrees. By default they
        follow from the sites.
    """

    title = "Spatial basis functions"
    kind: Literal["spatial"] = "spatial"
    shape: Literal["gaussian", "bisquare"] = Field(default="gaussian", title="Shape")
    resolutions: int = Field(
        default=1, ge=1, le=3, title="Resolutions", description="The first has three rows."
    )
    centres: tuple[tuple[float, float, float], ...] | None = None

    @property
    def label(self) -> str:
        return "spatial basis"

    def fit(self, inputs: Inputs) -> Self:
        if self.centres is not None:
            if min((width for _, _, width in self.centres), default=0) <= 0:
                raise InputError("A spatial basis needs centres whose widths are above 0.")
            return self
        locations = np.unique(
            inputs.coordinates[np.unique(inputs.points.site, return_index=True)[1]], axis=0
        )
        return self.replace(
            centres=spatial_basis.grid_centres(locations, self.shape, self.resolutions).tolist()
        )

    def columns(self, inputs: Inputs) -> Columns:
        _, first, site = np.unique(inputs.points.site, return_index=True, return_inverse=True)
        functions = spatial_basis.evaluate(
            inputs.coordinates[first], np.array(self.centres), self.shape
        )
        return {
            f"B{number}": function[site] for number, function in enumerate(functions.T, start=1)
        }

    def penalty(self) -> Floats:
        widths = np.array(self.centres)[:, 2]
        return np.diag((widths.max() / widths) ** 2)


class Product(Term):
    """An interaction: each column of one term times each column of another.

    Attributes
    ----------
    of : tuple of two terms
        The two factors.
    """

    title = "Interaction of two terms"
    kind: Literal["product"] = "product"
    of: tuple["AnyTerm", "AnyTerm"]

    @property
    def label(self) -> str:
        return " × ".join(term.label for term in self.of)

    @property
    def needs(self) -> tuple[tuple[str, int], ...]:
        return self.of[0].needs + self.of[1].needs

    def fit(self, inputs: Inputs) -> Self:
        return self.replace(of=[term.fit(inputs) for term in self.of])

    def columns(self, inputs: Inputs) -> Columns:
        first, second = (term.columns(inputs) for term in self.of)
        if len(first) * len(second) > _MAX_COLUMNS:
            raise FitError(f"{listing([self.label])} has over {_MAX_COLUMNS:,} columns.")
        return {f"{a} × {b}": first[a] * second[b] for a, b in product(first, second)}


def _from_name(term: object) -> object:
    """Read a bare name, or a mapping without a `kind`, as a linear term."""
    if isinstance(term, str):
        return Linear(of=term)
    return {"kind": "linear", **term} if isinstance(term, dict) else term


AnyTerm = Annotated[
    Linear | Category | Polynomial | Spline | Harmonics | SpatialBasis | Product,
    Field(discriminator="kind"),
    BeforeValidator(_from_name),
]
Product.model_rebuild()
KINDS: list[type[Term]] = [Linear, Category, Polynomial, Spline, Harmonics, SpatialBasis, Product]
Terms = Annotated[tuple[AnyTerm, ...], "terms"]


def missing_inputs(term: Term, inputs: Inputs) -> dict[tuple[str, int], Array]:
    """For each input of a term, the points at which it is missing."""
    return {need: is_missing(inputs(*need)) for need in term.needs}


def _level_names(entries: Array) -> Array:
    return np.array([e if isinstance(e, str) else f"{e:.12g}" for e in entries], object)
