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

_SHORT: dict[ShapeChoice, str] = {"exponential": "Exp", "spherical": "Sph"}
_MATERN = "Matérn 0.6"


def anisotropy_estimates(sample: SampleVariogram) -> dict[str, float | None]:
    """How many km one step is like, in the four ways of gstat; None where one gives no answer.

    ``linear`` and ``variogram`` stretch a line or an exponential model, fitted in space, onto the
    variogram in time. ``range`` is the ratio of the ranges of exponential models in space and in
    time. ``metric`` is the parameter of the exponential metric model, fitted without weights.
    """
    found = dict.fromkeys(("linear", "range", "variogram", "metric"), None) | {
        "linear": linear_anisotropy(sample)
    }
    with suppress(KrigeboardError):
        space, used = _exponential(sample), sample.pairs[1:, 0] > 0
        speeds = sample.edges[-1] * np.logspace(-4, 2, 6_001)
        model = space.sill + space.nugget - space(speeds[:, None] * sample.lag[1:, 0][used])
        best = int(np.argmin(np.sum((model - sample.gamma[1:, 0][used]) ** 2, axis=1)))
        # If γ in time lies above the sill in space, any speed beyond some point fits as well.
        is_sharp = best > 0 and speeds[best] < 5 * space.range
        found["variogram"] = float(speeds[best]) if is_sharp else None
    in_space = _range(
        sample.distance[0, 1:], sample.gamma[0, 1:], sample.pairs[0, 1:], sample.edges[1] / 4
    )
    in_time = _range(sample.lag[1:, 0], sample.gamma[1:, 0], sample.pairs[1:, 0], 0)
    found["range"] = in_space / in_time if in_space and in_time else None
    with suppress(KrigeboardError):
        metric = fit_variogram(sample, "metric", joint="exponential", weights=6).covariance
        assert isinstance(metric, Metric)
        found["metric"] = metric.anisotropy
    return found


def _exponential(sample: SampleVariogram) -> Component:
    covariance = fit_variogram(sample, "spatial", space="exponential").covariance
    assert isinstance(covariance, Spatial)
    return covariance.space


def _range(x: Floats, gamma: Floats, pairs: Integers, least: float) -> float | None:
    """The r of a + b (1 - exp(-x / r)) with weights pairs / x². As in gstat, a may be below 0."""
    used = pairs > 0
    x, gamma, root = x[used], gamma[used], np.sqrt(pairs[used]) / np.maximum(x[used], least)
    if len(x) < 3:
        return None
    ranges = x.max() * np.logspace(-2, 1.5, 7_001)
    shapes = -np.expm1(-x / ranges[:, None])
    a, b = (root * (v - np.average(v, -1, root**2, keepdims=True)) for v in (shapes, gamma))
    best = int(np.argmax(a @ b / np.maximum(np.linalg.norm(a, axis=1), 1e-300)))
    return float(ranges[best]) if 0 < best < len(ranges) - 1 else None


def shape_table(sample: SampleVariogram, weights: int = 7) -> pd.DataFrame:
    """The weighted MSE of each family with each pair of shapes in space and time, as in Table 2 of
    Gräler and others (2016). NaN where a combination does not exist or is not valid here.
    """
    columns = {f"{_SHORT[a]}+{_SHORT[b]}": (a, b) for a, b in product(_SHORT, repeat=2)}
    rows: list[tuple[str, ShapeChoice]] = [
        (family, "auto") for family in ("separable", "product-sum", "metric")
    ]
    rows += product(("sum-metric", "simple-sum-metric"), _SHORT)
    index = pd.MultiIndex.from_tuples(
        [(f, _SHORT.get(joint, "")) for f, joint in rows], names=["family", "joint"]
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
