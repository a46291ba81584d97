"""A covariance as a vector of bounded parameters, so that one optimiser serves every family."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from engine.covariance.families.classical import Covariance, Separable, SimpleSumMetric
from engine.covariance.families.shapes import MAX_SMOOTHNESS, Component
from engine.data.time.steps import Step
from engine.data.units import Units, format_number
from engine.errors import InputError, listing
from engine.numerics.arrays import Flags, Floats
from engine.settings import Settings

Record = TypeVar("Record", bound=Settings)
Bounds = Mapping[str, tuple[float, float]]
# The smallest nugget, as a share of the largest semivariance. It keeps kriging systems solvable
# where sites coincide or the shape is very smooth, and is too small to alter a fit.
MIN_NUGGET = 1e-6
_DIFFERENCE_STEP = 1e-5


def parameter_values(covariance: Covariance) -> dict[str, float]:
    """The parameters that can vary, by their names in the parameter table."""
    implied = {
        Separable: ("space.sill", "time.sill"),
        SimpleSumMetric: ("space.nugget", "time.nugget"),
    }
    values = _float_fields(covariance, "")
    return {
        name: value
        for name, value in values.items()
        if name not in implied.get(type(covariance), ())
    }


def _float_fields(record: Settings, prefix: str) -> dict[str, float]:
    """The floats in a record and its sub-records, by dotted name."""
    values = {}
    for name, value in record:
        if isinstance(value, float):
            values[prefix + name] = value
        elif isinstance(value, Settings):
            values |= _float_fields(value, f"{prefix}{name}.")
        elif isinstance(value, tuple):
            for number, structure in enumerate(value, start=2):
                values |= _float_fields(structure, f"{prefix}{number}.")
    return values


def with_parameters(covariance: Covariance, values: Mapping[str, float]) -> Covariance:
    """A copy with other parameter values, which are not validated: see `validated`."""
    changed = _replace_fields(covariance, values, "")
    if isinstance(changed, Separable):
        return changed.model_copy(
            update={"space": _as_shares(changed.space), "time": _as_shares(changed.time)}
        )
    return changed


def validated(covariance: Covariance) -> Covariance:
    """The same covariance. Raises `InputError` if a value is not allowed."""
    return type(covariance).from_settings(covariance.model_dump())


def _replace_fields(record: Record, values: Mapping[str, float], prefix: str) -> Record:
    changes: dict[str, Any] = {}
    for name, value in record.__dict__.items():
        if prefix + name in values:
            changes[name] = values[prefix + name]
        elif isinstance(value, Settings):
            changes[name] = _replace_fields(value, values, f"{prefix}{name}.")
        elif isinstance(value, tuple) and value:
            changes[name] = tuple(
                _replace_fields(s, values, f"{prefix}{n}.") for n, s in enumerate(value, 2)
            )
    return record.model_copy(update=changes)


def _as_shares(part: Component) -> Component:
    """Make the shares add up to 1: the first structure takes what the others leave."""
    total = max(sum(structure.sill for structure in part.nested), 1e-300)
    scale = min(1.0, max(1 - part.nugget, 0) / total)
    nested = tuple(s.model_copy(update={"sill": s.sill * scale}) for s in part.nested)
    return part.model_copy(
        update={"sill": max(1 - part.nugget - total * scale, 0.0), "nested": nested}
    )


@dataclass(frozen=True)
class DataScales:
    """The typical magnitudes of a data set, from which the default bounds follow.

    `variance` is the largest semivariance, `near` the end of the first distance bin and `far` the
    variogram's cutoff, in km. `max_lag` is in steps, and `altitude_sd` is the standard deviation of
    the sites' altitudes.
    """

    variance: float
    near: float
    far: float
    max_lag: float
    dimensions: int
    altitude_sd: float = 1.0

    def limits(self, covariance: Covariance, name: str) -> tuple[float, float, float | None]:
        """A parameter's lower bound, upper bound and offset.

        The optimiser works on log(value + offset), or on the value itself if the offset is None.
        """
        part, kind = name.partition(".")[0], name.rpartition(".")[2]
        near, far, altitude_sd = self.near, self.far, self.altitude_sd
        max_interaction = 2 / self.dimensions if covariance.family == "gneiting" else 1
        if kind in ("sill", "nugget"):
            is_share = isinstance(covariance, Separable) and name != "sill"
            scale = 1 if is_share else self.variance
            lower = MIN_NUGGET * scale if kind == "nugget" or name == "sill" else 0.0
            return lower, 1 if is_share else 1e3 * scale, 0.02 * scale
        if kind == "smoothness":
            return 0.1, MAX_SMOOTHNESS[getattr(covariance, part).shape], 0
        if kind == "time_scale" or (kind, part) == ("range", "time"):
            return 0.01, 1e3 * self.max_lag, 0
        return {
            "range": (near / 50, 100 * far, 0),
            "space_scale": (near / 50, 100 * far, 0),
            "anisotropy": (near / self.max_lag / 1e3, 1e3 * far, 0),
            "k": (1e-6 / self.variance, 1e12 / self.variance, 0),
            "space_power": (0.1, 2, None),
            "time_power": (0.1, 2, None),
            "interaction": (0, max_interaction, None),
            "decay": (0.02, 50, 0),
            "ratio": (1 / 20, 20, 0),
            "angle": (-360, 360, None),
            "velocity_east": (-10 * far, 10 * far, None),
            "velocity_north": (-10 * far, 10 * far, None),
            "drifting_share": (0, 1, 0.05),
            "altitude_scale": (0, 100 * far / altitude_sd, 0.1 * far / altitude_sd),
        }[kind]


class ParameterVector:
    """Maps the free parameters of a covariance to and from an optimiser's vector x.

    Each coordinate is log(value + offset) or value / unit, so that a step of 1 is large in any of
    them. `template` gives the family and the shapes, `names` lists the free parameters, and `lower`
    and `upper` are the bounds of x.
    """

    def __init__(
        self, template: Covariance, scales: DataScales, fixed: Mapping[str, float], bounds: Bounds
    ) -> None:
        _check_constraints(template, scales.dimensions, fixed, bounds)
        self._scales = scales
        self._fixed = dict(fixed)
        self._given_bounds = bounds
        self.template = with_parameters(template, fixed)
        self.names = [name for name in parameter_values(template) if name not in fixed]

        limits = {name: scales.limits(template, name) for name in self.names}
        self._is_log = np.array([offset is not None for _, _, offset in limits.values()], bool)
        self._offset = np.array([offset or 0 for _, _, offset in limits.values()], float)
        self._unit = np.array([_unit(name, limit[1]) for name, limit in limits.items()], float)
        # The lower and the upper bounds of the parameters themselves, as two rows.
        pairs = [bounds.get(name, limit[:2]) for name, limit in limits.items()]
        self._bounds = np.array(pairs, float).reshape(-1, 2).T

        self._floors = self._share_floors(fixed)
        for floors in self._floors:
            if (slack := 1 - sum(floors.values())) < -1e-12:
                raise InputError(
                    f"In a separable model {listing(floors)} are shares, whose fixed values and "
                    "lower bounds cannot add up to more than 1."
                )
            for index, name in enumerate(self.names):
                if name in floors and slack > 1e-12:
                    self._bounds[1, index] = min(self._bounds[1, index], floors[name] + slack)
        self.lower, self.upper = map(self._to_x, self._bounds)

    def with_fixed(self, covariance: Covariance, names: set[str]) -> "ParameterVector":
        """A vector in which the named parameters are also fixed, at the values of `covariance`."""
        held = {
            name: value for name, value in parameter_values(covariance).items() if name in names
        }
        return ParameterVector(self.template, self._scales, held | self._fixed, self._given_bounds)

    def of(self, covariance: Covariance) -> Floats:
        """The x of a covariance of the same form, clipped to the bounds."""
        values = parameter_values(covariance)
        return self._to_x(np.clip([values[name] for name in self.names], *self._bounds))

    def values(self, x: Floats) -> Floats:
        """The values of the free parameters at x."""
        return np.where(self._is_log, np.exp(x * self._is_log) - self._offset, x * self._unit)

    def derivatives(self, x: Floats) -> Floats:
        """The derivative of each parameter with respect to its coordinate of x."""
        return np.where(self._is_log, self.values(x) + self._offset, self._unit)

    def covariance(self, x: Floats) -> Covariance:
        """The covariance at x, without validation."""
        return with_parameters(self.template, self._all_values(self.values(x)))

    def final(self, x: Floats) -> Covariance:
        """The validated covariance at x. Values next to a bound are put exactly on it."""
        return validated(with_parameters(self.template, self._fixed | self.snapped(x)))

    def snapped(self, x: Floats) -> dict[str, float]:
        """The free parameters by name. Values next to a bound are put exactly on it."""
        sides = [x <= self.lower + 1e-8, x >= self.upper - 1e-8]
        values = self._all_values(np.select(sides, self._bounds, self.values(x)))
        return {name: values[name] for name in self.names}

    def jacobian(self, x: Floats, evaluate: Callable[[Covariance], Floats]) -> Floats:
        """Central differences of a function of the covariance, with a row per coordinate."""
        return np.array(
            [
                evaluate(self.covariance(x + step)) - evaluate(self.covariance(x - step))
                for step in _DIFFERENCE_STEP * np.eye(len(x))
            ]
        ) / (2 * _DIFFERENCE_STEP)

    def at_bound(self, x: Floats) -> Flags:
        """Which parameters sit on a bound."""
        return np.asarray(np.minimum(x - self.lower, self.upper - x) < 1e-4)

    def label(self, name: str) -> str:
        """A parameter's label in lower case, for use in a sentence."""
        rows = self.template.parameters(Units("", "", Step(1, "step")))
        return next(row.label for row in rows if row.name == name).lower()

    def bound_notes(self, x: Floats) -> list[str]:
        """A sentence on the parameters that sit on a bound."""
        at_bound = [
            f"{self.label(name)} = {format_number(value, 3)}"
            for (name, value), is_at in zip(self.snapped(x).items(), self.at_bound(x), strict=True)
            if is_at
        ]
        return [f"At a bound: {', '.join(at_bound)}."] if at_bound else []

    def _share_floors(self, fixed: Mapping[str, float]) -> list[dict[str, float]]:
        """For each nested component of a separable model, the least value of each share."""
        floors = dict(zip(self.names, self._bounds[0].tolist(), strict=True)) | dict(fixed)
        return [
            {
                n: v
                for n, v in floors.items()
                if n.startswith(part) and n.endswith(("sill", "nugget"))
            }
            for part in ("space", "time")
            if isinstance(self.template, Separable) and f"{part}.2.sill" in floors
        ]

    def _all_values(self, values: Floats) -> dict[str, float]:
        """Fixed and free parameters by name. Nested shares shrink to fit 1, above their floors."""
        by_name = self._fixed | dict(zip(self.names, values.tolist(), strict=True))
        for floors in self._floors:
            spare = {n: max(by_name[n] - low, 0) for n, low in floors.items() if n.endswith("sill")}
            excess = sum(by_name[name] for name in floors) - 1
            total = sum(spare.values())
            if excess > 0:
                taken = min(excess, total)
                for name, amount in spare.items():
                    by_name[name] -= amount * (taken / (total or 1))
                (nugget,) = floors.keys() - spare
                by_name[nugget] = max(by_name[nugget] - (excess - taken), floors[nugget])
        return by_name

    def _to_x(self, values: Floats) -> Floats:
        return np.where(
            self._is_log,
            np.log(np.where(self._is_log, values + self._offset, 1)),
            values / self._unit,
        )


def _check_constraints(
    template: Covariance, dimensions: int, fixed: Mapping[str, float], bounds: Bounds
) -> None:
    """Raise `InputError` for unknown names, values that are not allowed, or crossed bounds."""
    known = parameter_values(template)
    if unknown := [name for name in (*fixed, *bounds) if name not in known]:
        raise InputError(
            f"There is no parameter {listing(unknown)} to fix or bound among {listing(known, 30)}."
        )
    ends = [{name: pair[side] for name, pair in bounds.items()} for side in (0, 1)]
    for values in filter(None, [dict(fixed), *ends]):
        validated(with_parameters(template, values)).check_valid(dimensions)
    if crossed := [name for name, (low, high) in bounds.items() if not low < high]:
        raise InputError(f"The lower bound of {listing(crossed)} must be below its upper bound.")


def _unit(name: str, upper: float) -> float:
    """A large step in a parameter that is optimised on a linear scale."""
    if "velocity" in name:
        return upper / 50
    return 60 if "angle" in name else 1
