"""Files: was my file read correctly?"""

from dataclasses import asdict
from functools import partial

import panel as pn
from panel.viewable import Viewable

from dashboard.pages.checks import CheckList
from dashboard.pages.page import Page
from dashboard.state.files import WITHOUT_FILES
from dashboard.state.opening import add_upload, open_upload, reread
from dashboard.widgets import text
from dashboard.widgets.drop_zone import DropZone
from dashboard.widgets.forms import Form
from dashboard.widgets.layout import card, choice, column, row, sidebar
from dashboard.widgets.tables import RoleTable
from dashboard.wording import summary_rows
from engine import summarise
from engine.io.options import ReadOptions

_KINDS = "CSV, Excel, Parquet, NetCDF or Zarr; also zipped, or a whole folder. Up to 1 GB each."
_UNCHOSEN = "(none yet)"
_NO_FINDINGS = "No missing unit, wild value or collapse of the network was found."
_NOTHING_TO_REPORT = "Every value was read as it stands. Nothing was merged or left out."


class FilesPage(Page):
    """The drop zones and reading options, beside the preview and the summary."""

    title = "Files"

    def build(self) -> Viewable:
        store = self.store
        table = RoleTable(self._assign)

        def show() -> None:
            table.previews = [asdict(preview) for preview in store.draft.previews]

        show()
        self.follow(show, "draft")
        hint = "Each column's role, with its first, middle and last entry. Change any wrong role."
        preview = card("Preview", self.live_text(self._status, "draft"), table, hint=hint)
        return row(self._controls(), column(preview, share=5), self._summary())

    def _assign(self, name: str, role: str) -> None:
        options = self.store.draft.options
        # A role that only one column can have moves; and a new variable is the one to analyse.
        shared = role in ("value", "covariate", "ignore")
        others = {key: given for key, given in options.columns.items() if shared or given != role}
        variable = None if role == "value" or name == options.variable else options.variable
        reread(self.store, columns={**others, name: role}, variable=variable)

    def _status(self) -> str:
        draft = self.store.draft
        if draft.error is None:
            return text.paragraph(WITHOUT_FILES if draft.study and not draft.inputs else "", "info")
        words = (
            f"These files are not in use yet; the other pages still show {self.store.files.title}."
        )
        return text.paragraph(words, "warning")

    def _controls(self) -> Viewable:
        store, size = self.store, {"sizing_mode": "stretch_width", "margin": 0}
        settings = pn.Column(sizing_mode="stretch_width")

        def changed(options: ReadOptions) -> None:
            reread(store, **dict(options))

        def show() -> None:
            draft = store.draft
            current = _UNCHOSEN if draft.data is None else draft.data["value"].attrs["long_name"]
            names = list(dict.fromkeys([*draft.variables, current]))
            variable = choice("Variable", names, value=current)
            variable.param.watch(
                lambda event: reread(store, variable=event.new, units=None), "value"
            )
            form = Form(
                draft.options, changed, shown=("units", "crs", "step"), omitted=("variable",)
            )
            settings.objects = [variable, form] if draft.inputs else []

        show()
        self.follow(show, "draft")
        return sidebar(
            DropZone(
                partial(open_upload, store),
                store.complain,
                label="Drop files here, or choose them",
                **size,
            ),
            text.pane(text.paragraph(_KINDS, "hint")),
            DropZone(
                partial(add_upload, store),
                store.complain,
                label="Add sites, covariates or more data",
                **size,
            ),
            settings,
            width=290,
        )

    def _summary(self) -> Viewable:
        summary = summarise(self.data)
        edits = [f"{edit}." for edit in self.store.edits]
        remarks = text.paragraphs([*summary["warnings"], *edits] or [_NOTHING_TO_REPORT])
        checks = CheckList(self.store)
        checks.show()
        findings = checks.view if checks.listed else text.pane(text.paragraph(_NO_FINDINGS))
        return column(
            card("Data check", findings, share=None),
            card(
                "Summary",
                text.pane(text.table(summary_rows(summary)), css_classes=["summary"]),
                share=None,
            ),
            card("Merged, left out or assumed", text.pane(remarks), share=None),
            share=3,
            scroll=True,
        )
