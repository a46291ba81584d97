"""The covariance of the latent field, from its parameters by name."""

from collections.abc import Mapping

import numpy as np

from engine.covariance.families.classical import Covariance, Metric, SumMetric
from engine.covariance.families.shapes import Component
from engine.data.points import Points
from engine.numerics.arrays import Floats


def field_covariance(values: Mapping[str, float], nugget: float = 0.0) -> Covariance:
    """An exponential covariance: sum-metric if there is a `space.sill`, and otherwise metric.

    The parameter `nugget` belongs to single counts, so it is no part of the field unless given.
    """

    def part(prefix: str, nugget: float) -> Component:
        sill, reach = values[f"{prefix}sill"], values[f"{prefix}range"]
        return Component(shape="exponential", sill=sill, range=reach, nugget=nugget)

    joint, anisotropy = part("", nugget), values.get("anisotropy", 1.0)
    if "space.sill" not in values:
        return Metric(joint=joint, anisotropy=anisotropy)
    space, time = part("space.", values["space.nugget"]), part("time.", 0.0)
    return SumMetric(space=space, time=time, joint=joint, anisotropy=anisotropy)


def between(covariance: Covariance, first: Points, second: Points) -> Floats:
    """The covariance matrix of two sets of points, through a table if sites and lags repeat."""
    sites, site = np.unique(first.site, return_inverse=True)
    other_sites, other_site = np.unique(second.site, return_inverse=True)
    steps, step = np.unique(first.step, return_inverse=True)
    other_steps, other_step = np.unique(second.step, return_inverse=True)
    distance = first.sites.take(sites).distances(second.sites.take(other_sites))
    lags, lag = np.unique(np.abs(steps[:, None] - other_steps), return_inverse=True)
    lag = lag.reshape(len(steps), -1)[:, other_step][step]
    if distance.size * len(lags) >= lag.size:
        return covariance(distance[:, other_site][site], lags[lag])
    table = covariance(*np.broadcast_arrays(distance[:, :, None], lags))
    lag += other_site * len(lags)
    lag += site[:, None] * table[0].size
    return np.asarray(table.ravel()[lag])
