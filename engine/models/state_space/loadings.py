"""The loadings K: the weight of each latent series at each place."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist

from engine.data.space.geometry import Sites
from engine.errors import FitError, InputError, counted, listing
from engine.geography.elevation import site_variable
from engine.numerics.arrays import Floats

_MAX_ANCHORS = 300


@dataclass(frozen=True)
class Loadings:
    """The loadings of the latent series, which can be evaluated at any place.

    They are the site covariates in `names`. Without those, they are a constant and the leading
    eigenvectors of an exponential correlation among the `anchors`, whose range in km is `reach`.
    `weights` and `centre` extend those patterns to other places.
    """

    names: tuple[str, ...]
    anchors: Floats
    reach: float
    weights: Floats
    centre: Floats

    @classmethod
    def of(cls, sites: Sites, dimension: int, names: tuple[str, ...]) -> "Loadings":
        """Learn the patterns, each with mean 0 and variance 1 over the anchors."""
        anchors = np.unique(sites.positions, axis=0)
        anchors = anchors[:: -(-len(anchors) // _MAX_ANCHORS)]
        if not names and len(anchors) <= dimension:
            raise FitError(
                f"A state of dimension {dimension} needs {counted(dimension + 1, 'separate site')}."
            )
        distance = cdist(anchors, anchors)
        range_ = float(distance.max()) or 1.0
        kernel = np.exp(-distance / range_)
        centred = kernel - kernel.mean(axis=0) - kernel.mean(axis=1)[:, None] + kernel.mean()
        axes = np.linalg.eigh(centred)[1][:, ::-1][:, : 0 if names else dimension - 1]
        axes = axes * np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(axes.shape[1])])
        weights = axes / np.std(kernel @ axes, axis=0)
        return cls(names, anchors, range_, weights, np.mean(kernel @ weights, axis=0))

    def at(self, data: xr.Dataset, sites: Sites) -> Floats:
        """The matrix K, with a row for each site."""
        if self.names:
            return np.column_stack([_loading(data, name) for name in self.names])
        patterns = np.exp(-cdist(sites.positions, self.anchors) / self.reach) @ self.weights
        return np.column_stack([np.ones(len(sites)), patterns - self.centre])


def _loading(data: xr.Dataset, name: str) -> Floats:
    array = site_variable(data, name)
    if array is None or array.dims != ("site",) or array.dtype == object:
        raise InputError(f"The numeric site covariate {listing([name])} is needed, as a loading.")
    return array.values.astype(float)
