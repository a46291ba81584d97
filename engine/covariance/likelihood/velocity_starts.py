"""Where the search for a velocity begins.

At rest most shapes have a cusp, and with no drifting share the velocity has no gradient. Either
would hold a search that simply set off from there.
"""

from collections.abc import Callable
from itertools import product

import numpy as np

from engine.covariance.families.classical import Covariance
from engine.covariance.parameters import Vector, with_numbers

_EAST, _NORTH, _SHARE = (
    f"geometry.{name}" for name in ("velocity_east", "velocity_north", "drifting_share")
)
_SPEEDS, _FIRST_SHARE = np.array([0.3, 1, 2, 4]), 0.05


def set_in_motion(
    start: Covariance,
    vector: Vector,
    cutoff: float,
    settle: Callable[[Covariance, Vector], Covariance],
    cost: Callable[[Covariance], float],
) -> Covariance:
    """`settle` the model at rest, and find the velocity at which a small share does most good.

    Speeds are tried in multiples of the `cutoff` distance per step.
    """
    if not {_EAST, _NORTH} & set(vector.names):
        return start
    at_rest = settle(start, vector.holding(start, {_EAST, _NORTH, _SHARE}))
    trials = (
        with_numbers(
            at_rest,
            {_EAST: speed * np.sin(angle), _NORTH: speed * np.cos(angle), _SHARE: _FIRST_SHARE},
        )
        for speed, angle in product(cutoff * _SPEEDS, np.arange(8) * np.pi / 4)
    )
    return min((vector.covariance(vector.of(trial)) for trial in trials), key=cost)
