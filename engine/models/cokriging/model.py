"""The preset `cokriging`: its settings, and how it is fitted."""

from collections.abc import Iterator
from typing import Literal, Self

import numpy as np
import xarray as xr
from pydantic import Field, model_validator

from engine.data.dataset import is_survey
from engine.data.points import Observations
from engine.data.secondary.variables import SeriesTable, default_secondary
from engine.data.transforms import Transform
from engine.data.units import Units
from engine.errors import FitError, InputError, counted, listing
from engine.folds.scheme import Scheme
from engine.models.cokriging.coregionalisation import Coregionalisation, CoStructure
from engine.models.cokriging.estimation import MIN_TIMES, LmcEstimator, estimate_persistence
from engine.models.cokriging.field import Levels, RecordField, SurveyField
from engine.models.cokriging.fit import CokrigingFit, factorising, transformed
from engine.models.cokriging.reporting import parameter_rows, variable_units
from engine.models.contract import Model
from engine.models.memory import linear_bytes, matrix_bytes
from engine.models.refinements import Refinement, SearchSpace
from engine.models.scaling import TransformSettings, power_rows
from engine.numerics.arrays import Floats
from engine.settings import CovariateNames

_MAX_SECONDARY, _MAX_SERIES = 5, 4_000
# The limit on the gaps of all rows times the number of series, which is what a fit holds.
_MAX_GAP_ENTRIES = 6e7
# A secondary variable with more negative values than this share is not transformed.
_MAX_NEGATIVE_SHARE = 0.05
_ALONE = "No secondary variable is used, so this is kriging of one variable."


class Cokriging(TransformSettings, Model):
    """Ordinary cokriging under a linear model of coregionalisation.

    `structures` and `persistence` give the parameters, which are otherwise estimated.
    """

    preset = "cokriging"
    title = "Cokriging"
    description = "Kriging that also uses other variables, measured at sites of their own."
    plain_words = (
        "Kriging with related measurements",
        "a weighted mean of nearby measurements, corrected by related ones that are made at more "
        "places or times",
    )
    survey_words = (
        description,
        "a weighted mean of nearby samples, corrected by related measurements",
    )
    complexity = 7
    search_family = "cokriging"

    secondary: CovariateNames | None = Field(
        default=None,
        max_length=_MAX_SECONDARY,
        title="Secondary variables",
        description="They are not needed on the map. Automatic: the best correlated, up to two.",
    )
    shape: Literal["exponential", "spherical", "gaussian", "cubic"] = Field(
        default="exponential", title="Shape", description="Of the local structure."
    )
    regional: bool = Field(
        default=True,
        title="Regional structure",
        description="A second, smooth structure with a range of its own.",
    )
    persistence: float | None = Field(
        default=None,
        ge=0,
        le=0.9999,
        title="Correlation over one step",
        description="Automatic: estimated.",
        json_schema_extra={"needs_time": True},
    )
    structures: tuple[CoStructure, ...] = Field(default=(), max_length=12)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.secondary and len(set(self.secondary)) < len(self.secondary):
            raise ValueError("Each secondary variable may be named only once")
        if self.structures and self.secondary is None:
            raise ValueError("Given structures need the names of their secondary variables")
        count = 1 + len(self.secondary or ())
        if any(len(part.sills) != count for part in self.structures):
            raise ValueError(
                f"The sills of each structure need {counted(count, 'row')}: one for the data's "
                "own variable, then one for each secondary variable"
            )
        return self

    def secondary_variables(self, data: xr.Dataset) -> list[str]:
        return default_secondary(data) if self.secondary is None else list(self.secondary)

    def objection(self, data: xr.Dataset, scheme: Scheme) -> str | None:
        try:
            return _table_objection(SeriesTable.of(data, self.secondary_variables(data)), self)
        except InputError as error:
            return str(error)

    def refinements(self, space: SearchSpace) -> Iterator[list[Refinement]]:
        yield list(space.transforms)

    def memory_needed(self, data: xr.Dataset, workers: int = 1) -> float:
        table = SeriesTable.of(data, self.secondary_variables(data))
        series = min(table.values.shape[1], _MAX_SERIES)
        gaps = min(float(np.sum(~table.observed)) * series, _MAX_GAP_ENTRIES)
        own = matrix_bytes(series, 11) + 16 * gaps + 100 * table.values.size
        return linear_bytes(data, workers) + own

    def fit(self, data: xr.Dataset) -> CokrigingFit:
        observations = Observations.of(data)
        table, notes = self._table(data)
        if objection := _table_objection(table, self):
            raise FitError(objection)
        transforms = [self.transform_for(observations.values)]
        for variable, name in enumerate(table.names[1:], start=1):
            transforms.append(self._transform_of(table.values[:, table.columns(variable)]))
            if transforms[-1].kind != self.transform:
                notes.append(f"{listing([name])} is often negative, so it is not transformed.")
        table = transformed(table, transforms)
        estimator = None if self.structures else LmcEstimator(self.shape, self.regional)
        with factorising():
            field, converged = (self._survey if is_survey(data) else self._record)(table, estimator)
        units = variable_units(data, table.names, transforms)
        if not converged:
            notes.append("The search for the covariances stopped before it had converged.")
        return CokrigingFit(
            observations=observations,
            parameters=(*parameter_rows(field, units, Units.of(data)), *power_rows(transforms[0])),
            converged=converged,
            notes=tuple(notes),
            field=field,
            transforms=tuple(transforms),
            units=tuple(units),
            estimator=estimator,
        )

    def _table(self, data: xr.Dataset) -> tuple[SeriesTable, list[str]]:
        """The variables that can be used, and notes on the choice."""
        table, notes = SeriesTable.of(data, names := self.secondary_variables(data)), []
        if not self.structures:
            values = [table.values[:, table.columns(v)] for v in range(len(table.names))]
            varies = [part.size and np.nanmax(part) > np.nanmin(part) for part in values]
            if not varies[0]:
                raise FitError("The values do not vary, so they have no covariance to estimate.")
            if idle := [name for name, flag in zip(names, varies[1:], strict=True) if not flag]:
                notes.append(f"Left out {listing(idle)}, with no values that vary.")
                table = SeriesTable.of(data, [name for name in names if name not in idle])
        if len(table.names) == 1:
            notes.append(_ALONE)
        elif self.secondary is None:
            notes.append(f"Chosen as secondary: {listing(table.names[1:])}.")
        return table, notes

    def _transform_of(self, table: Floats) -> Transform:
        """The same kind of transform for a secondary variable, with a shift if it needs one."""
        values = table[np.isfinite(table)]
        if not len(values):
            return Transform(kind=self.transform, power=1 if self.transform == "box-cox" else None)
        if np.mean(values < 0) > _MAX_NEGATIVE_SHARE:
            return Transform()
        shift = Transform(kind=self.transform).shift_needed(values) or 0.0
        return self.replace(shift=shift).transform_for(values)

    def _survey(
        self, table: SeriesTable, estimator: LmcEstimator | None
    ) -> tuple[SurveyField, bool]:
        given = Coregionalisation(self.structures), True
        model, converged = estimator.of_survey(table) if estimator else given
        return SurveyField(model, table), converged

    def _record(
        self, table: SeriesTable, estimator: LmcEstimator | None
    ) -> tuple[RecordField, bool]:
        changing, lasting = (
            (Coregionalisation([part for part in self.structures if part.lasting == flag]), True)
            for flag in (False, True)
        )
        model, converged = estimator.of_anomalies(table) if estimator else changing
        persistence = self.persistence
        if persistence is None:
            persistence = estimate_persistence(model, table)
        levels = Levels.of(model, persistence, table)
        of_levels, levels_converged = estimator.of_levels(levels) if estimator else lasting
        return RecordField(of_levels, levels), converged and levels_converged


def _table_objection(table: SeriesTable, model: Cokriging) -> str | None:
    times, count = table.values.shape
    if count > _MAX_SERIES or np.sum(~table.observed) * count > _MAX_GAP_ENTRIES:
        when = f" with {np.sum(~table.observed):,} gaps" if times > 1 else ""
        return (
            f"It relates all sites and variables to one another, and {count:,} series{when} are "
            "too many for that. Use a subset, or kriging with neighbours."
        )
    first = table.observed[:, table.columns(0)]
    if model.structures:
        if times > 1 and all(part.lasting for part in model.structures):
            return "Data at several times need a structure that is not lasting."
    elif times > 1 and first.sum() < MIN_TIMES * first.shape[1]:
        return f"It needs about {MIN_TIMES} values or more at each site. Use kriging."
    return None
