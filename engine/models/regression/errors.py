"""Correlated errors, for generalised least squares."""

from typing import Any, Literal, Self

import numpy as np
import xarray as xr
from pydantic import Field, SerializeAsAny, model_validator
from scipy.linalg import solve_triangular

from engine.covariance.empirical.variogram import sample_variogram
from engine.covariance.families.classical import (
    Covariance,
    Metric,
    ProductSum,
    Separable,
    Spatial,
    SumMetric,
)
from engine.covariance.families.nonseparable import Gneiting, IacoCesare, Porcu
from engine.covariance.least_squares.fit import ShapeChoice, VariogramFit, fit_variogram
from engine.covariance.likelihood.vecchia import sequential_whitening
from engine.data.dataset import is_survey
from engine.data.points import Points
from engine.errors import FitError
from engine.models.kriging.dense import cholesky
from engine.models.kriging.equations import ConditioningData
from engine.models.memory import matrix_bytes
from engine.numerics.arrays import Floats
from engine.parallel.threads import one_blas_thread
from engine.settings import Settings

_FAMILIES: dict[str, type[Covariance]] = {
    kind.family: kind
    for kind in (Spatial, Separable, ProductSum, Metric, SumMetric, Gneiting, Porcu, IacoCesare)
}
_MAX_EXACT = 5_000
_NEIGHBOURS = 30


class CorrelatedErrors(Settings):
    """The settings for the covariance of a regression's errors.

    The family in `errors` is fitted to the OLS residuals, unless `covariance` gives it.
    """

    errors: Literal[
        "independent",
        "spatial",
        "separable",
        "product-sum",
        "metric",
        "sum-metric",
        "gneiting",
        "porcu",
        "iaco-cesare",
    ] = Field(
        default="independent",
        title="Errors",
        description="With a covariance, least squares is generalised (GLS).",
        json_schema_extra={
            "labels": {
                "independent": "Independent (OLS)",
                **{name: f"{name.title()} covariance (GLS)" for name in _FAMILIES},
            }
        },
    )
    error_shape: ShapeChoice = Field(
        default="exponential", title="Shape of the errors' correlation", description="For GLS."
    )
    fixed: dict[str, float] = Field(
        default={},
        title="Fixed covariance parameters",
        description="For GLS. Such as: joint.range = 50; joint.nugget = 0; anisotropy = 100",
    )
    covariance: SerializeAsAny[Covariance] | None = None

    @model_validator(mode="before")
    @classmethod
    def _match_family(cls, settings: Any) -> Any:
        given = settings.get("covariance") if isinstance(settings, dict) else None
        if isinstance(given, Covariance):
            family = next(name for name, kind in _FAMILIES.items() if isinstance(given, kind))
            return {**settings, "errors": family}
        if isinstance(given, dict):
            if (kind := _FAMILIES.get(str(settings.get("errors")))) is None:
                raise ValueError("A given covariance needs 'errors' to name its family")
            return {**settings, "covariance": kind.from_settings(given)}
        return settings

    @model_validator(mode="after")
    def _is_isotropic(self) -> Self:
        if self.covariance is not None and self.covariance.geometry is not None:
            raise ValueError("The errors of a regression take no geometry; kriging does")
        return self

    def errors_objection(self, data: xr.Dataset) -> str | None:
        """Why the errors' covariance cannot be estimated, if it needs time and there is none."""
        if self.errors in ("independent", "spatial") or self.covariance or not is_survey(data):
            return None
        return (
            f"A {self.errors} covariance needs data at several times, and these are a single "
            "survey. Set the errors to 'spatial'."
        )

    def whitening_bytes(self, data: xr.Dataset) -> float:
        """The memory that correlated errors add to a fit."""
        values = 0 if self.errors == "independent" else data["value"].size
        return matrix_bytes(min(values, _MAX_EXACT), 1.5) + 24 * _NEIGHBOURS * values

    def covariance_of(self, residuals: xr.Dataset) -> VariogramFit:
        """The covariance that is given, or else fitted."""
        if self.covariance is not None:
            self.covariance.check_valid(2 if "x" in residuals.coords else 3)
            return VariogramFit(self.covariance, np.nan)
        shape = self.error_shape
        return fit_variogram(
            sample_variogram(residuals),
            self.errors,
            space=shape,
            time=shape,
            joint=shape,
            fixed=self.fixed,
        )


def whiten(
    covariance: Covariance, points: Points, columns: Floats
) -> tuple[Floats, float, tuple[str, ...]]:
    """Compute L⁻¹ `columns` and log det Σ, for Σ = LLᵀ; with a note if they are approximate."""
    if len(points) <= _MAX_EXACT:
        with one_blas_thread():
            factor = cholesky(ConditioningData(covariance, points, columns))
        whitened = solve_triangular(factor, columns, lower=True, check_finite=False)
        return whitened, float(2 * np.log(np.diag(factor)).sum()), ()
    try:
        note = f"GLS uses Vecchia's approximation, with {_NEIGHBOURS} neighbours for each value."
        return *sequential_whitening(points, covariance, _NEIGHBOURS, columns), (note,)
    except np.linalg.LinAlgError:
        raise FitError(
            "Some values follow exactly from others. Give the errors a nugget."
        ) from None
