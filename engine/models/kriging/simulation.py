"""Draws of a zero-mean field at any points."""

from dataclasses import replace

import numpy as np

from engine.covariance.families.classical import Covariance
from engine.covariance.likelihood.separations import Separations
from engine.covariance.likelihood.vecchia import sequential_simulation
from engine.data.points import Points
from engine.data.space.geometry import Sites
from engine.errors import FitError
from engine.numerics.arrays import Floats, Integers

_MAX_EXACT = 3_000
_NEIGHBOURS = 50


def simulate_field(
    covariance: Covariance, points: Points, count: int, random: np.random.Generator
) -> Floats:
    """`count` draws as (point, draw): exact for few points, and by Vecchia's method for many."""
    noise = random.standard_normal((len(points), count))
    try:
        if len(points) > _MAX_EXACT:
            return sequential_simulation(points, covariance, _NEIGHBOURS, noise)
        first, second = np.indices((len(points),) * 2).reshape(2, -1)
        separations, index = Separations.among(points, first, second, directed=True)
        matrix = separations.covariances(covariance)[index].reshape(len(points), -1)
        return np.asarray(np.linalg.cholesky(matrix) @ noise)
    except np.linalg.LinAlgError:
        raise FitError(
            "Some values follow exactly from others. Give the covariance a nugget."
        ) from None


def union(first: Points, second: Points) -> tuple[Points, Integers]:
    """The distinct points of two sets, and the index among them of each point of both in turn."""
    ids = np.concatenate([first.sites.ids, second.sites.ids])
    positions = np.vstack([first.sites.positions, second.sites.positions])
    keys = np.column_stack([np.unique(ids, return_inverse=True)[1], positions.round(7)])
    _, kept, site = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    sites = site[np.concatenate([first.site, len(first.sites) + second.site])]
    cells, place = np.unique(
        np.column_stack([sites, np.concatenate([first.step, second.step])]),
        axis=0,
        return_inverse=True,
    )
    site = cells[:, 0].astype(np.int64)
    return replace(
        first,
        sites=Sites(ids[kept], positions[kept]),
        site=site,
        row=np.zeros_like(site),
        step=cells[:, 1],
    ), place
