"""Any covariance as a vector of numbers with bounds, so that one search serves every family."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from engine.covariance.families.classical import Covariance, Separable, SimpleSumMetric
from engine.covariance.families.shapes import MAX_SMOOTHNESS, Component
from engine.data.steps import Step
from engine.data.units import Units, format_number
from engine.errors import InputError, listing
from engine.numerics.arrays import Flags, Floats
from engine.settings import Settings

Record = TypeVar("Record", bound=Settings)
Bounds = Mapping[str, tuple[float, float]]
# The least nugget, as a share of the largest semivariance. It keeps kriging systems solvable
# where sites coincide or the shape is very smooth, and is too small to alter a fit.
LEAST_NUGGET = 1e-6
_STEP = 1e-5


def numbers_of(covariance: Covariance) -> dict[str, float]:
    """The parameters that can vary, by their names in the parameter table."""
    implied = {
        Separable: ("space.sill", "time.sill"),
        SimpleSumMetric: ("space.nugget", "time.nugget"),
    }
    found = _numbers(covariance, "")
    return {
        name: value
        for name, value in found.items()
        if name not in implied.get(type(covariance), ())
    }


def _numbers(record: Settings, prefix: str) -> dict[str, float]:
    found = {}
    for name, value in record:
        if isinstance(value, float):
            found[prefix + name] = value
        elif isinstance(value, Settings):
            found |= _numbers(value, f"{prefix}{name}.")
        elif isinstance(value, tuple):
            for number, structure in enumerate(value, start=2):
                found |= _numbers(structure, f"{prefix}{number}.")
    return found


def with_numbers(covariance: Covariance, numbers: Mapping[str, float]) -> Covariance:
    """A copy with other values, unchecked: see :func:`checked`."""
    changed = _with_numbers(covariance, numbers, "")
    if isinstance(changed, Separable):
        return changed.model_copy(
            update={"space": _as_shares(changed.space), "time": _as_shares(changed.time)}
        )
    return changed


def checked(covariance: Covariance) -> Covariance:
    """The same covariance, if its values are allowed."""
    return type(covariance).from_settings(covariance.model_dump())


def _with_numbers(record: Record, numbers: Mapping[str, float], prefix: str) -> Record:
    changes: dict[str, Any] = {}
    for name, value in record.__dict__.items():
        if prefix + name in numbers:
            changes[name] = numbers[prefix + name]
        elif isinstance(value, Settings):
            changes[name] = _with_numbers(value, numbers, f"{prefix}{name}.")
        elif isinstance(value, tuple) and value:
            changes[name] = tuple(
                _with_numbers(s, numbers, f"{prefix}{n}.") for n, s in enumerate(value, 2)
            )
    return record.model_copy(update=changes)


def _as_shares(part: Component) -> Component:
    """The first structure takes what the others and the nugget leave of 1."""
    total = max(sum(structure.sill for structure in part.nested), 1e-300)
    scale = min(1.0, max(1 - part.nugget, 0) / total)
    nested = tuple(s.model_copy(update={"sill": s.sill * scale}) for s in part.nested)
    return part.model_copy(
        update={"sill": max(1 - part.nugget - total * scale, 0.0), "nested": nested}
    )


@dataclass(frozen=True)
class Scales:
    """The sizes that bounds follow from: a variance, and spans of distance, lag and altitude."""

    variance: float
    near: float
    far: float
    late: float
    dimensions: int
    height: float = 1.0

    def limits(self, covariance: Covariance, name: str) -> tuple[float, float, float | None]:
        """A parameter's bounds; and what is added before its logarithm is searched, if that is."""
        part, kind = name.partition(".")[0], name.rpartition(".")[2]
        most_interaction = 2 / self.dimensions if covariance.family == "gneiting" else 1
        if kind in ("sill", "nugget"):
            is_share = isinstance(covariance, Separable) and name != "sill"
            scale = 1 if is_share else self.variance
            least = LEAST_NUGGET * scale * (kind == "nugget" or name == "sill")
            return least, 1 if is_share else 1e3 * scale, 0.02 * scale
        if kind == "smoothness":
            return 0.1, MAX_SMOOTHNESS[getattr(covariance, part).shape], 0
        if kind == "time_scale" or (kind, part) == ("range", "time"):
            return 0.01, 1e3 * self.late, 0
        return {
            "range": (self.near / 50, 100 * self.far, 0),
            "space_scale": (self.near / 50, 100 * self.far, 0),
            "anisotropy": (self.near / self.late / 1e3, 1e3 * self.far, 0),
            "k": (1e-6 / self.variance, 1e12 / self.variance, 0),
            "space_power": (0.1, 2, None),
            "time_power": (0.1, 2, None),
            "interaction": (0, most_interaction, None),
            "decay": (0.02, 50, 0),
            "ratio": (1 / 20, 20, 0),
            "angle": (-360, 360, None),
            "velocity_east": (-10 * self.far, 10 * self.far, None),
            "velocity_north": (-10 * self.far, 10 * self.far, None),
            "drifting_share": (0, 1, 0.05),
            "altitude_scale": (0, 100 * self.far / self.height, 0.1 * self.far / self.height),
        }[kind]


class Vector:
    """The free parameters of a covariance, as coordinates x in which steps of 1 are large."""

    def __init__(
        self, template: Covariance, scales: Scales, fixed: Mapping[str, float], bounds: Bounds
    ) -> None:
        numbers, self._given = numbers_of(template), (scales, fixed, bounds)
        if unknown := [name for name in (*fixed, *bounds) if name not in numbers]:
            raise InputError(
                f"There is no parameter {listing(unknown)} to fix or bound among "
                f"{listing(numbers, 30)}."
            )
        ends = [{name: pair[side] for name, pair in bounds.items()} for side in (0, 1)]
        for values in filter(None, [dict(fixed), *ends]):
            checked(with_numbers(template, values)).check_valid(scales.dimensions)
        if crossed := [name for name, (low, high) in bounds.items() if not low < high]:
            raise InputError(
                f"The lower bound of {listing(crossed)} must be below its upper bound."
            )
        self.template, self.names = (
            with_numbers(template, fixed),
            [n for n in numbers if n not in fixed],
        )
        limits = [scales.limits(template, name) for name in self.names]
        self._is_log = np.array([offset is not None for _, _, offset in limits], bool)
        self._offset = np.array([offset or 0 for _, _, offset in limits], float)
        self._unit = np.array(
            [
                high / 50 if "velocity" in n else 60 if "angle" in n else 1
                for n, (_, high, _) in zip(self.names, limits, strict=True)
            ],
            float,
        )
        self._ends = (
            np.array(
                [bounds.get(n, limit[:2]) for n, limit in zip(self.names, limits, strict=True)],
                float,
            )
            .reshape(-1, 2)
            .T
        )
        self._fixed, self._floors = dict(fixed), self._share_floors(fixed)
        for floors in self._floors:
            if (room := 1 - sum(floors.values())) < -1e-12:
                raise InputError(
                    f"In a separable model {listing(floors)} are shares, whose fixed values and "
                    "lower bounds cannot add up to more than 1."
                )
            for at, name in enumerate(self.names):
                if name in floors and room > 1e-12:
                    self._ends[1, at] = min(self._ends[1, at], floors[name] + room)
        self.lower, self.upper = map(self._to_x, self._ends)

    def holding(self, covariance: Covariance, names: set[str]) -> "Vector":
        """The same, with some more parameters fixed as `covariance` has them."""
        scales, fixed, bounds = self._given
        held = {name: value for name, value in numbers_of(covariance).items() if name in names}
        return Vector(self.template, scales, {**held, **fixed}, bounds)

    def of(self, covariance: Covariance) -> Floats:
        """The x of a covariance of the same form, moved within the bounds."""
        numbers = numbers_of(covariance)
        return self._to_x(np.clip([numbers[name] for name in self.names], *self._ends))

    def values(self, x: Floats) -> Floats:
        """The parameters themselves."""
        return np.where(self._is_log, np.exp(x * self._is_log) - self._offset, x * self._unit)

    def slopes(self, x: Floats) -> Floats:
        """The derivative of each parameter by its x."""
        return np.where(self._is_log, self.values(x) + self._offset, self._unit)

    def covariance(self, x: Floats) -> Covariance:
        """The covariance at x, unchecked."""
        return with_numbers(self.template, self._numbers(self.values(x)))

    def final(self, x: Floats) -> Covariance:
        """The covariance at x, with values at a bound exactly on it."""
        return checked(with_numbers(self.template, self._fixed | self.snapped(x)))

    def snapped(self, x: Floats) -> dict[str, float]:
        """The parameters by name, with those at a bound exactly on it."""
        sides = [x <= self.lower + 1e-8, x >= self.upper - 1e-8]
        numbers = self._numbers(np.select(sides, self._ends, self.values(x)))
        return {name: numbers[name] for name in self.names}

    def jacobian(self, x: Floats, evaluate: Callable[[Covariance], Floats]) -> Floats:
        """The derivatives of a function of the covariance, with a row for each of x."""
        return np.array(
            [
                evaluate(self.covariance(x + step)) - evaluate(self.covariance(x - step))
                for step in _STEP * np.eye(len(x))
            ]
        ) / (2 * _STEP)

    def at_bound(self, x: Floats) -> Flags:
        """Which parameters sit on a bound."""
        return np.asarray(np.minimum(x - self.lower, self.upper - x) < 1e-4)

    def label(self, name: str) -> str:
        """A parameter as a sentence names it."""
        rows = self.template.parameters(Units("", "", Step(1, "step")))
        return next(row.label for row in rows if row.name == name).lower()

    def bound_notes(self, x: Floats) -> list[str]:
        """A sentence on the parameters that sit on a bound."""
        found = [
            f"{self.label(name)} = {format_number(value, 3)}"
            for (name, value), is_at in zip(self.snapped(x).items(), self.at_bound(x), strict=True)
            if is_at
        ]
        return [f"At a bound: {', '.join(found)}."] * bool(found)

    def _share_floors(self, fixed: Mapping[str, float]) -> list[dict[str, float]]:
        """For each nested component of a separable model, the least value of each share."""
        least = dict(zip(self.names, self._ends[0].tolist(), strict=True)) | dict(fixed)
        return [
            {
                n: v
                for n, v in least.items()
                if n.startswith(part) and n.endswith(("sill", "nugget"))
            }
            for part in ("space", "time")
            if isinstance(self.template, Separable) and f"{part}.2.sill" in least
        ]

    def _numbers(self, values: Floats) -> dict[str, float]:
        """All parameters. Nested shares shrink to fit into 1, but not below their floors."""
        numbers = self._fixed | dict(zip(self.names, values.tolist(), strict=True))
        for floors in self._floors:
            spare = {n: max(numbers[n] - low, 0) for n, low in floors.items() if n.endswith("sill")}
            excess, total = sum(numbers[name] for name in floors) - 1, sum(spare.values())
            if excess > 0:
                taken = min(excess, total)
                for name, amount in spare.items():
                    numbers[name] -= amount * (taken / (total or 1))
                (nugget,) = floors.keys() - spare
                numbers[nugget] = max(numbers[nugget] - (excess - taken), floors[nugget])
        return numbers

    def _to_x(self, values: Floats) -> Floats:
        return np.where(
            self._is_log,
            np.log(np.where(self._is_log, values + self._offset, 1)),
            values / self._unit,
        )
