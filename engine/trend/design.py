"""Design matrices: an intercept and terms, learned from the data and applied to targets."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from engine.data.dataset import values_of, with_values
from engine.data.points import Frame, Points
from engine.data.units import Parameter, Units
from engine.errors import FitError, counted, listing
from engine.numerics.arrays import Flags, Floats
from engine.trend.inputs import Inputs, Memory
from engine.trend.terms import Category, Linear, Term, lacking

MAX_ENTRIES = 150_000_000


@dataclass(frozen=True)
class Column:
    """A column of the design's term number `term`, standardised by `centre` and `scale`."""

    term: int
    label: str
    centre: float
    scale: float
    is_indicator: bool = False


@dataclass(frozen=True)
class Design:
    """Settled terms, and those of their columns that follow the intercept."""

    terms: tuple[Term, ...]
    columns: tuple[Column, ...]
    memory: Memory
    notes: tuple[str, ...] = ()

    @classmethod
    def learn(cls, data: xr.Dataset, points: Points, terms: Sequence[Term | str]) -> "Design":
        """Settle the terms at `points`. A constant term is left out, with a note."""
        wanted = _as_terms(terms)
        memory = Memory.of(data, {name for term in wanted for name, _ in term.needs})
        inputs, notes = Inputs(data, points, memory), []
        settled: list[Term] = []
        columns: dict[str, Column] = {}
        for term in wanted:
            _check_complete(term, inputs)
            settled.append(term := term.settled(inputs))
            own = _describe(term, len(settled) - 1, inputs)
            if clash := [column.label for column in own if column.label in columns]:
                raise FitError(f"Two terms give the column {listing(clash, 3)}. Leave one out.")
            columns |= {column.label: column for column in own}
            if not own:
                notes.append(
                    f"{listing([term.label])} does not vary, so it is left out of the trend."
                )
            if len(points) * len(columns) > MAX_ENTRIES:
                raise FitError(
                    f"{len(columns):,} columns for {len(points):,} values need too much memory. "
                    "Use fewer terms, or a subset of the data."
                )
        return cls(tuple(settled), tuple(columns.values()), memory, tuple(notes))

    @property
    def labels(self) -> list[str]:
        """The names of all columns."""
        return ["Intercept", *(column.label for column in self.columns)]

    def matrix(self, data: xr.Dataset, points: Points) -> Floats:
        """One row per point; NaN where a covariate is missing or a category is new."""
        matrix = np.ones((len(points), 1 + len(self.columns)), order="F")
        inputs, number, raw = Inputs(data, points, self.memory), None, {}
        for index, column in enumerate(self.columns, start=1):
            if column.term != number:
                number, raw = column.term, self.terms[column.term].columns(inputs)
            matrix[:, index] = (raw[column.label] - column.centre) / column.scale
        return matrix

    def unscaled(self, data: xr.Dataset, points: Points) -> dict[str, Floats]:
        """Each column after the intercept, in its own unit."""
        columns = zip(self.columns, self.matrix(data, points)[:, 1:].T, strict=True)
        return {own.label: values * own.scale + own.centre for own, values in columns}

    def keeping(self, kept: Flags) -> "Design":
        """The design with only some of the columns after the intercept."""
        return replace(self, columns=tuple(c for c, k in zip(self.columns, kept, strict=True) if k))

    def problems(self, matrix: Floats) -> tuple[str, ...]:
        """Why some rows of a matrix cannot be used."""
        gaps = np.asarray(np.isnan(matrix[:, 1:]).any(axis=0))
        terms = dict.fromkeys(
            self.terms[c.term] for c, g in zip(self.columns, gaps, strict=True) if g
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
        triangle = triangle_of(matrix, values)
        left, singular, right = np.linalg.svd(triangle[:-1, :-1])
        if np.any(flat := singular < 1e-9 * singular[0]):
            tied = np.abs(right[flat, 1:]).max(axis=0) > 1e-6
            names = [column.label for column, tie in zip(self.columns, tied, strict=True) if tie]
            raise FitError(f"The terms {listing(names)} repeat one another. Leave one of them out.")
        return right.T @ (left.T @ triangle[:-1, -1] / singular), right.T / singular**2 @ right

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
        """Coefficients on the terms' own scales, with intervals of `reach` standard errors."""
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


def triangle_of(matrix: Floats, values: Floats) -> Floats:
    """R of the QR decomposition of a matrix with the values, which holds every sum of squares."""
    return np.asarray(np.linalg.qr(np.column_stack([matrix, values]), "r"))


def with_known_lags(
    data: xr.Dataset, terms: Sequence[Term | str]
) -> tuple[xr.Dataset, tuple[str, ...]]:
    """The data without the values whose lagged covariates are unknown, and a note on those."""
    needs = {need for term in _as_terms(terms) for need in term.needs if need[1]}
    if not needs:
        return data, ()
    values = values_of(data).copy()
    points = Frame.of(data).points(data, ~np.isnan(values))
    inputs = Inputs(data, points, Memory.of(data, set()))
    unknown = np.any(
        [lacking(Linear(of=of, lag=lag), inputs)[of, lag] for of, lag in needs], axis=0
    )
    if unknown.all():
        raise FitError("No value has its lagged covariates. Shorten the lag.")
    values[points.row[unknown], points.site[unknown]] = np.nan
    note = f"Left out, as a lagged covariate is unknown there: {counted(unknown.sum(), 'value')}."
    return with_values(data, values), (note,) * bool(unknown.any())


def _as_terms(terms: Sequence[Term | str]) -> list[Term]:
    return list(dict.fromkeys(Linear(of=t) if isinstance(t, str) else t for t in terms))


def _describe(term: Term, number: int, inputs: Inputs) -> list[Column]:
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
    for (name, _), missing in lacking(term, inputs).items():
        if missing.any():
            sites = inputs.points.sites.ids[np.unique(inputs.points.site[missing])]
            raise FitError(
                f"The covariate {listing([name])} is missing for "
                f"{counted(missing.sum(), 'value')}, at site {listing(sites, 3)}. Fill it in, or "
                "leave it out of the model."
            )
