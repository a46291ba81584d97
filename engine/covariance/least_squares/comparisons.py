"""Many variogram fits side by side: the four anisotropy estimates, and the table of shapes."""

from contextlib import suppress
from itertools import product

import numpy as np
import pandas as pd

from engine.covariance.empirical.anisotropy import linear_anisotropy
from engine.covariance.empirical.variogram import SampleVariogram
from engine.covariance.families.classical import Metric, Spatial
from engine.covariance.families.shapes import Component
from engine.covariance.least_squares.fit import ShapeChoice, fit_variogram
from engine.errors import KrigeboardError
from engine.numerics.arrays import Floats, Integers

_ABBREVIATIONS: dict[ShapeChoice, str] = {"exponential": "Exp", "spherical": "Sph"}
_MATERN = "Matérn 0.6"


def anisotropy_estimates(sample: SampleVariogram) -> dict[str, float | None]:
    """Estimate the space-time anisotropy by the four methods of gstat.

    The anisotropy κ is the distance that is equivalent to one time step.

    Parameters
    ----------
    sample : SampleVariogram
        The result of `sample_variogram`.

    Returns
    -------
    dict of str to float or None
        κ in km per step, or None where a method gives no answer:

        - `linear` rescales a line, fitted in space, to match the variogram in time.
        - `range` is the ratio of the ranges of exponential models in space and in time.
        - `variogram` rescales an exponential model, fitted in space, to match that in time.
        - `metric` is the parameter of the exponential metric model, fitted without weights.

    References
    ----------
    Gräler, B., Pebesma, E. and Heuvelink, G. (2016). Spatio-temporal interpolation using gstat.
    The R Journal 8(1), section 2.

    Examples
    --------
    >>> import engine
    >>> estimates = engine.anisotropy_estimates(engine.sample_variogram(engine.load("de-pm10")))
    >>> [round(estimates[method]) for method in ("linear", "range", "metric")]
    [117, 93, 187]
    """
    estimates = dict.fromkeys(("linear", "range", "variogram", "metric"), None) | {
        "linear": linear_anisotropy(sample)
    }
    with suppress(KrigeboardError):
        space = _spatial_exponential(sample)
        used = sample.pairs[1:, 0] > 0
        grid = sample.edges[-1] * np.logspace(-4, 2, 6_001)
        model = space.sill + space.nugget - space(grid[:, None] * sample.lag[1:, 0][used])
        best = int(np.argmin(np.sum((model - sample.gamma[1:, 0][used]) ** 2, axis=1)))
        # If γ in time lies above the sill in space, any large enough anisotropy fits as well.
        is_identified = best > 0 and grid[best] < 5 * space.range
        estimates["variogram"] = float(grid[best]) if is_identified else None
    space_range = _exponential_range(
        sample.distance[0, 1:], sample.gamma[0, 1:], sample.pairs[0, 1:], sample.edges[1] / 4
    )
    time_range = _exponential_range(sample.lag[1:, 0], sample.gamma[1:, 0], sample.pairs[1:, 0], 0)
    estimates["range"] = space_range / time_range if space_range and time_range else None
    with suppress(KrigeboardError):
        metric = fit_variogram(sample, "metric", joint="exponential", weights=6).covariance
        assert isinstance(metric, Metric)
        estimates["metric"] = metric.anisotropy
    return estimates


def _spatial_exponential(sample: SampleVariogram) -> Component:
    covariance = fit_variogram(sample, "spatial", space="exponential").covariance
    assert isinstance(covariance, Spatial)
    return covariance.space


def _exponential_range(x: Floats, gamma: Floats, pairs: Integers, min_x: float) -> float | None:
    """Fit γ = a + b (1 − exp(−x / r)) with the weights pairs / x², and return r.

    As in gstat, a may be negative. The result is None if r lies at an end of the searched grid.
    """
    used = pairs > 0
    x, gamma, root_weight = x[used], gamma[used], np.sqrt(pairs[used]) / np.maximum(x[used], min_x)
    if len(x) < 3:
        return None
    ranges = x.max() * np.logspace(-2, 1.5, 7_001)
    shapes = -np.expm1(-x / ranges[:, None])
    a, b = (
        root_weight * (v - np.average(v, -1, root_weight**2, keepdims=True))
        for v in (shapes, gamma)
    )
    best = int(np.argmax(a @ b / np.maximum(np.linalg.norm(a, axis=1), 1e-300)))
    return float(ranges[best]) if 0 < best < len(ranges) - 1 else None


def shape_table(sample: SampleVariogram, weights: int = 7) -> pd.DataFrame:
    """Tabulate the weighted MSE of five covariance families with each combination of shapes.

    Parameters
    ----------
    sample : SampleVariogram
        The result of `sample_variogram`.
    weights : int, default 7
        The weighting scheme, by its number in gstat; see `weighted_mse`.

    Returns
    -------
    pandas.DataFrame
        The rows are indexed by `family` and by the `joint` shape of the two sum-metric families.
        The columns `Exp+Exp`, `Exp+Sph`, `Sph+Exp` and `Sph+Sph` name the exponential or spherical
        shapes in space and in time. The metric family has one shape, and is also fitted as
        `Matérn 0.6`. An entry is NaN if its combination does not exist, or is not valid or cannot
        be fitted for these data.

    References
    ----------
    Gräler, B., Pebesma, E. and Heuvelink, G. (2016). Spatio-temporal interpolation using gstat.
    The R Journal 8(1), table 2.

    Examples
    --------
    >>> import engine
    >>> data = engine.load("de-pm10")
    >>> table = engine.shape_table(engine.sample_variogram(data, width=80, max_lag=4))
    >>> table.shape, table.loc[("separable", "")].idxmin()
    ((7, 5), 'Exp+Sph')
    """
    columns = {
        f"{_ABBREVIATIONS[a]}+{_ABBREVIATIONS[b]}": (a, b)
        for a, b in product(_ABBREVIATIONS, repeat=2)
    }
    rows: list[tuple[str, ShapeChoice]] = [
        (family, "auto") for family in ("separable", "product-sum", "metric")
    ]
    rows += product(("sum-metric", "simple-sum-metric"), _ABBREVIATIONS)
    index = pd.MultiIndex.from_tuples(
        [(f, _ABBREVIATIONS.get(joint, "")) for f, joint in rows], names=["family", "joint"]
    )
    table = pd.DataFrame(np.nan, index, [*columns, _MATERN])
    for (row, (family, joint)), (column, (space, time)) in product(
        enumerate(rows), enumerate(columns.values())
    ):
        if family != "metric" or space == time:
            shape = space if family == "metric" else joint
            with suppress(KrigeboardError):
                fit = fit_variogram(
                    sample, family, space=space, time=time, joint=shape, weights=weights
                )
                table.iloc[row, column] = fit.weighted_mse
    with suppress(KrigeboardError):
        fit = fit_variogram(
            sample, "metric", joint="matern", weights=weights, fixed={"joint.smoothness": 0.6}
        )
        table.iloc[2, -1] = fit.weighted_mse
    return table
