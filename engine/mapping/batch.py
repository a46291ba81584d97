"""Any fit at many places that share their times, by the quickest way that the fit allows."""

from functools import partial

import numpy as np
import xarray as xr

from engine.data.points import Points
from engine.models.contract import Fit, Outcome
from engine.models.ensembles.stack import StackFit
from engine.models.kriging.batch import Kriged
from engine.models.kriging.fit import KrigingFit
from engine.numerics.arrays import Floats


class Batch:
    """Predicts parts of `targets`, each with all of its times, which are in order."""

    def __init__(self, fit: Fit, targets: xr.Dataset) -> None:
        self.fit = fit
        self.kriged = Kriged(fit, targets) if isinstance(fit, KrigingFit) else None
        members = fit.members if isinstance(fit, StackFit) else ()
        self._members = [Batch(member, targets) for member in members]

    @property
    def holds_weights(self) -> bool:
        """Whether each target takes the memory of its kriging weights."""
        return self.kriged is not None or any(member.holds_weights for member in self._members)

    def predict(self, targets: xr.Dataset) -> Outcome:
        """The outcome by place, and then by time."""
        if isinstance(self.fit, StackFit):
            return self.fit.combine([partial(member.predict, targets) for member in self._members])
        if self.kriged is None:
            return self.fit.at(targets, self._points(targets))
        return self.kriged.predict(targets, self._points(targets), summed=False)[0]

    def predict_and_sum(self, targets: xr.Dataset) -> tuple[Outcome, Floats]:
        """For kriging: the same, with the error variance of each place's sum over time."""
        assert self.kriged is not None
        return self.kriged.predict(targets, self._points(targets), summed=True)

    def _points(self, targets: xr.Dataset) -> Points:
        cells = np.ones((targets.sizes["time"], targets.sizes["site"]), bool)
        return self.fit.observations.frame.points(targets, cells)
