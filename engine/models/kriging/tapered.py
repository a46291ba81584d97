"""Global kriging with a tapered covariance, whose matrix is banded in time."""

from collections.abc import Iterator

import numpy as np

from engine.covariance.likelihood.tapering import BandedFactor, Taper, time_blocks
from engine.data.points import Points
from engine.errors import FitError
from engine.models.kriging.dense import batches, inner_products
from engine.models.kriging.equations import ConditioningData
from engine.numerics.arrays import Floats
from engine.parallel.cancellation import checkpoint


def tapered_products(
    conditioning: ConditioningData, targets: Points, taper: Taper
) -> Iterator[tuple[slice, Floats, list[str]]]:
    """For batches of targets: their rows, the inner products of (c, z, F), and no problems."""
    order = np.argsort(conditioning.points.step, kind="stable")
    points = conditioning.points.take(order)
    rows = time_blocks(points.step, taper.lag)

    def within(block: slice) -> Floats:
        checkpoint()
        matrix = conditioning.between(points.take(block), points.take(block), taper)
        errors = conditioning.error_variances
        return matrix if errors is None else matrix + np.diag(errors[order[block]])

    blocks = (
        (
            within(block),
            conditioning.between(points.take(block), points.take(previous), taper),
        )
        for block, previous in rows
    )
    try:
        factor = BandedFactor(rows, blocks)
    except np.linalg.LinAlgError:
        raise FitError(conditioning.singular(_closest_sites(points))) from None
    columns = factor.whiten(conditioning.columns[order])
    for batch in batches(targets):
        checkpoint()
        batch_targets = targets.take(batch)
        c = np.zeros((len(points), len(batch_targets)))
        for block, _ in rows:
            steps = points.step[block]
            if np.any(
                in_range := (batch_targets.step > steps[0] - taper.lag)
                & (batch_targets.step < steps[-1] + taper.lag)
            ):
                c[block, in_range] = conditioning.between(
                    points.take(block),
                    batch_targets.take(np.flatnonzero(in_range)),
                    taper,
                    conditioning.noise,
                )
        yield batch, inner_products(factor.whiten(c), columns), []


def _closest_sites(points: Points) -> np.ndarray:
    distance = points.sites.distances(points.sites) + np.diag(np.full(len(points.sites), np.inf))
    return np.array(np.unravel_index(distance.argmin(), distance.shape))
