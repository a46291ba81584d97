"""The pages of the section Validate, and their views."""

from dashboard.pages.sections import MenuPage, Section
from dashboard.pages.validate.breakdown import BreakdownPage
from dashboard.pages.validate.calibration import CalibrationPage
from dashboard.pages.validate.errors.by_site import ErrorsBySitePage
from dashboard.pages.validate.errors.dependence import DependencePage
from dashboard.pages.validate.errors.maps import ErrorMapsPage
from dashboard.pages.validate.errors.misses import ErrorsPage
from dashboard.pages.validate.leaderboard import LeaderboardPage
from dashboard.pages.validate.scores import ScoresPage
from dashboard.pages.validate.search import SearchPage
from dashboard.pages.validate.verdict import VerdictPage

VALIDATE = Section(
    "Validate",
    (
        MenuPage("Compare", (LeaderboardPage, VerdictPage, SearchPage)),
        MenuPage("Errors", (ErrorsPage, ErrorMapsPage, ErrorsBySitePage, DependencePage)),
        MenuPage("Scores", (ScoresPage, BreakdownPage)),
        MenuPage("Calibration", (CalibrationPage,)),
    ),
)
