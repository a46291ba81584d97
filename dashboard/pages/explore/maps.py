"""Maps: how does the pattern in space change from one time, or period, to the next?"""

from panel.viewable import Viewable

from dashboard.pages.explore.exploring import ExplorePage
from dashboard.pages.period_maps import PeriodMaps


class PeriodMapsPage(ExplorePage):
    """The values or their anomalies, as a dozen maps."""

    title = "Maps"
    label_in_switch = "Maps over time"
    needs_time = True

    def build(self) -> Viewable:
        return PeriodMaps(self, lambda: self.values, self.scale_of).card("Maps over time")
