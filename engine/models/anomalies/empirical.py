"""Gaps filled from the empirical covariance between sites."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr
from pydantic import Field

from engine.data.points import Observations
from engine.data.units import Parameter
from engine.folds.scheme import Scheme
from engine.models.anomalies.field import AnomalyField, time_scales
from engine.models.anomalies.model import Anomalies, AnomaliesFit, table_objection
from engine.models.anomalies.residual_series import ResidualMemory
from engine.models.anomalies.table import TargetTable
from engine.models.memory import incomplete_table_bytes, matrix_bytes
from engine.numerics.arrays import Floats, Integers
from engine.numerics.incomplete import IncompleteGaussian

_MAX_SITES = 1_000
_EM_ROUNDS = 4


class EmpiricalCovariance(Anomalies):
    """Fills a gap from the other sites by how they have moved together, and from its own record.

    At a place without a record it is the model of site means plus anomalies.
    """

    preset = "empirical-covariance"
    title = "Empirical covariance"
    description = "Fills gaps from the sites that have moved most like this one, near or far."
    plain_words = (
        "Sites that move together",
        "a weighted average of the sites that rise and fall with this one, and of its own record",
    )
    complexity = 7
    python_seconds = 0.07
    search_family = "empirical covariance"

    shrinkage: float = Field(
        default=2,
        gt=0,
        title="Shrinkage",
        description="The weight of the covariance by distance, in time steps for each site.",
    )

    def objection(self, data: xr.Dataset, scheme: Scheme) -> str | None:
        return super().objection(data, scheme) or table_objection(data, _MAX_SITES)

    def memory_needed(self, data: xr.Dataset, workers: int = 1) -> float:
        own = matrix_bytes(min(data.sizes["site"], _MAX_SITES), 6) + incomplete_table_bytes(
            data, 1.25
        )
        return super().memory_needed(data, workers) + own

    def fit(self, data: xr.Dataset) -> "EmpiricalCovarianceFit":
        spatial = super().fit(data)
        record = SiteRecords(spatial.field, self.shrinkage)
        share = Parameter("empirical_share", "Weight of the empirical covariance", record.share)
        entries = {field.name: getattr(spatial, field.name) for field in fields(spatial)}
        entries["parameters"] += (share,)
        return EmpiricalCovarianceFit(**entries, records=record)


class SiteRecords:
    """The sites' empirical covariance Σ, and the residuals that it leaves.

    For T times, n sites and the anomalies' covariance K by distance, with ν = `shrinkage` · n,

        Σ = (Σₜ E(aₜ aₜᵀ) + ν K) / (T + ν)

    which the EM algorithm finds in spite of gaps.
    """

    def __init__(self, field: AnomalyField, shrinkage: float) -> None:
        self.field, self.shrinkage = field, shrinkage
        values, rows = field.table.values, field.rows
        prior_count = shrinkage * values.shape[1]
        self.count = len(values) + prior_count
        self.share = len(values) / self.count
        for _ in range(_EM_ROUNDS):
            scatter = rows.expected_scatter(values - field.means)
            covariance = (scatter + prior_count * field.rows.covariance) / self.count
            rows = IncompleteGaussian(covariance, field.table.observed)
        self.rows, self.weights = rows, rows.solve(values - field.means)

    @cached_property
    def errors(self) -> Floats:
        """The standardised error of each value, predicted from the other sites at its time.

        That time also shaped Σ, so the error is divided by one less its leverage.
        """
        errors = self.weights / np.sqrt(self.rows.diagonals)
        anomalies = np.nan_to_num(self.field.table.values - self.field.means)
        distance = np.sum(anomalies * self.weights, axis=1, keepdims=True)
        leverage = np.clip((distance - errors**2) / self.count, 0, 0.5)
        return np.asarray(errors / (1 - leverage))

    @cached_property
    def scales(self) -> Floats:
        """The factor of the variance at each time."""
        return time_scales(self.errors)

    @cached_property
    def memory(self) -> ResidualMemory:
        """The autocorrelation of the errors."""
        return ResidualMemory.learn(
            self.errors / self.scales[:, None] ** 0.5, self.field.table.steps
        )

    def predict(self, rows: Integers, sites: Integers) -> tuple[Floats, Floats]:
        """The mean and the variance over some (row, site) of the table; at a value, that and 0."""
        covariance = self.rows.covariance[:, sites]
        explained = self.rows.quadratic_forms(covariance, rows)
        variance = np.maximum(np.diag(self.rows.covariance)[sites] - explained, 0)
        variance *= self.scales[rows, None] * ~self.field.table.observed[np.ix_(rows, sites)]
        errors = self.errors[:, sites] / self.scales[:, None] ** 0.5
        correction, share = self.memory.krige(errors, self.field.table.steps)
        mean = self.field.means[sites] + self.weights[rows] @ covariance
        return mean + correction[rows] * np.sqrt(variance), variance * share[rows]


@dataclass(frozen=True, kw_only=True)
class EmpiricalCovarianceFit(AnomaliesFit):
    """A fit of the empirical covariance, which `with_data` estimates again."""

    records: SiteRecords

    def _with_field(self, observations: Observations, field: AnomalyField) -> Self:
        records = SiteRecords(field, self.records.shrinkage)
        return replace(self, observations=observations, field=field, records=records)

    def moments(self, cells: TargetTable) -> tuple[Floats, Floats]:
        mean, variance = super().moments(cells)
        index = cells.features.sites.among(self.field.table.features.sites)
        if len(own := np.flatnonzero(index >= 0)):
            in_time = self.field.interpolation_to(cells.steps)
            means, variances = self.records.predict(in_time.rows, index[own])
            site_means = self.field.means[index[own]]
            mean[:, own] = site_means + in_time.mean(means - site_means)
            totals = np.diag(self.records.rows.covariance)[index[own]]
            variance[:, own] = in_time.variance(variances, totals)
        return mean, variance
