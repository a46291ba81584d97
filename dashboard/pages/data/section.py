"""The pages of the section Data, and their views."""

from dashboard.pages.data.files import FilesPage
from dashboard.pages.data.subset import SubsetPage
from dashboard.pages.explore.coverage import CoveragePage
from dashboard.pages.sections import MenuPage, Section

DATA = Section(
    "Data",
    (
        MenuPage("Check", (FilesPage, CoveragePage)),
        MenuPage("Subset", (SubsetPage,)),
    ),
)
