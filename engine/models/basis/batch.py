"""Maps from the basis-function model, with the variance of each place's time average."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from engine.models.batch import BatchPredictor
from engine.models.prediction import Outcome
from engine.numerics.arrays import Floats

if TYPE_CHECKING:
    from engine.models.basis.fit import BasisFit


class BasisBatch(BatchPredictor):
    """A batch predictor for the basis-function model.

    The mean correlation among a place's errors is taken from the modelled scale.
    """

    has_sum_variance = True

    def __init__(self, fit: "BasisFit") -> None:
        super().__init__(fit.observations, fit.at)
        self.fit = fit

    def predict_with_sum_variance(self, targets: xr.Dataset) -> tuple[Outcome, Floats]:
        outcome = self.predict(targets)
        errors = np.sqrt(outcome[0].variance).reshape(targets.sizes["site"], -1)
        modelled = np.sqrt(self.fit.components(targets)["variance_new"].values).mean(axis=0)
        correlation = self.fit.long_term_averages(targets)["variance_new"].to_numpy() / modelled**2
        return outcome, errors.sum(axis=1) ** 2 * correlation
