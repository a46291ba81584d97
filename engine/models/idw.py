"""Inverse distance weighting in space and time."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from pydantic import Field

from engine.arrays import Floats
from engine.covariance.anisotropy import working_anisotropy
from engine.covariance.sample import sample_variogram
from engine.data.neighbours import find_neighbours
from engine.data.points import Observations, Points
from engine.data.units import Parameter, Units
from engine.models.contract import Fit, Model
from engine.models.distributions import Distribution, MeanOnly


class InverseDistance(Model):
    """The mean of the nearest values, weighted by d^-power with d = √(h² + (anisotropy · u)²)."""

    preset = "idw"
    title = "Inverse distance (IDW)"
    description = "Averages nearby values, the closest counting most. States no uncertainty."

    power: float = Field(
        default=2.0,
        gt=0,
        le=20,
        title="Power",
        description="Higher favours the closest values more.",
    )
    neighbours: int = Field(
        default=10, ge=1, title="Neighbours", description="How many nearby values are averaged."
    )
    anisotropy: float | None = Field(
        default=None,
        gt=0,
        title="Anisotropy (km per step)",
        description="The distance that one time step counts as. Automatic: from the variogram.",
    )

    def fit(self, data: xr.Dataset) -> Fit:
        observations = Observations.of(data)
        anisotropy, notes = (
            (self.anisotropy, ()) if self.anisotropy else working_anisotropy(sample_variogram(data))
        )
        speed = Parameter("anisotropy", "Space-time anisotropy", anisotropy, Units.of(data).speed)
        return InverseDistanceFit(
            observations=observations,
            parameters=(speed,),
            notes=notes,
            model=self,
            anisotropy=anisotropy,
        )


@dataclass(frozen=True, kw_only=True)
class InverseDistanceFit(Fit):
    """Only the anisotropy is estimated."""

    model: InverseDistance
    anisotropy: float

    def _closeness(self, distance: Floats, lag: Floats) -> Floats:
        return -np.sqrt(distance**2 + (self.anisotropy * lag) ** 2)

    def _predict(self, targets: xr.Dataset, points: Points) -> tuple[Distribution, tuple[str, ...]]:
        observed, mean = self.observations, np.empty(len(points))
        for near in find_neighbours(
            observed.points, points, self._closeness, self.model.neighbours
        ):
            d = -self._closeness(near.distance, near.lag)
            # Relative to the nearest, weights cannot overflow, and an exact hit takes them all.
            weight = np.divide(d[:, :1], d, out=np.ones_like(d), where=d > 0) ** self.model.power
            mean[near.targets] = np.average(observed.values[near.index], axis=1, weights=weight)
        return MeanOnly(mean), ()
