"""Starting values for the velocity of a field that drifts.

At zero velocity most shapes have a cusp, and with no drifting share the velocity has no gradient.
Either would trap an optimiser that started there.
"""

from collections.abc import Callable
from itertools import product

import numpy as np

from engine.covariance.families.classical import Covariance
from engine.covariance.parameters import ParameterVector, with_parameters

_EAST, _NORTH, _SHARE = (
    f"geometry.{name}" for name in ("velocity_east", "velocity_north", "drifting_share")
)
_SPEEDS, _INITIAL_SHARE = np.array([0.3, 1, 2, 4]), 0.05


def initial_velocity(
    start: Covariance,
    vector: ParameterVector,
    cutoff: float,
    optimise: Callable[[Covariance, ParameterVector], Covariance],
    cost: Callable[[Covariance], float],
) -> Covariance:
    """Fit the model at rest by `optimise`, then add the trial velocity with the lowest `cost`.

    Each trial lets a small share of the field drift, in one of eight directions and at a multiple
    of the `cutoff` distance per step.
    """
    if not {_EAST, _NORTH} & set(vector.names):
        return start
    at_rest = optimise(start, vector.with_fixed(start, {_EAST, _NORTH, _SHARE}))
    trials = (
        with_parameters(
            at_rest,
            {_EAST: speed * np.sin(angle), _NORTH: speed * np.cos(angle), _SHARE: _INITIAL_SHARE},
        )
        for speed, angle in product(cutoff * _SPEEDS, np.arange(8) * np.pi / 4)
    )
    return min((vector.covariance(vector.of(trial)) for trial in trials), key=cost)
