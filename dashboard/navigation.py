"""Where each view is in the menus, and which view a name in an address or a link leads to."""

from dataclasses import dataclass

import xarray as xr

from dashboard.pages.data.section import DATA
from dashboard.pages.explore.section import EXPLORE
from dashboard.pages.models.section import MODELS
from dashboard.pages.page import Page
from dashboard.pages.predict.section import MAP
from dashboard.pages.present.section import REPORT
from dashboard.pages.sections import MenuPage, Section
from dashboard.pages.study import StudyPage
from dashboard.pages.validate.section import VALIDATE
from dashboard.state.store import Store
from engine.analysis.answer import question_of

SECTIONS = (DATA, EXPLORE, MODELS, VALIDATE, MAP, REPORT)
# A menu in the header, rather than a section.
STUDY = Section("Study", (MenuPage("Study", (StudyPage,)),))


@dataclass(frozen=True)
class Place:
    """A view, with its page and its section."""

    section: Section
    page: MenuPage
    view: type[Page]

    @property
    def label(self) -> str:
        """The view's name in the page's switch."""
        return self.view.label_in_switch or self.view.title

    @property
    def heading(self) -> str:
        """Its name in the browser's title and history."""
        return ": ".join(dict.fromkeys((self.page.title, self.view.title)))

    @property
    def names(self) -> tuple[str, ...]:
        """The names that lead to this very view."""
        return (self.view.title, *self.view.absorbs)

    @property
    def is_listed(self) -> bool:
        """Whether the page's switch always offers the view."""
        return self.view in self.page.views

    @property
    def css_classes(self) -> list[str]:
        """Classes that name the section, the page and the view."""
        names = (f"in {self.section.title}", f"on {self.page.title}", f"at {self.view.title}")
        return ["-".join(name.split()) for name in names]

    def is_in(self, part: Section | MenuPage) -> bool:
        """Whether `part` is its section or its page."""
        return part is self.section or part is self.page

    def or_nearest(self, offered: list["Place"]) -> "Place":
        """This place if it is offered, or else the first that is in its page or its section."""
        return max(
            offered,
            key=lambda other: (other == self, other.is_in(self.page), other.is_in(self.section)),
        )


PLACES = [
    Place(section, page, view)
    for section in (*SECTIONS, STUDY)
    for page in section.pages
    for view in (*page.views, *page.unlisted)
]


def find_place(name: str) -> Place | None:
    """The view of this name, or else the first view of the page or section of this name.

    A page whose name is also a view's is reached with its section, as in "Validate/Compare".
    """
    views = (place for place in PLACES if name in place.names)
    parts = (
        place
        for place in PLACES
        if name in (place.page.title, place.section.title)
        or name == f"{place.section.title}/{place.page.title}"
    )
    return next(views, None) or next(parts, None)


def places_for(data: xr.Dataset) -> list[Place]:
    """The places whose views have something to show of these data."""
    return [place for place in PLACES if place.view.suits(data)]


def next_step(here: Place, store: Store) -> Place | None:
    """Where the path from data to report goes on from here: Check, Compare, Map or Gaps, Report."""
    run = store.run
    if here.is_in(DATA):
        return find_place("Validate/Compare")
    if here.is_in(VALIDATE) and run and run.data is store.data and run.validation.complete:
        return find_place("Gaps" if question_of(run.plan.scheme, run.data) == "gaps" else "Map")
    return find_place("Report") if here.is_in(MAP) else None
