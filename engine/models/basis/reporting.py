"""Estimates as a table, on the covariates' own scales, with their intervals."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from engine.data.units import Parameter, Units
from engine.errors import listing
from engine.models.basis.covariances import RESIDUAL, Covariances
from engine.models.basis.estimation.likelihood import LikelihoodTerms
from engine.models.basis.estimation.maximisation import BasisEstimate
from engine.models.basis.estimation.starts import StartingValues
from engine.models.basis.terms import MeanTerms
from engine.numerics.arrays import Floats
from engine.trend.design import Column

_Z_95 = float(ndtri(0.975))
_KIND_LABELS = {"sill": "partial sill", "random_effect": "random effect"}


def field_label(name: str) -> str:
    """What tables and plots call a field."""
    return {"const": "Level", RESIDUAL: "Residual"}.get(name, name)


@dataclass(frozen=True)
class CoefficientLabels:
    """The coefficients' names and labels, and the matrix that undoes their standardisation."""

    names: list[str]
    labels: list[str]
    per_unit: list[bool]
    to_own_scale: Floats

    @classmethod
    def of(cls, terms: MeanTerms) -> "CoefficientLabels":
        """The space-time covariates first, and then each field's intercept and covariates."""
        first = len(terms.changing.columns)
        rows = [
            (f"coefficient.{c.label}", f"Effect of {c.label}", c, first)
            for c in terms.changing.columns
        ]
        entries: list[tuple[str, str, Column | None, int]] = list(rows)
        for name, design in zip(terms.fields, terms.land_use, strict=True):
            intercept, label = len(entries), field_label(name)
            entries.append((f"{name}.intercept", f"{label}: intercept", None, intercept))
            entries += [
                (f"{name}.coefficient.{c.label}", f"{label}: effect of {c.label}", c, intercept)
                for c in design.columns
            ]
        matrix = np.eye(len(entries))
        for at, (_, _, column, intercept) in enumerate(entries):
            if column is not None:
                matrix[at, at], matrix[intercept, at] = (
                    1 / column.scale,
                    -column.centre / column.scale,
                )
        per_unit = [column is not None and not column.is_indicator for _, _, column, _ in entries]
        return cls(
            [entry[0] for entry in entries], [entry[1] for entry in entries], per_unit, matrix
        )


def coefficient_rows(
    terms: MeanTerms, solution: LikelihoodTerms, estimate: BasisEstimate, units: Units
) -> list[Parameter]:
    """The coefficients' rows, whose standard errors include the uncertainty propagated from θ."""
    labels = CoefficientLabels.of(terms)
    propagated = estimate.sensitivity @ estimate.covariance @ estimate.sensitivity.T
    scale = labels.to_own_scale
    errors = np.sqrt(np.diag(scale @ (solution.coefficient_covariance + propagated) @ scale.T))
    rows = zip(
        labels.names,
        labels.labels,
        labels.per_unit,
        (scale @ solution.coefficients).tolist(),
        errors.tolist(),
        strict=True,
    )
    return [
        Parameter(
            name,
            label,
            value,
            units.value + (" per unit" if per_unit else ""),
            error,
            (value - _Z_95 * error, value + _Z_95 * error),
        )
        for name, label, per_unit, value, error in rows
    ]


def covariance_rows(
    covariances: Covariances, estimate: BasisEstimate, units: Units
) -> list[Parameter]:
    """The covariance parameters' rows, with intervals that are symmetric on the scale of θ."""
    rows, errors = [], np.sqrt(np.diag(estimate.covariance))
    values, lower, upper = (
        covariances.to_values(estimate.theta + z * errors).tolist() for z in (0, -_Z_95, _Z_95)
    )
    for at, (field, kind) in enumerate(covariances.entries):
        value, error = values[at], float(errors[at])
        label = _KIND_LABELS.get(kind) or kind.replace("nugget.", "nugget factor for ", 1)
        is_variance = kind in ("sill", "nugget", "random_effect")
        unit = "km" if kind == "range" else units.variance if is_variance else ""
        row = Parameter(f"{field}.{kind}", f"{field_label(field)}: {label}", value, unit)
        if estimate.determined[at]:
            slope = 1 - value**2 if kind == "autocorrelation" else value
            interval = max(lower[at], 0.0), upper[at]
            row = replace(row, standard_error=slope * error, interval=interval)
        rows.append(row)
    return rows


def search_notes(
    rows: list[Parameter], search: StartingValues, estimate: BasisEstimate
) -> list[str]:
    """Warnings that the search did not converge, or that some parameters are undetermined."""
    if not estimate.converged:
        return ["The search found no clear maximum. Try more starting points or a simpler model."]
    undetermined = [
        row.label
        for row, is_undetermined in zip(rows, search.free & ~estimate.determined, strict=True)
        if is_undetermined
    ]
    note = f"The data do not determine {listing(undetermined)}. A simpler model would fit as well."
    return [note] if undetermined else []
