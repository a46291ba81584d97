"""The menus, and where names lead."""

import re
from collections import Counter

import pytest

from dashboard.navigation import PLACES, SECTIONS, find_place
from tests.conftest import ROOT

# Bookmarks hold these names, so each must keep leading to the page that shows its content.
ADDRESSES = {
    "Data/Check": ["Files", "Coverage"],
    "Data/Subset": ["Subset"],
    "Study/Study": ["Study"],
    "Explore/Overview": ["Overview", "Maps"],
    "Explore/Patterns": ["Patterns", "Distribution"],
    "Explore/Structure": ["Autocorrelation", "EOFs", "Directions"],
    "Models/Model": [
        *("Candidates", "Side by side", "Diagnostics", "Simulation"),
        *("Functions", "Sites", "Fields", "Estimates", "Predictions", "MCMC"),
    ],
    "Models/Variogram": ["Fit", "Compare"],
    "Validate/Compare": ["Leaderboard", "Verdict", "Search"],
    "Validate/Errors": ["Errors", "Error maps", "Residuals", "Dependence"],
    "Validate/Scores": ["Scores", "Breakdown"],
    "Validate/Calibration": ["Calibration"],
    "Map/Map": ["Map"],
    "Map/Gaps": ["Gaps"],
    "Report/Report": ["Slides", "Edit and report"],
}


def test_there_are_six_sections_and_fourteen_pages():
    pages = [f"{section.title}/{page.title}" for section in SECTIONS for page in section.pages]
    assert pages == [page for page in ADDRESSES if page != "Study/Study"]
    assert (len(SECTIONS), len(pages), sum(map(len, ADDRESSES.values()))) == (6, 14, 37)


@pytest.mark.parametrize(("page", "names"), ADDRESSES.items())
def test_every_address_leads_to_its_page(page, names):
    for name in (page, *names):
        place = find_place(name)
        assert f"{place.section.title}/{place.page.title}" == page
        assert name == page or name in place.names


def test_no_two_views_share_a_name():
    names = Counter(name for place in PLACES for name in place.names)
    assert [name for name, count in names.items() if count > 1] == []


def test_every_link_leads_somewhere():
    source = "".join(path.read_text("utf-8") for path in (ROOT / "dashboard").rglob("*.py"))
    links = set(re.findall(r'go_to_page\(\s*"([^"]+)"', source))
    assert links
    assert [name for name in links if find_place(name) is None] == []
