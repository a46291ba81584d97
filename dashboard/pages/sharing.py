"""The link that shows only the report: the card that makes it, and the page that it opens."""

import asyncio
from collections.abc import Callable
from functools import partial
from io import BytesIO
from typing import ClassVar

import panel as pn
import panel_material_ui as pmui
import param
from panel.custom import JSComponent
from panel.viewable import Viewable

from dashboard.pages.present.presenting import PresentPage
from dashboard.report.document import omissions, report_html
from dashboard.state.storage.reports import SharedReports
from dashboard.widgets import text
from dashboard.widgets.layout import button, card, row
from dashboard.widgets.stage import DocumentPreview
from engine import InputError
from engine.mapping.predictor import Progress

_ABOUT = "A link to the report as it is now. It gives no way into the study."


class ReportLink(JSComponent):
    """The address of a shared report, with a button to copy it. Only the browser knows the host."""

    key = param.String()

    _esm = text.script("report_link")
    _stylesheets: ClassVar[list[str]] = [text.stylesheet("report_link")]


class SharingCard:
    """Makes, updates and withdraws the link to the report of a page's study."""

    def __init__(self, page: PresentPage) -> None:
        self._page, self._store, self._reports = page, page.store, SharedReports()
        self.task, self._omissions = page.task, list[str]()
        self.link = ReportLink(sizing_mode="stretch_width", margin=0)
        self.status = text.pane()
        self._make = button("Make the link", self.publish)
        self._withdraw = pn.Column(button("Withdraw the link", self.withdraw, variant="text"))
        self.view = card(
            "Share the report",
            self.link,
            self.status,
            row(self._make, self._withdraw, share=None),
            page.progress(self.task),
            hint=_ABOUT,
            share=None,
        )
        page.follow(self._show, "save_state", self.task.param.activity, self.task.param.error)
        self._show()

    def publish(self) -> None:
        """Write the report, and put it behind the link."""
        self._store.param.trigger("save_wanted")  # the link belongs to the work's address
        key, complete = self._store.save_state.report_key, self._page.completer()

        def work(report: Progress) -> list[str]:
            study = complete(report)[0]
            markup = report_html(study)
            report(1.0)  # the last chance to cancel
            self._reports.publish(key, markup)
            return omissions(study)

        self.task.start("Writing the report", work, self._finished)

    def withdraw(self) -> None:
        """Delete the report behind the link."""
        key = self._store.save_state.report_key
        self.task.start(
            "Withdrawing the link",
            lambda _: self._reports.withdraw(key),
            lambda _: self._finished([]),
        )

    def _finished(self, lacks: list[str]) -> None:
        self._omissions = lacks
        self._show()

    def _show(self) -> None:
        key = self._store.save_state.report_key
        at = self._reports.published_at(key)
        self.link.key, self._withdraw.visible = key if at else "", bool(at)
        self._make.label = "Update the report" if at else "Make the link"
        when = f"It shows the report of {at.day} {at:%B %Y, %H:%M} UTC." if at else ""
        warnings = text.paragraphs([self.task.error, *self._omissions], "warning")
        self.status.object = text.paragraph(when, "hint") + warnings


def shared_report(key: str, frame: Callable[..., pmui.Page]) -> pmui.Page:
    """The page behind a link, which has no store. `frame` makes a page in the dashboard's style."""
    read = partial(SharedReports().read, key)

    async def content() -> BytesIO:
        return BytesIO((await asyncio.to_thread(read)).encode())

    header: list[Viewable] = []
    try:
        body: Viewable = DocumentPreview(
            label="The report", markup=read(), is_outdated=False, sizing_mode="stretch_both"
        )
    except InputError as error:
        body = text.pane(text.paragraph(str(error), "empty"))
    else:
        style = {"variant": "text", "sx": {"color": "white"}, "align": "center"}
        download = pmui.FileDownload(
            callback=content, filename="report.html", label="Download the report", **style
        )
        header = [pn.HSpacer(), download]
    return frame(header=header, main=[body])
