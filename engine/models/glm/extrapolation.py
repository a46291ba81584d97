"""What becomes of a spline of time beyond the record, where no data hold it.

The spline stands for a stationary process with the covariance sill · exp(−u / range). So u steps
beyond the record, with ρ = exp(−u / range), it has faded to ρ times its last departure from its
mean, and has gained the variance sill · (1 − ρ²).
"""

from dataclasses import dataclass

import numpy as np

from engine.models.glm.solver import PirlsSolution, Response, working_response
from engine.numerics.arrays import Floats
from engine.trend.design import Design
from engine.trend.red_noise import RedNoiseRegression
from engine.trend.terms import Spline


@dataclass(frozen=True)
class SplineExtrapolation:
    """The spline's `columns` in the design, the record's `ends` in steps, and the covariance."""

    columns: list[int]
    ends: tuple[float, float]
    range: float
    sill: float

    @classmethod
    def of(
        cls, design: Design, steps: Floats, x: Floats, response: Response, solution: PirlsSolution
    ) -> "SplineExtrapolation | None":
        """Estimate the covariance, or return None if the design has no spline of time.

        The spline alone is too smooth to show how fast the process changes, so each time's mean
        residual is added to it. Their share of the sill is left out: the dispersion holds it.
        """
        splines = [isinstance(term, Spline) and term.of == "time" for term in design.terms]
        columns = [at for at, column in enumerate(design.columns, start=1) if splines[column.term]]
        times, time = np.unique(steps, return_inverse=True)
        if not columns or len(times) < 4:
            return None
        linear = x @ solution.coefficients
        weights, working = working_response(solution.family, linear + response.offset, response)
        totals = np.maximum(np.bincount(time, weights), 1e-12 * weights.mean())
        curve, rest = (
            np.bincount(time, weights * part) / totals
            for part in (x[:, columns] @ solution.coefficients[columns], working - linear)
        )
        regression = RedNoiseRegression.of(times, curve + rest, totals, np.ones((len(times), 1)))
        range_, sill = regression.red_noise([0])
        in_curve, in_rest = (np.average(part**2, weights=totals) for part in (curve, rest))
        share = in_curve / (in_curve + in_rest or 1)
        return cls(columns, (times[0], times[-1]), range_, float(sill * share))

    def fade(self, x: Floats, steps: Floats) -> Floats:
        """Fade the spline's centred columns of `x` in place, and return the added variances."""
        correlation = np.exp(-np.abs(steps - np.clip(steps, *self.ends)) / self.range)
        x[:, self.columns] *= correlation[:, None]
        return np.asarray(self.sill * (1 - correlation**2))
