"""Transforms that make skewed values more nearly normal."""

from typing import Literal, cast

import numpy as np
from scipy.special import boxcox

from engine.errors import InputError, counted
from engine.numerics.arrays import Flags, Floats
from engine.settings import Settings

_NAMES = {"log": "logarithm", "sqrt": "square root", "box-cox": "Box-Cox transform"}
_MAX_FITTED_VALUES = 50_000


class Transform(Settings):
    """A transform that makes skewed values more nearly normal.

    Parameters
    ----------
    kind : {"none", "log", "sqrt", "box-cox"}, default "none"
        The function that is applied after the shift.
    shift : float, default 0
        A constant, in the data's unit, that is added to every value first.
    power : float, optional
        The power of the Box-Cox transform. By default it is estimated from the values.

    Notes
    -----
    With z = value + `shift` and λ = `power`:

        none       z
        log        ln z             for z > 0
        sqrt       √z               for z ≥ 0
        box-cox    (z^λ − 1) / λ    for z > 0, and ln z if λ = 0

    Examples
    --------
    >>> import engine
    >>> import numpy as np
    >>> transform = engine.Transform(kind="sqrt", shift=1)
    >>> transform.apply(np.array([3.0, 8.0]))
    array([2., 3.])
    >>> transform.undo(np.array([2.0, 3.0]))
    array([3., 8.])
    """

    kind: Literal["none", "log", "sqrt", "box-cox"] = "none"
    shift: float = 0.0
    power: float | None = None

    def fit(self, values: Floats) -> "Transform":
        """Estimate the Box-Cox power by maximum likelihood, between -3 and 3.

        Parameters
        ----------
        values : numpy.ndarray
            Values on the data's scale. NaN is ignored. Of more than 50,000 values, evenly spaced
            order statistics are used.

        Returns
        -------
        Transform
            A copy with `power` set; or the transform itself, if it has no power to estimate.
        """
        if self.kind != "box-cox" or self.power is not None:
            return self
        from scipy.optimize import minimize_scalar

        logs = np.sort(np.log(self._shifted(values[~np.isnan(values)])))
        stride = -(-len(logs) // _MAX_FITTED_VALUES)
        logs = logs[stride // 2 :: stride]
        if np.ptp(logs) == 0:
            return self.replace(power=1.0)
        # Divided by their geometric mean, the values have a Jacobian of 1 for every power.
        scaled = np.exp(logs - logs.mean())
        best = minimize_scalar(lambda p: np.log(np.var(boxcox(scaled, p))), bounds=(-3, 3))
        return self.replace(power=float(best.x))

    def apply(self, values: Floats) -> Floats:
        """Transform values. A Box-Cox power that is not set is estimated from them.

        Parameters
        ----------
        values : numpy.ndarray
            Values on the data's scale.

        Returns
        -------
        numpy.ndarray
            The transformed values, in the same shape. NaN stays NaN.

        Raises
        ------
        InputError
            If a shifted value lies outside the transform's domain. The message suggests a shift.
        """
        shifted = self._shifted(values)
        if self.kind == "box-cox":
            power = self.fit(values).power
            assert power is not None
            return cast(Floats, boxcox(shifted, power))
        if self.kind == "none":
            return shifted
        return np.log(shifted) if self.kind == "log" else np.sqrt(shifted)

    def undo(self, values: Floats) -> Floats:
        """Transform values back to the data's scale.

        Parameters
        ----------
        values : numpy.ndarray
            Values on the transformed scale.

        Returns
        -------
        numpy.ndarray
            The values on the data's scale. Anything below the transform's range gives the lowest
            possible value, −`shift`.

        Raises
        ------
        InputError
            If a Box-Cox transform has no power yet.
        """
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
        """Suggest a round shift under which all values can be transformed.

        For "sqrt" it lifts the lowest value to 0 or a little above. Otherwise it lifts the lowest
        value to a tenth of its distance from the median, or a little more.

        Parameters
        ----------
        values : numpy.ndarray
            Values on the data's scale.

        Returns
        -------
        float or None
            The shift in the data's unit, or None if the present shift is enough.
        """
        if not self._outside_domain(values + self.shift).any():
            return None
        low = np.nanmin(values)
        margin = (np.nanmedian(values) - low or np.nanmax(values) - low or 10) / 10
        precision = 10 ** np.floor(np.log10(margin))
        new_low = 0.0 if self.kind == "sqrt" else margin
        return float(f"{np.ceil((new_low - low) / precision) * precision:.12g}")

    def _outside_domain(self, shifted: Floats) -> Flags:
        return (shifted < 0 if self.kind == "sqrt" else shifted <= 0) & (self.kind != "none")

    def _shifted(self, values: Floats) -> Floats:
        shifted = values + self.shift
        if count := int(self._outside_domain(shifted).sum()):
            kinds = "negative numbers" if self.kind == "sqrt" else "zero or negative numbers"
            raise InputError(
                f"There is no {_NAMES[self.kind]} of {kinds}, which rules out "
                f"{counted(count, 'value')}, down to {np.nanmin(values):g}. Add a shift, such as "
                f"{self.shift_needed(values):g}, to every value first."
            )
        return shifted
