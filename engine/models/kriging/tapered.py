"""Global kriging with a tapered covariance, whose matrix is banded in time."""

from collections.abc import Iterator

import numpy as np

from engine.covariance.likelihood.tapering import BandedFactor, Taper, time_blocks
from engine.data.points import Points
from engine.errors import FitError
from engine.models.kriging.dense import batches, inner_products
from engine.models.kriging.equations import Known
from engine.numerics.arrays import Floats


def tapered_products(
    known: Known, targets: Points, taper: Taper
) -> Iterator[tuple[slice, Floats, list[str]]]:
    """For batches of targets: their rows, the inner products of (c, z, F), and no problems."""
    order = np.argsort(known.points.step, kind="stable")
    points = known.points.take(order)
    rows = time_blocks(points.step, taper.lag)
    blocks = (
        (
            known.between(points.take(own), points.take(own), taper),
            known.between(points.take(own), points.take(before), taper),
        )
        for own, before in rows
    )
    try:
        factor = BandedFactor(rows, blocks)
    except np.linalg.LinAlgError:
        raise FitError(known.singular(_closest_sites(points))) from None
    columns = factor.whiten(known.columns[order])
    for some in batches(targets):
        near = targets.take(some)
        c = np.zeros((len(points), len(near)))
        for own, _ in rows:
            steps = points.step[own]
            if np.any(
                reached := (near.step > steps[0] - taper.lag) & (near.step < steps[-1] + taper.lag)
            ):
                c[own, reached] = known.between(
                    points.take(own), near.take(np.flatnonzero(reached)), taper, known.noise
                )
        yield some, inner_products(factor.whiten(c), columns), []


def _closest_sites(points: Points) -> np.ndarray:
    distance = points.sites.distances(points.sites) + np.diag(np.full(len(points.sites), np.inf))
    return np.array(np.unravel_index(distance.argmin(), distance.shape))
