"""Error maps: where was a model too high or too low, time by time?"""

from panel.viewable import Viewable

from dashboard.pages.period_maps import PeriodMaps
from dashboard.pages.validate.errors.view import ErrorView
from dashboard.plots.colours import ColourScale
from engine.data.dataset import values_of


class ErrorMapsPage(ErrorView):
    """One model's errors, as a dozen maps."""

    title = "Error maps"
    needs_time = True

    def error_cards(self) -> list[Viewable]:
        maps = PeriodMaps(
            self,
            lambda: values_of(self.errors.dataset),
            lambda means: ColourScale.around_zero(self.errors.label, means, tail=0.01),
            *self.model_sources,
        )
        return [maps.card(self.heading("Error maps", "Predicted − observed: red is too high."))]
