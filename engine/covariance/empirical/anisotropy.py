"""The space-time anisotropy: the distance in km that is equivalent to one time step."""

import numpy as np

from engine.covariance.empirical.variogram import SampleVariogram


def linear_anisotropy(sample: SampleVariogram) -> float | None:
    """Estimate the space-time anisotropy from the slopes of a sample variogram.

    Parameters
    ----------
    sample : SampleVariogram
        The result of `sample_variogram`.

    Returns
    -------
    float or None
        The anisotropy κ, in km per step. None if γ does not rise in both space and time, or if
        there are too few bins to tell.

    Notes
    -----
    A line a + b h is fitted to γ(h, 0). The estimate is the κ for which a + b κ u best predicts
    γ(0, u) by least squares:

        κ = Σ u (γ(0, u) − a) / (b Σ u²)

    This is the "linear" method of gstat. `anisotropy_estimates` gives the other three as well.

    References
    ----------
    Gräler, B., Pebesma, E. and Heuvelink, G. (2016). Spatio-temporal interpolation using gstat.
    The R Journal 8(1), section 2.

    Examples
    --------
    >>> import engine
    >>> sample = engine.sample_variogram(engine.load("de-pm10"))
    >>> round(engine.linear_anisotropy(sample), 1)
    117.3
    """
    in_space = sample.pairs[0, 1:] > 0
    in_time = sample.pairs[1:, 0] > 0
    if in_space.sum() < 2 or not in_time.any():
        return None
    slope, intercept = np.polyfit(
        sample.distance[0, 1:][in_space], sample.gamma[0, 1:][in_space], 1
    )
    lag = sample.lag[1:, 0][in_time]
    gamma = sample.gamma[1:, 0][in_time]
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
