"""How many km of distance part two values as much as one step of time does."""

import numpy as np

from engine.covariance.empirical.variogram import SampleVariogram


def linear_anisotropy(sample: SampleVariogram) -> float | None:
    """The linear estimate, in km per step, or None if γ does not rise in both space and time.

    A line a + b·h is fitted to γ at lag 0. The estimate is the κ for which a + b·κ·u best predicts
    γ at distance 0, which is κ = Σ u (γ - a) / (b Σ u²).
    """
    in_space, in_time = sample.pairs[0, 1:] > 0, sample.pairs[1:, 0] > 0
    if in_space.sum() < 2 or not in_time.any():
        return None
    slope, intercept = np.polyfit(
        sample.distance[0, 1:][in_space], sample.gamma[0, 1:][in_space], 1
    )
    lag, gamma = sample.lag[1:, 0][in_time], sample.gamma[1:, 0][in_time]
    rise = lag @ (gamma - intercept)
    return float(rise / (slope * lag @ lag)) if slope > 0 and rise > 0 else None


def working_anisotropy(sample: SampleVariogram) -> tuple[float, tuple[str, ...]]:
    """The linear estimate, or else one distance bin per step, with a note that says so."""
    if (estimate := linear_anisotropy(sample)) is not None:
        return estimate, ()
    width = float(sample.edges[1])
    return width, (
        "The variogram does not rise with both distance and time lag, so one time step is weighed "
        f"as one distance bin ({width:.3g} km).",
    )
