"""Maps: how does the pattern in space change from one time, or period, to the next?"""

from panel.viewable import Viewable

from dashboard.pages.explore.exploring import Exploring
from dashboard.pages.period_maps import PeriodMaps


class Maps(Exploring):
    """The values or their anomalies, as a dozen maps."""

    title = "Maps"

    def build(self) -> Viewable:
        return PeriodMaps(self, lambda: self.values, self.scale_of).card("Maps over time")
