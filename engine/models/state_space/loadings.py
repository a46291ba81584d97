"""The loadings K: how much of each latent series a place has."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist

from engine.arrays import Floats
from engine.data.geometry import Sites
from engine.errors import FitError, InputError, counted, listing

_MOST_ANCHORS = 300


@dataclass(frozen=True)
class Loadings:
    """Site covariates; or else a constant and the broadest patterns of an exponential correlation
    among the `anchors`, which extend to any place.
    """

    names: tuple[str, ...]
    anchors: Floats
    reach: float
    weights: Floats
    centre: Floats

    @classmethod
    def of(cls, sites: Sites, dimension: int, names: tuple[str, ...]) -> "Loadings":
        """Each pattern has mean 0 and variance 1 over the anchors."""
        anchors = np.unique(sites.positions, axis=0)
        anchors = anchors[:: -(-len(anchors) // _MOST_ANCHORS)]
        if not names and len(anchors) <= dimension:
            raise FitError(
                f"A state of dimension {dimension} needs {counted(dimension + 1, 'separate site')}."
            )
        distance = cdist(anchors, anchors)
        reach = float(distance.max()) or 1.0
        kernel = np.exp(-distance / reach)
        centred = kernel - kernel.mean(axis=0) - kernel.mean(axis=1)[:, None] + kernel.mean()
        axes = np.linalg.eigh(centred)[1][:, ::-1][:, : 0 if names else dimension - 1]
        axes = axes * np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(axes.shape[1])])
        weights = axes / np.std(kernel @ axes, axis=0)
        return cls(names, anchors, reach, weights, np.mean(kernel @ weights, axis=0))

    def at(self, data: xr.Dataset, sites: Sites) -> Floats:
        """One row for each site."""
        for name in self.names:
            if name not in data or data[name].dims != ("site",) or data[name].dtype == object:
                raise InputError(
                    f"The numeric site covariate {listing([name])} is needed, as a loading."
                )
        if self.names:
            return np.column_stack([data[name].values for name in self.names]).astype(float)
        patterns = np.exp(-cdist(sites.positions, self.anchors) / self.reach) @ self.weights
        return np.column_stack([np.ones(len(sites)), patterns - self.centre])
