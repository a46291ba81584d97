"""Occurrence and amount: the chance that a value is above 0, and a gamma amount if it is."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr
from pydantic import Field

from engine.data.bounds import without_bounds
from engine.data.dataset import values_of, with_values
from engine.data.measurement_errors import error_column
from engine.data.points import Observations, Points
from engine.data.units import Parameter, Units
from engine.errors import FitError, counted
from engine.folds.scheme import Scheme
from engine.models.anomalies.model import Anomalies, AnomaliesFit, table_objection
from engine.models.contract import Fit, Model
from engine.models.distributions import Hurdle
from engine.models.memory import blend_bytes
from engine.models.occurrence.regression import (
    MIN_AMOUNTS,
    LinearPredictor,
    amount_coefficients,
    chances,
    shapes,
)
from engine.models.prediction import Outcome
from engine.models.refinements import Refinement, SearchSpace
from engine.numerics.arrays import Floats
from engine.parallel.threads import one_blas_thread
from engine.settings import CovariateNames

_MAX_LEARNED_VALUES = 50_000
# Added to a root amount, and to a mean amount, before its logarithm. Amounts are about 1.
_ROOT_SHIFT, _MIN_AMOUNT = 0.05, 1e-3


class OccurrenceAmount(Model):
    """A hurdle model, fed by kriging of the amounts' square root and of their occurrence."""

    preset = "occurrence-amount"
    title = "Occurrence and amount"
    description = "For rain and the like: the chance of any at all, and how much if there is some."
    plain_words = (
        "Chance and amount",
        "the chance of any at all, times the likely amount, both judged from the sites nearby",
    )
    complexity = 7
    python_seconds = 0.1
    needs_time = True
    search_family = "occurrence and amount"

    covariates: CovariateNames = Field(
        default=(),
        title="Covariates",
        description="These shape both the chance and the amount.",
    )

    def objection(self, data: xr.Dataset, scheme: Scheme) -> str | None:
        if reason := super().objection(data, scheme):
            return reason
        if scheme.name in ("times", "forecast"):
            return "It uses only values of the same time, and this scheme leaves none."
        values = values_of(data)
        if negative := int(np.sum(values < 0)):
            return f"It is for amounts, and the data have {counted(negative, 'negative value')}."
        if np.sum(values > 0) < MIN_AMOUNTS:
            return f"It needs {MIN_AMOUNTS} values or more above 0."
        return table_objection(data)

    def refinements(self, space: SearchSpace) -> Iterator[list[Refinement]]:
        for name in space.covariates_to_add(self.covariates):
            yield [Refinement(name, {"covariates": (name,)}, is_shared=True)]

    def memory_needed(self, data: xr.Dataset, workers: int = 1) -> float:
        return blend_bytes(data, workers, [Anomalies().memory_needed(data, workers)] * 2)

    def fit(self, data: xr.Dataset) -> "OccurrenceAmountFit":
        if objection := self.objection(data, Scheme(name="gaps")):
            raise FitError(objection)
        observations = Observations.of(data)
        unit = float(observations.values[observations.values > 0].mean())
        values, kriging = observations.values / unit, Anomalies(covariates=self.covariates)
        root = kriging.fit(_roots(data, unit))
        has_zeros = bool(np.any(values == 0))
        occurrence = kriging.fit(_indicators(data)) if has_zeros else None
        mean, variance = root.sites_left_out(data)
        indicator = occurrence.sites_left_out(data)[0] if occurrence else np.ones(len(values))
        kept = np.sort(np.random.default_rng(0).permutation(len(values))[:_MAX_LEARNED_VALUES])
        with one_blas_thread():
            kriged = _Kriged(mean[kept], variance[kept], indicator[kept])
            regressions = HurdleRegressions.learn(kriged, values[kept])
        share, units = float(np.mean(values > 0)), Units.of(data)
        return OccurrenceAmountFit(
            observations=observations,
            parameters=(
                Parameter("occurrence", "Share of values above 0", share),
                Parameter("amount", "Mean of the values above 0", unit, units.value),
                *(row for row in root.parameters if row.name.endswith("range")),
            ),
            notes=root.notes + (() if has_zeros else ("No value is 0, so only amounts matter.",)),
            unit=unit,
            root=root,
            occurrence=occurrence,
            regressions=regressions,
        )


@dataclass(frozen=True)
class _Kriged:
    """The kriged square root s with its variance v, and the kriged indicator of occurrence."""

    root: Floats
    variance: Floats
    indicator: Floats

    @property
    def for_chance(self) -> Floats:
        s = np.maximum(self.root, 0)
        return np.column_stack([s, np.log(s + _ROOT_SHIFT), self.indicator, self._log_variance])

    @property
    def for_amount(self) -> Floats:
        s = np.maximum(self.root, 0)
        return np.column_stack([s**2, s, self.variance, np.ones(len(s))])

    def for_shape(self, amount: Floats) -> Floats:
        return np.column_stack([np.log(amount), self._log_variance])

    @property
    def _log_variance(self) -> Floats:
        return np.log(self.variance + 1e-12)


@dataclass(frozen=True)
class HurdleRegressions:
    """The three regressions on kriged values, for amounts whose mean is 1.

        logit(chance) = linear in s, log(s + 0.05), the indicator and log v
        mean amount   = a non-negative combination of s², s, v and 1
        log(shape)    = linear in the log of that mean and log v

    `usual` is the chance and the shape at a time without any value.
    """

    chance: LinearPredictor
    amount: Floats
    shape: LinearPredictor
    usual: tuple[float, float]

    @classmethod
    def learn(cls, kriged: _Kriged, values: Floats) -> "HurdleRegressions":
        """Fit them to predictions that were made without each value's own site."""
        wet = values > 0
        amount = amount_coefficients(kriged.for_amount[wet], values[wet])
        mean = np.maximum(kriged.for_amount @ amount, _MIN_AMOUNT)
        return cls(
            LinearPredictor.chance(kriged.for_chance, wet.astype(float)),
            amount,
            LinearPredictor.shape(kriged.for_shape(mean)[wet], values[wet] / mean[wet]),
            (float(wet.mean()), 1 / max(float(values[wet].var()), 1e-3)),
        )

    def parameters(self, kriged: _Kriged) -> Floats:
        """The chance, the mean amount and the shape, as three rows."""
        mean = np.maximum(kriged.for_amount @ self.amount, _MIN_AMOUNT)
        chance = chances(self.chance, kriged.for_chance)
        return np.array([chance, mean, shapes(self.shape, kriged.for_shape(mean))])


@dataclass(frozen=True, kw_only=True)
class OccurrenceAmountFit(Fit):
    """A fitted hurdle model.

    `root` kriges the square root of the values in the `unit` of the mean amount, and `occurrence`
    the indicator of a value above 0, if the data have zeros.
    """

    unit: float
    root: AnomaliesFit
    occurrence: AnomaliesFit | None
    regressions: HurdleRegressions

    def with_data(self, data: xr.Dataset) -> Self:
        return replace(
            super().with_data(data),
            root=self.root.with_data(_roots(data, self.unit)),
            occurrence=self.occurrence and self.occurrence.with_data(_indicators(data)),
        )

    def for_other_sites(self, data: xr.Dataset) -> Self:
        return replace(
            super().with_data(data),
            root=self.root.for_other_sites(_roots(data, self.unit)),
            occurrence=self.occurrence and self.occurrence.for_other_sites(_indicators(data)),
        )

    def _predict(self, targets: xr.Dataset, points: Points) -> Outcome:
        root, problems = self.root.at(targets, points)
        indicator = (
            self.occurrence.at(targets, points)[0].mean if self.occurrence else 1 + 0 * root.mean
        )
        parameters = self.regressions.parameters(_Kriged(root.mean, root.variance, indicator))
        is_empty = ~np.isin(points.step, self.root.field.table.steps) & np.isfinite(root.mean)
        chance, shape = self.regressions.usual
        parameters[:, is_empty] = [[chance], [1.0], [shape]]
        return Hurdle(parameters[0], self.unit * parameters[1], parameters[2]), problems


def _roots(data: xr.Dataset, unit: float) -> xr.Dataset:
    return _derived(data, np.sqrt(np.maximum(values_of(data), 0) / unit))


def _indicators(data: xr.Dataset) -> xr.Dataset:
    return _derived(data, np.sign(np.maximum(values_of(data), 0)))


def _derived(data: xr.Dataset, values: Floats) -> xr.Dataset:
    """A data set of other values, to which the bounds and the known errors do not apply."""
    derived = without_bounds(with_values(data, values))
    return derived.drop_vars([name] if (name := error_column(data)) else [])
