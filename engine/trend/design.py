"""Design matrices: an intercept and terms, learned from the data and applied to targets."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from engine.data.dataset import values_of, with_values
from engine.data.points import Points, ReferenceFrame
from engine.data.units import Parameter, Units
from engine.errors import FitError, counted, listing
from engine.numerics.arrays import Flags, Floats
from engine.trend.inputs import Inputs, TrainingContext
from engine.trend.terms import Category, Linear, Term, missing_inputs

_MAX_ENTRIES = 150_000_000


@dataclass(frozen=True)
class Column:
    """A column of a design matrix, which holds (x − `centre`) / `scale` for a raw column x.

    `term` is the index of its term in the design. Indicators are not standardised.
    """

    term: int
    label: str
    centre: float
    scale: float
    is_indicator: bool = False


@dataclass(frozen=True)
class Design:
    """The recipe of a design matrix, learned from the data and applicable to any targets.

    Attributes
    ----------
    terms : tuple of Term
        The fitted terms.
    columns : tuple of Column
        The standardised columns that follow the intercept.
    memory : TrainingContext
        What is kept of the training data, to evaluate the terms at targets.
    notes : tuple of str
        Remarks on terms that were left out.
    """

    terms: tuple[Term, ...]
    columns: tuple[Column, ...]
    memory: TrainingContext
    notes: tuple[str, ...] = ()

    @classmethod
    def learn(cls, data: xr.Dataset, points: Points, terms: Sequence[Term | str]) -> "Design":
        """Fit the terms to the data at `points`. A constant term is left out, with a note."""
        requested = _as_terms(terms)
        context = TrainingContext.of(data, {name for term in requested for name, _ in term.needs})
        inputs, notes = Inputs(data, points, context), []
        fitted: list[Term] = []
        columns: dict[str, Column] = {}
        for term in requested:
            _check_complete(term, inputs)
            fitted.append(term := term.fit(inputs))
            added = _varying_columns(term, len(fitted) - 1, inputs)
            if duplicates := [column.label for column in added if column.label in columns]:
                raise FitError(
                    f"Two terms give the column {listing(duplicates, 3)}. Leave one out."
                )
            columns |= {column.label: column for column in added}
            if not added:
                notes.append(
                    f"{listing([term.label])} does not vary, so it is left out of the trend."
                )
            if len(points) * len(columns) > _MAX_ENTRIES:
                raise FitError(
                    f"{len(columns):,} columns for {len(points):,} values need too much memory. "
                    "Use fewer terms, or a subset of the data."
                )
        return cls(tuple(fitted), tuple(columns.values()), context, tuple(notes))

    @property
    def labels(self) -> list[str]:
        """The names of all columns."""
        return ["Intercept", *(column.label for column in self.columns)]

    def matrix(self, data: xr.Dataset, points: Points) -> Floats:
        """The design matrix, with NaN where a covariate is missing or a category is new."""
        matrix = np.ones((len(points), 1 + len(self.columns)), order="F")
        inputs = Inputs(data, points, self.memory)
        number = None
        raw = {}
        for index, column in enumerate(self.columns, start=1):
            if column.term != number:
                number = column.term
                raw = self.terms[column.term].columns(inputs)
            matrix[:, index] = (raw[column.label] - column.centre) / column.scale
        return matrix

    def unscaled(self, data: xr.Dataset, points: Points) -> dict[str, Floats]:
        """Each column after the intercept, in its own unit."""
        columns = zip(self.columns, self.matrix(data, points)[:, 1:].T, strict=True)
        return {column.label: values * column.scale + column.centre for column, values in columns}

    def keeping(self, kept: Flags) -> "Design":
        """The design with only some of the columns after the intercept."""
        return replace(self, columns=tuple(c for c, k in zip(self.columns, kept, strict=True) if k))

    def problems(self, matrix: Floats) -> tuple[str, ...]:
        """A message for each term that has NaN in a design matrix."""
        has_nan = np.asarray(np.isnan(matrix[:, 1:]).any(axis=0))
        terms = dict.fromkeys(
            self.terms[c.term] for c, g in zip(self.columns, has_nan, strict=True) if g
        )
        return tuple(
            f"The covariate {listing([term.label])} is missing at some targets"
            f"{', or has a category that the data lack' if isinstance(term, Category) else ''}."
            for term in terms
        )

    def least_squares(self, matrix: Floats, values: Floats) -> tuple[Floats, Floats]:
        """Ordinary least squares: the coefficients and (XᵀX)⁻¹."""
        if len(values) <= matrix.shape[1]:
            raise FitError(
                f"{counted(len(values), 'value')} cannot determine "
                f"{counted(matrix.shape[1], 'coefficient')} and their error."
            )
        r = augmented_r_factor(matrix, values)
        left, singular, right = np.linalg.svd(r[:-1, :-1])
        if np.any(is_null := singular < 1e-9 * singular[0]):
            is_collinear = np.abs(right[is_null, 1:]).max(axis=0) > 1e-6
            names = [
                column.label
                for column, collinear in zip(self.columns, is_collinear, strict=True)
                if collinear
            ]
            raise FitError(f"The terms {listing(names)} repeat one another. Leave one of them out.")
        return right.T @ (left.T @ r[:-1, -1] / singular), right.T / singular**2 @ right

    @property
    def to_own_scale(self) -> Floats:
        """The matrix that turns coefficients of standardised columns into those of the raw ones."""
        matrix = np.diag([1.0, *(1 / column.scale for column in self.columns)])
        matrix[0, 1:] = [-column.centre / column.scale for column in self.columns]
        return matrix

    def parameters(
        self,
        coefficients: Floats,
        units: Units,
        covariance: Floats | None = None,
        reach: float = 1.959964,
    ) -> list[Parameter]:
        """Rows of a parameter table, for the coefficients of the raw columns.

        With a `covariance`, each gets an interval of `reach` standard errors to either side.
        """
        scale = self.to_own_scale
        rows = [Parameter("intercept", "Intercept", 0.0, units.value)] + [
            Parameter(f"coefficient.{c.label}", f"Effect of {c.label}", 0.0, self._unit(c, units))
            for c in self.columns
        ]
        rows = [replace(r, value=float(v)) for r, v in zip(rows, scale @ coefficients, strict=True)]
        if covariance is None:
            return rows
        errors = np.sqrt(np.maximum(np.sum(scale @ covariance * scale, axis=1), 0))
        return [row.with_error(float(e), reach) for row, e in zip(rows, errors, strict=True)]

    def _unit(self, column: Column, units: Units) -> str:
        term, step = self.terms[column.term], units.step
        if not isinstance(term, Linear):
            return units.value if not term.needs or column.is_indicator else ""
        time = step.unit if step.unit in ("step", "year") else step.singular
        per = {"x": "km", "y": "km", "lon": "degree", "lat": "degree", "time": time}
        return f"{units.value} per {per.get(term.of, 'unit')}"


def augmented_r_factor(matrix: Floats, values: Floats) -> Floats:
    """R of the QR decomposition of (matrix, values), from which every sum of squares follows."""
    return np.asarray(np.linalg.qr(np.column_stack([matrix, values]), "r"))


def with_known_lags(
    data: xr.Dataset, terms: Sequence[Term | str]
) -> tuple[xr.Dataset, tuple[str, ...]]:
    """The data without the values whose lagged covariates are unknown, and a note on those."""
    needs = {need for term in _as_terms(terms) for need in term.needs if need[1]}
    if not needs:
        return data, ()
    values = values_of(data).copy()
    points = ReferenceFrame.of(data).points(data, ~np.isnan(values))
    inputs = Inputs(data, points, TrainingContext.of(data, set()))
    unknown = np.any(
        [missing_inputs(Linear(of=of, lag=lag), inputs)[of, lag] for of, lag in needs], axis=0
    )
    if unknown.all():
        raise FitError("No value has its lagged covariates. Shorten the lag.")
    values[points.row[unknown], points.site[unknown]] = np.nan
    note = f"Left out, as a lagged covariate is unknown there: {counted(unknown.sum(), 'value')}."
    return with_values(data, values), (note,) if unknown.any() else ()


def _as_terms(terms: Sequence[Term | str]) -> list[Term]:
    return list(dict.fromkeys(Linear(of=t) if isinstance(t, str) else t for t in terms))


def _varying_columns(term: Term, number: int, inputs: Inputs) -> list[Column]:
    """The columns of the design's term `number` that are not constant, with their scaling."""
    columns = []
    for label, values in term.columns(inputs).items():
        if not np.isfinite(values).all():
            raise FitError(f"The term {listing([term.label])} has no value for some of the data.")
        if np.ptp(values) > 1e-12 * np.abs(values).max():
            is_indicator = isinstance(term, Category)
            centre, scale = (0.0, 1.0) if is_indicator else (values.mean(), values.std())
            columns.append(Column(number, label, float(centre), float(scale), is_indicator))
    return columns


def _check_complete(term: Term, inputs: Inputs) -> None:
    for (name, _), missing in missing_inputs(term, inputs).items():
        if missing.any():
            sites = inputs.points.sites.ids[np.unique(inputs.points.site[missing])]
            raise FitError(
                f"The covariate {listing([name])} is missing for "
                f"{counted(missing.sum(), 'value')}, at site {listing(sites, 3)}. Fill it in, or "
                "leave it out of the model."
            )
