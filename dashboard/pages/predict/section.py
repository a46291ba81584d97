"""The pages of the section Map, and their views."""

from dashboard.pages.predict.areas import AreasPage
from dashboard.pages.predict.change import ChangePage
from dashboard.pages.predict.design import DesignPage
from dashboard.pages.predict.gaps import GapsPage
from dashboard.pages.predict.map_page import MapPage
from dashboard.pages.sections import MenuPage, Section

MAP = Section(
    "Map",
    (
        MenuPage("Map", (MapPage, AreasPage, ChangePage, DesignPage)),
        MenuPage("Gaps", (GapsPage,)),
    ),
)
