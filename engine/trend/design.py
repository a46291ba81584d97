"""Design matrices: an intercept and named terms, learned from the data and applied to targets.

A term is a covariate's name, a coordinate (``x``, ``y``, ``lon``, ``lat``) or ``time``.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from engine.arrays import Array, Floats
from engine.data.dataset import COORDINATES, covariate_names
from engine.data.points import Points
from engine.data.units import Parameter, Units
from engine.errors import FitError, InputError, counted, listing

_MOST_LEVELS = 50


@dataclass(frozen=True)
class Column:
    """A number standardised by `centre` and `scale`, or the indicator of a category's `level`."""

    term: str
    centre: float = 0.0
    scale: float = 1.0
    level: str | None = None

    @property
    def label(self) -> str:
        """The column's name in tables and messages."""
        return self.term if self.level is None else f"{self.term} = {self.level}"


@dataclass(frozen=True)
class Design:
    """The columns after the intercept, and the levels seen of each categorical term."""

    columns: tuple[Column, ...]
    levels: dict[str, list[str]]
    notes: tuple[str, ...] = ()

    @classmethod
    def learn(cls, data: xr.Dataset, points: Points, terms: Sequence[str]) -> "Design":
        """Find centres, scales and levels at `points`. A constant term is left out, with a note."""
        columns: list[Column] = []
        levels, notes = {}, []
        for term in dict.fromkeys(terms):
            values = _term_values(data, points, term)
            _check_complete(term, values, points)
            if np.all(values == values[0]):
                notes.append(f"{listing([term])} does not vary, so it is left out of the trend.")
            elif values.dtype == object:
                levels[term] = _levels(term, values)
                columns += [Column(term, level=level) for level in levels[term][1:]]
            else:
                columns.append(Column(term, float(values.mean()), float(values.std())))
        return cls(tuple(columns), levels, tuple(notes))

    def matrix(self, data: xr.Dataset, points: Points) -> Floats:
        """One row per point; NaN where a covariate is missing or a category is new."""
        matrix = np.ones((len(points), 1 + len(self.columns)))
        for index, column in enumerate(self.columns, start=1):
            values = _term_values(data, points, column.term)
            if column.level is not None:
                known = np.isin(values.astype(str), self.levels[column.term])
                matrix[:, index] = np.where(known, values == column.level, np.nan)
            elif values.dtype == object:
                raise InputError(f"The covariate {listing([column.term])} must be a number.")
            else:
                offset = np.where(np.isinf(values), np.nan, values) - column.centre
                if column.term == "lon":  # -170 and 190 are one meridian
                    offset -= 360 * np.round(offset / 360)
                matrix[:, index] = offset / column.scale
        return matrix

    def problems(self, matrix: Floats) -> tuple[str, ...]:
        """Why some rows of a matrix cannot be used."""
        gaps = np.isnan(matrix[:, 1:]).sum(axis=0)
        terms = dict.fromkeys(c.term for c, gap in zip(self.columns, gaps, strict=True) if gap)
        return tuple(
            f"The covariate {listing([term])} is missing at some targets"
            f"{', or has a category that the data lack' * (term in self.levels)}."
            for term in terms
        )

    def least_squares(self, matrix: Floats, values: Floats) -> tuple[Floats, Floats]:
        """Ordinary least squares: the coefficients and (XᵀX)⁻¹."""
        if len(values) <= matrix.shape[1]:
            raise FitError(
                f"{counted(len(values), 'value')} cannot determine "
                f"{counted(matrix.shape[1], 'coefficient')} and their error."
            )
        left, singular, right = np.linalg.svd(matrix, full_matrices=False)
        if singular[-1] < 1e-9 * singular[0]:
            tied = np.abs(right[-1, 1:]) > 1e-6
            names = [column.label for column, tie in zip(self.columns, tied, strict=True) if tie]
            raise FitError(f"The terms {listing(names)} repeat one another. Leave one of them out.")
        return right.T @ (left.T @ values / singular), right.T / singular**2 @ right

    def parameters(self, coefficients: Floats, units: Units) -> list[Parameter]:
        """Coefficients on the terms' own scales."""
        slopes = coefficients[1:] / [column.scale for column in self.columns]
        intercept = coefficients[0] - slopes @ [column.centre for column in self.columns]
        per = {"x": "km", "y": "km", "lon": "degree", "lat": "degree", "time": units.step.singular}
        return [
            Parameter("intercept", "Intercept", float(intercept), units.value),
            *(
                Parameter(
                    f"coefficient.{column.label}",
                    f"Effect of {column.label}",
                    float(slope),
                    units.value + f" per {per.get(column.term, 'unit')}" * (column.level is None),
                )
                for column, slope in zip(self.columns, slopes, strict=True)
            ),
        ]


def _term_values(data: xr.Dataset, points: Points, term: str) -> Array:
    if term == "time":
        return points.step
    known = [*covariate_names(data), *(name for name in COORDINATES if name in data.variables)]
    if term not in known:
        raise InputError(
            f"The covariate {listing([term])} is needed, but only {listing(known, 20)} are given."
        )
    values = points.pick(data.variables[term])
    return values.astype(float if values.dtype.kind in "iufb" else object)


def _check_complete(term: str, values: Array, points: Points) -> None:
    missing = values == "" if values.dtype == object else ~np.isfinite(values)
    if missing.any():
        sites = points.sites.ids[np.unique(points.site[missing])]
        raise FitError(
            f"The covariate {listing([term])} is missing for {counted(missing.sum(), 'value')}, "
            f"at site {listing(sites, 3)}. Fill it in, or leave it out of the model."
        )


def _levels(term: str, values: Array) -> list[str]:
    levels = sorted(set(values))
    if len(levels) > _MOST_LEVELS:
        raise FitError(
            f"The covariate {listing([term])} has {len(levels):,} categories; at most "
            f"{_MOST_LEVELS} can be used."
        )
    return levels
