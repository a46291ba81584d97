"""The records that arrange views into pages, and pages into sections."""

from dataclasses import dataclass

from dashboard.pages.page import Page


@dataclass(frozen=True)
class MenuPage:
    """A page as the menu offers it: one or more `views`, of which a switch shows one at a time.

    `unlisted` views are reached by links and addresses. The switch names one only while it is open.
    """

    title: str
    views: tuple[type[Page], ...]
    unlisted: tuple[type[Page], ...] = ()


@dataclass(frozen=True)
class Section:
    """An entry of the header, with its pages."""

    title: str
    pages: tuple[MenuPage, ...]

    @property
    def views(self) -> list[type[Page]]:
        """The views of all its pages."""
        return [view for page in self.pages for view in (*page.views, *page.unlisted)]
