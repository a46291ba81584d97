"""Error maps: where was a model too high or too low, time by time?"""

from typing import Any

import numpy as np
from panel.viewable import Viewable

from dashboard.pages.period_maps import PeriodMaps
from dashboard.pages.validate.results import Results
from dashboard.plots.colours import Scale
from dashboard.plots.frame import with_unit
from engine import Validation
from engine.data.dataset import values_of
from engine.numerics.arrays import Floats


class ErrorMaps(Results):
    """One model's held-out errors, as a dozen maps."""

    title = "Error maps"

    def controls(self) -> list[Any]:
        return [self.model_choice()]

    def cards(self, validation: Validation) -> list[Viewable]:
        def errors() -> Floats:
            if self.validation is None or self.table.empty:
                return np.full_like(values_of(self.data), np.nan)
            return values_of(self.validation.errors(self.model))

        def scale(means: Floats) -> Scale:
            return Scale.around_zero(with_unit("Error", self.unit), means, tail=0.01)

        heading = self.heading("Error maps", "Predicted less observed: red is too high.")
        return [PeriodMaps(self, errors, scale, "run", "shown").card(heading)]
