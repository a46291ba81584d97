"""The vector autoregression as a model: its settings, fitting and prediction."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr
from pydantic import Field

from engine.data.dataset import values_of
from engine.data.points import Points, ReferenceFrame
from engine.data.time.steps import are_whole
from engine.data.units import Parameter, Units
from engine.errors import FitError
from engine.folds.scheme import Scheme
from engine.models.anomalies.field import AnomalyField
from engine.models.anomalies.kernel import SiteFeatures
from engine.models.anomalies.model import Anomalies, AnomaliesFit, AnomalySettings, table_objection
from engine.models.autoregression.estimation import Prior, estimate, largest_modulus
from engine.models.autoregression.smoothing import Autoregression, Smoothed, envelope_starts
from engine.models.autoregression.volatility import Volatility
from engine.models.contract import Fit, Model
from engine.models.distributions import back_transformed
from engine.models.memory import gaps_by_time, matrix_bytes
from engine.models.prediction import Outcome
from engine.models.refinements import Refinement, SearchSpace
from engine.models.scaling import power_rows, transformed_units
from engine.models.spatial_covariance import SpatialCovariance
from engine.numerics.arrays import Flags, Floats, Integers
from engine.parallel.threads import one_blas_thread

_MAX_SITES, _MAX_ENTRIES, _MIN_STEPS_PER_LAG = 400, 6e7, 4
# The weight of the covariance by distance, in time steps for each site.
_SHRINKAGE = 2
_OFF_THE_STEPS = "A vector autoregression predicts only at whole time steps."


def entries_needed(missing: Flags, order: int) -> float:
    """How many numbers the smoothing of a (step, site) table with these gaps takes."""
    return float(envelope_starts(missing, order)[-1] + missing.size * (order + 1))


class VectorAutoregression(AnomalySettings, Model):
    """Each site's anomaly follows from the recent anomalies of all sites."""

    preset = "vector-autoregression"
    title = "Vector autoregression"
    description = "Learns how each site follows all sites' recent past: for outages and forecasts."
    plain_words = (
        "Sites that follow one another",
        "what follows from the values at all sites at the nearest times",
    )
    complexity = 7
    python_seconds = 0.2
    needs_time = True
    search_family = "vector autoregression"

    order: int = Field(
        default=2,
        ge=1,
        le=12,
        title="Lags",
        description="How many earlier steps each value depends on.",
    )

    def objection(self, data: xr.Dataset, scheme: Scheme) -> str | None:
        if reason := super().objection(data, scheme):
            return reason
        observed = ~np.isnan(values_of(data))
        steps = ReferenceFrame.of(data).steps(data)[observed.any(axis=1)]
        if not are_whole(steps):
            return "It needs regular time steps. Average the data to a step, or use kriging."
        if len(steps) < (needed := _MIN_STEPS_PER_LAG * self.order):
            return f"With these lags it needs {needed} times or more."
        if reason := table_objection(data, _MAX_SITES):
            return reason
        observed = observed[observed.any(axis=1)][:, observed.any(axis=0)]
        if np.ptp(steps) * observed.shape[1] < _MAX_ENTRIES:
            missing = np.isnan(_on_steps(np.where(observed, 0.0, np.nan), steps))
            if entries_needed(missing, self.order) <= _MAX_ENTRIES:
                return None
        return "The record has too many steps and gaps for it. Use a subset, or a longer step."

    def refinements(self, space: SearchSpace) -> Iterator[list[Refinement]]:
        return self.shared_refinements(space)

    def memory_needed(self, data: xr.Dataset, workers: int = 1) -> float:
        sites, lags = min(data.sizes["site"], _MAX_SITES), self.order + 1
        entries = lags * (np.sum(gaps_by_time(data) ** 2) + data["value"].size)
        own = 32 * min(float(entries), _MAX_ENTRIES) + matrix_bytes(sites * lags, 8)
        return Anomalies().memory_needed(data, workers) + own

    def fit(self, data: xr.Dataset) -> "AutoregressionFit":
        if objection := self.objection(data, Scheme(name="gaps")):
            raise FitError(objection)
        settings = {name: getattr(self, name) for name in AnomalySettings.model_fields}
        spatial = Anomalies(**settings).fit(data)
        field, detrending = spatial.field, spatial.detrending
        prior = Prior(field.rows.covariance, _SHRINKAGE * len(field.means))
        with one_blas_thread():
            try:
                process = estimate(_anomalies(field), prior, self.order, field.correlation)
            except np.linalg.LinAlgError:
                raise FitError("The data do not determine a vector autoregression.") from None
        units = transformed_units(Units.of(data), detrending.transform)
        return AutoregressionFit(
            observations=spatial.observations,
            parameters=(
                *detrending.varying.parameters(detrending.coefficients, units),
                *_parameter_rows(process, units),
                *power_rows(detrending.transform),
            ),
            notes=spatial.notes,
            spatial=spatial,
            features=field.table.features,
            process=process,
        )


@dataclass(frozen=True, kw_only=True)
class AutoregressionFit(Fit):
    """A fitted vector autoregression, the `process`, among the sites with these `features`.

    `spatial` is the fit that supplies the transform, the regression and the site means. It also
    kriges the completed anomalies to new places.
    """

    remembers_values = True

    spatial: AnomaliesFit
    features: SiteFeatures
    process: Autoregression

    def with_data(self, data: xr.Dataset) -> Self:
        spatial = self.spatial.with_data(data)
        return replace(self, observations=spatial.observations, spatial=spatial)

    def for_other_sites(self, data: xr.Dataset) -> Fit:
        spatial = self.spatial.for_other_sites(data)
        return replace(self, observations=spatial.observations, spatial=spatial)

    def spatial_covariances(self) -> list[SpatialCovariance]:
        return self.spatial.spatial_covariances()

    @cached_property
    def _columns(self) -> Integers:
        """For each site that has values, its index in the process; -1 if it has none."""
        return self.spatial.field.table.features.sites.among(self.features.sites)

    @cached_property
    def _record(self) -> Floats:
        """The anomalies of the process's sites at every step, NaN where they are unknown."""
        field, is_known = self.spatial.field, self._columns >= 0
        if not are_whole(field.table.steps):
            raise FitError(_OFF_THE_STEPS)
        anomalies = _anomalies(field)
        record = np.full((len(anomalies), len(self.features)), np.nan)
        record[:, self._columns[is_known]] = anomalies[:, is_known]
        return record

    @cached_property
    def _volatility(self) -> Volatility:
        return Volatility.of(self.process, Smoothed.evenly(self.process, self._record))

    @cached_property
    def _latest(self) -> dict[tuple[int, int], tuple[Floats, Floats]]:
        """The last result of `_completed`, as gaps and maps are predicted a few sites at a time."""
        return {}

    def _completed(self, before: int, after: int) -> tuple[Floats, Floats] | None:
        """The anomalies and their variances, with steps added at both ends; None if too many."""
        if (moments := self._latest.get((before, after))) is None:
            if (before + after) * len(self.features) > _MAX_ENTRIES:
                return None
            table = np.pad(self._record, ((before, after), (0, 0)), constant_values=np.nan)
            if entries_needed(np.isnan(table), self.process.order) > 2 * _MAX_ENTRIES:
                return None
            smoothed = Smoothed(self.process, table, self._volatility.weights(before, after))
            self._latest.clear()
            moments = self._latest[before, after] = smoothed.values, smoothed.variances
        return moments

    def _predict(self, targets: xr.Dataset, points: Points) -> Outcome:
        field, detrending = self.spatial.field, self.spatial.detrending
        cells = detrending.targets(targets, points)
        # These stand between the steps, very far from the record, and for a changed network.
        mean, variance = self.spatial.moments(cells)
        steps = cells.steps - field.table.steps[0]
        whole = np.flatnonzero(np.abs(steps - steps.round()) < 1e-6)
        if len(whole) and (self._columns >= 0).all():
            rows = steps[whole].round().astype(np.int64)
            before = max(-int(rows[0]), 0)
            completed = self._completed(before, max(int(rows[-1]) + 1 - len(self._record), 0))
            if completed is not None:
                anomalies, variances = (part[rows + before][:, self._columns] for part in completed)
                index = cells.features.sites.among(field.table.features.sites)
                at_new = field.spread(anomalies, variances, cells.features)
                mean[whole] = np.where(index < 0, at_new[0], (field.means + anomalies)[:, index])
                variance[whole] = np.where(index < 0, at_new[1], variances[:, index])
        mean, variance = cells.pick(mean) + cells.trend, cells.pick(variance)
        return back_transformed(mean, variance, detrending.transform), cells.problems


def _anomalies(field: AnomalyField) -> Floats:
    return _on_steps(field.table.values - field.means, field.table.steps)


def _on_steps(table: Floats, steps: Floats) -> Floats:
    """A table with a row for every step from its first to its last."""
    rows = np.round(steps - steps.min()).astype(np.int64)
    complete = np.full((rows.max() + 1, table.shape[1]), np.nan)
    complete[rows] = table
    return complete


def _parameter_rows(process: Autoregression, units: Units) -> Iterator[Parameter]:
    """A summary of the coefficients, which are too many to list."""
    for lag, matrix in enumerate(np.hsplit(process.coefficients, process.order), start=1):
        own, total = float(np.diag(matrix).mean()), float(matrix.sum(axis=1).mean())
        yield Parameter(f"own.{lag}", f"Mean effect of a site's own value, lag {lag}", own)
        yield Parameter(f"others.{lag}", f"Mean effect of the other sites, lag {lag}", total - own)
    variance = float(np.diag(process.innovation).mean())
    yield Parameter("innovation", "Mean variance of the innovations", variance, units.variance)
    yield Parameter("modulus", "Largest eigenvalue", largest_modulus(process.coefficients))
