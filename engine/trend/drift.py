"""A warning for trends whose residuals drift in time, so that they forecast badly."""

import numpy as np

from engine.numerics.arrays import Floats
from engine.trend.design import Design

_SPELLS = 8
# The spells' means must explain this share of the residual variance, with this F statistic.
_MIN_SHARE, _MIN_F = 0.15, 4.0
_DRIFT = (
    "The values stay above or below this trend for long spells, so its forecasts may be far off, "
    "with intervals that are too narrow. To forecast, use gam or state-space."
)


def uses_time(design: Design) -> bool:
    """Whether the design has a column in time itself, which a forecast would extrapolate."""
    return any(name == "time" for c in design.columns for name, _ in design.terms[c.term].needs)


def drift_notes(steps: Floats, residuals: Floats) -> tuple[str, ...]:
    """A note if the residuals' mean differs much between equal spells of the record."""
    known = np.isfinite(residuals)
    (times, time), centred = np.unique(steps[known], return_inverse=True), residuals[known]
    if len(times) < 2 * _SPELLS or not np.ptp(centred):
        return ()
    centred, spell = centred - centred.mean(), time * _SPELLS // len(times)
    share = np.sum(np.bincount(spell, centred) ** 2 / np.bincount(spell)) / (centred @ centred)
    is_clear = share / (_SPELLS - 1) > _MIN_F * (1 - share) / (len(centred) - _SPELLS)
    return (_DRIFT,) if is_clear and share > _MIN_SHARE else ()
