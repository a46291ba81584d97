"""Transforms that make skewed values more nearly normal."""

from typing import Literal

import numpy as np
from scipy.special import boxcox

from engine.errors import InputError, counted
from engine.numerics.arrays import Flags, Floats
from engine.settings import Settings

_NAMES = {"log": "logarithm", "sqrt": "square root", "box-cox": "Box-Cox transform"}
_MAX_VALUES = 50_000


class Transform(Settings):
    """A function of value + `shift`. Box-Cox is (zᵖ - 1) / p, with p the `power`.

    >>> Transform(kind="sqrt", shift=1).apply(np.array([3.0, 8.0]))
    array([2., 3.])
    """

    kind: Literal["none", "log", "sqrt", "box-cox"] = "none"
    shift: float = 0.0
    power: float | None = None

    def fit(self, values: Floats) -> "Transform":
        """The transform with its power, if that is open, by maximum likelihood from -3 to 3."""
        if self.kind != "box-cox" or self.power is not None:
            return self
        from scipy.optimize import minimize_scalar

        logs = np.sort(np.log(self._shifted(values[~np.isnan(values)])))
        stride = -(-len(logs) // _MAX_VALUES)
        logs = logs[stride // 2 :: stride]
        if np.ptp(logs) == 0:
            return self.replace(power=1.0)
        # Divided by their geometric mean, the values have a Jacobian of 1 for every power.
        scaled = np.exp(logs - logs.mean())
        best = minimize_scalar(lambda p: np.log(np.var(boxcox(scaled, p))), bounds=(-3, 3))
        return self.replace(power=float(best.x))

    def apply(self, values: Floats) -> Floats:
        """The transformed values. Gaps stay gaps."""
        shifted = self._shifted(values)
        if self.kind == "box-cox":
            return np.asarray(boxcox(shifted, self.fit(values).power))
        if self.kind == "none":
            return shifted
        return np.log(shifted) if self.kind == "log" else np.sqrt(shifted)

    def undo(self, values: Floats) -> Floats:
        """Back to the data's scale. Anything below the transform's range gives the least value."""
        if self.kind == "box-cox" and self.power is None:
            raise InputError("A Box-Cox transform without a power cannot be undone. Fit it first.")
        if self.kind == "sqrt":
            return np.asarray(np.maximum(values, 0) ** 2 - self.shift)
        if self.kind == "box-cox" and self.power:
            return np.asarray(
                np.maximum(1 + self.power * values, 0) ** (1 / self.power) - self.shift
            )
        return (values if self.kind == "none" else np.exp(values)) - self.shift

    def shift_needed(self, values: Floats) -> float | None:
        """A round shift under which all values can be transformed; None if they already can.

        It lifts the lowest value to a tenth of the median's distance from it, or a little more.
        """
        if not self._outside(values + self.shift).any():
            return None
        low = np.nanmin(values)
        margin = (np.nanmedian(values) - low or np.nanmax(values) - low or 10) / 10
        grain = 10 ** np.floor(np.log10(margin))
        return float(f"{np.ceil((margin * (self.kind != 'sqrt') - low) / grain) * grain:.12g}")

    def _outside(self, shifted: Floats) -> Flags:
        return (shifted < 0 if self.kind == "sqrt" else shifted <= 0) & (self.kind != "none")

    def _shifted(self, values: Floats) -> Floats:
        shifted = values + self.shift
        if count := int(self._outside(shifted).sum()):
            kinds = "negative numbers" if self.kind == "sqrt" else "zero or negative numbers"
            raise InputError(
                f"There is no {_NAMES[self.kind]} of {kinds}, which rules out "
                f"{counted(count, 'value')}, down to {np.nanmin(values):g}. Add a shift, such as "
                f"{self.shift_needed(values):g}, to every value first."
            )
        return shifted
