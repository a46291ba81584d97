"""Counting the predictions that are physically impossible, for a note."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from engine.data.bounds import UNBOUNDED, Bounds, plain_bounds
from engine.errors import counted
from engine.models.contract import Fit
from engine.models.distributions import Distribution, bounded

_TAIL = 0.025


@dataclass(frozen=True)
class OutOfBounds:
    """Of `total` predictions, how many `means` and 95% `intervals` pass the plain `bounds`."""

    bounds: Bounds
    total: int = 0
    means: int = 0
    intervals: int = 0

    @classmethod
    def of(cls, fit: Fit, data: xr.Dataset) -> "OutOfBounds":
        """An empty count; without bounds if the fit keeps to the plain ones anyway."""
        plain = plain_bounds(data)
        return cls(Bounds() if fit.bounds.intersection(plain) == fit.bounds else plain)

    def including(self, distribution: Distribution, kept: Bounds = UNBOUNDED) -> "OutOfBounds":
        """The count with some more predictions, which are yet to be censored at any `kept`."""
        if not self.bounds.is_bounded:
            return self
        distribution = bounded(distribution, kept)
        mean, (lower, upper) = distribution.mean, self.bounds
        passes = np.zeros(len(mean), bool)
        if np.isfinite(lower):
            passes |= distribution.below(np.full(len(mean), lower)) > _TAIL
        if np.isfinite(upper):
            passes |= distribution.cdf(np.full(len(mean), upper)) < 1 - _TAIL
        # A weighted mean of values on a bound may pass it by a rounding error.
        is_outside = ~np.isclose(np.clip(mean, lower, upper), mean, 1e-12, 0, equal_nan=True)
        return OutOfBounds(
            self.bounds,
            self.total + int(np.isfinite(mean).sum()),
            self.means + int(is_outside.sum()),
            self.intervals + int(passes.sum()),
        )

    def notes(self, noun: str) -> list[str]:
        """A note with the counts and the remedy, if there is anything to count."""
        if not (self.means or self.intervals):
            return []
        lower, upper = self.bounds
        where = f"outside {lower:g} to {upper:g}"
        if np.isinf(lower) or np.isinf(upper):
            where = f"below {lower:g}" if np.isinf(upper) else f"above {upper:g}"
        counts = []
        if self.means:
            counts.append(f"{self.means:,} {'lies' if self.means == 1 else 'lie'} {where}")
        if self.intervals:
            verb = "has" if self.intervals == 1 else "have"
            counts.append(f"{self.intervals:,} {verb} a 95% interval that reaches {where}")
        ends = " ".join(f"{end:g}" if np.isfinite(end) else "none" for end in self.bounds)
        return [
            f"Of {counted(self.total, noun)}, {' and '.join(counts)}, which seems "
            "impossible for this variable. To keep within the bounds, state them when you load "
            f"the data (--bounds {ends}), or use the model auto."
        ]
