"""The parameter table of a cokriging model."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
import xarray as xr

from engine.data.transforms import Transform
from engine.data.units import Parameter, Units
from engine.models.cokriging.coregionalisation import CoStructure
from engine.models.cokriging.field import RecordField, SurveyField
from engine.models.scaling import transformed_units
from engine.numerics.arrays import Floats

_TITLES = {"nugget": "nugget", "constant": "shared by all sites", "cauchy": "Cauchy"}


def variable_units(
    data: xr.Dataset, names: Sequence[str], transforms: Sequence[Transform]
) -> list[Units]:
    """The name and the unit of each variable, on the scale on which it is modelled."""
    first = Units.of(data)
    others = [
        replace(first, variable=name, value=data[name].attrs.get("units") or f"{name} units")
        for name in names[1:]
    ]
    return list(map(transformed_units, [first, *others], transforms))


def product_unit(first: Units, second: Units) -> str:
    """The unit of a cross-covariance."""
    return first.variance if first.value == second.value else f"{first.value} × {second.value}"


def parameter_rows(
    field: SurveyField | RecordField, units: Sequence[Units], own: Units
) -> Iterator[Parameter]:
    """The overall correlations, the means, and then each structure's range, sills and correlations.

    A cross sill is given as a correlation, Bᵢⱼ / √(Bᵢᵢ Bⱼⱼ).
    """
    total = np.sum([part.matrix for part in field.structures], axis=0)
    yield from _correlations("", "Correlation of", total, units)
    for variable, mean in zip(np.unique(field.table.series.variable), field.means, strict=True):
        name, unit = units[variable].variable, units[variable].value
        yield Parameter(f"mean.{variable + 1}", f"Mean of {name}", float(mean), unit)
    if isinstance(field, SurveyField):
        yield from _structure_rows("space", "", field.structures, units)
        return
    label = f"Correlation over {own.step}"
    yield Parameter("persistence", label, field.levels.persistence)
    yield from _structure_rows("means", "Site means, ", field.kriging.model.structures, units)
    yield from _structure_rows("anomalies", "Anomalies, ", field.levels.model.structures, units)


def _structure_rows(
    key: str, heading: str, structures: Sequence[CoStructure], units: Sequence[Units]
) -> Iterator[Parameter]:
    for number, part in enumerate(structures, start=1):
        prefix, title = f"{key}.{number}.", heading + _TITLES.get(part.shape, part.shape)
        title = title[0].upper() + title[1:]
        if part.range is not None:
            yield Parameter(f"{prefix}range", f"{title}: range", part.range, "km")
        for i, unit in enumerate(units):
            label = f"{title}: sill of {unit.variable}"
            yield Parameter(f"{prefix}sill.{i + 1}", label, part.sills[i][i], unit.variance)
        yield from _correlations(prefix, f"{title}: correlation of", part.matrix, units)


def _correlations(
    prefix: str, words: str, matrix: Floats, units: Sequence[Units]
) -> Iterator[Parameter]:
    for i, j in combinations(range(len(units)), 2):
        label = f"{words} {units[i].variable} and {units[j].variable}"
        value = float(matrix[i, j] / (np.sqrt(matrix[i, i] * matrix[j, j]) or 1))
        yield Parameter(f"{prefix}correlation.{i + 1}.{j + 1}", label, value)
