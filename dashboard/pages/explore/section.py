"""The pages of the section Explore, and their views."""

from dashboard.pages.explore.autocorrelation import AutocorrelationPage
from dashboard.pages.explore.distribution import DistributionPage
from dashboard.pages.explore.eofs import EofsPage
from dashboard.pages.explore.maps import PeriodMapsPage
from dashboard.pages.explore.overview import OverviewPage
from dashboard.pages.explore.patterns import PatternsPage
from dashboard.pages.sections import MenuPage, Section
from dashboard.pages.variogram.directions import DirectionsPage

EXPLORE = Section(
    "Explore",
    (
        MenuPage("Overview", (OverviewPage, PeriodMapsPage)),
        MenuPage("Patterns", (PatternsPage, DistributionPage)),
        MenuPage("Structure", (AutocorrelationPage, EofsPage, DirectionsPage)),
    ),
)
