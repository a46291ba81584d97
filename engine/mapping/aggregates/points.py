"""Predictions at points, with a standard error for any model that held-out sites can give one."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from engine.data.space.geometry import Sites
from engine.mapping.held_out_sites import HeldOutSiteErrors
from engine.mapping.predictor import Predictor
from engine.models.contract import Fit
from engine.models.ensembles.calibration import VarianceModel
from engine.models.ensembles.stack import StackFit
from engine.numerics.arrays import Floats

MIN_HELD_OUT_SITES = 5
# Held-out sites speak for places up to so many times as far from a site as the loneliest of them.
_REACH = 1.5


@dataclass(frozen=True)
class PointErrors:
    """A predictor whose predictions have a variance, if that can be had.

    `is_measured` says that the model states none, so that the variance is the mean squared error at
    held-out sites.
    """

    predictor: Predictor
    has_variance: bool = True
    is_measured: bool = False

    @classmethod
    def of(cls, fit: Fit, data: xr.Dataset, targets: xr.Dataset) -> "PointErrors":
        """For a fit to `data`, at some targets."""
        predictor = Predictor(fit, data, targets)
        if predictor.states_uncertainty():
            return cls(predictor)
        if fit.fitted_by is None:
            return cls(predictor, has_variance=False)
        with_variance = StackFit(
            observations=fit.observations,
            declared_bounds=fit.declared_bounds,
            models=(fit.fitted_by,),
            members=(fit,),
            weights=np.ones(1),
            spread=VarianceModel("normal"),
            usual_variance=1.0,
            leaderboard=pd.DataFrame(),
        )
        held_out = HeldOutSiteErrors.of(with_variance, data, predictor.steps, True)
        if held_out.n_sites < MIN_HELD_OUT_SITES:
            return cls(predictor, has_variance=False)
        measured = replace(with_variance, usual_variance=float(np.nanmean(held_out.errors**2)))
        return cls(Predictor(measured, data, targets), is_measured=True)

    @property
    def positions(self) -> Floats:
        """Those of the targets, in km."""
        predictor = self.predictor
        return Sites.of(predictor.targets, predictor.fit.observations.frame.projected).positions

    def remoteness(self) -> Floats:
        """Each target's distance to a site, as a share of that for which held-out sites speak."""
        stations = self.predictor.fit.observations.points.sites.positions
        tree = KDTree(stations)
        loneliest = np.max(tree.query(stations, [2])[0]) or np.inf
        return np.asarray(tree.query(self.positions)[0] / (_REACH * loneliest))
