"""Files: was my file read correctly, and are the data fit to go on with?"""

from dataclasses import asdict
from functools import partial

from panel.viewable import Viewable

from dashboard.control_names import ADD_FILES, name_controls
from dashboard.data_summary import account_rows, summary_rows
from dashboard.pages.checks import CheckList
from dashboard.pages.data.lasting import LastingPage
from dashboard.pages.data.reading import ReadingControls
from dashboard.state.files import WITHOUT_FILES
from dashboard.state.opening import add_upload, open_upload, wanted_options
from dashboard.widgets import text
from dashboard.widgets.drop_zone import DropZone
from dashboard.widgets.layout import card, column, row, sidebar
from dashboard.widgets.tables import ROLE_LABELS, RoleTable
from engine import summarise
from engine.data.dataset import is_survey
from engine.errors import counted
from engine.io.options import ReadOptions

_KINDS = (
    "CSV, Excel, Parquet, NetCDF, Zarr, GIS or R files; also zips and folders. Up to 1 GB each."
)
_NO_FINDINGS = "No missing unit, wild value or collapse of the network was found."
_NO_SURVEY_FINDINGS = "No missing unit or wild value was found."
_NOTHING_TO_REPORT = "Every value was read as it stands. Nothing was merged or left out."
_ABOUT_COLUMNS = "Each column's role, with its first, middle and last entry. Change any wrong role."
_FINDINGS_STYLES = {"max-height": "38vh", "overflow-y": "auto"}


class FilesPage(LastingPage):
    """The files and reading options, beside the data check, the columns and the summary."""

    title = "Files"

    def can_follow(self) -> bool:
        return self.store.files.lineage in self._lineages

    def build(self) -> Viewable:
        store = self.store
        self._lineages = [store.files.lineage]
        self._reading = ReadingControls(store)
        self._table = RoleTable(self._reading.assign)
        self._previewed = store.latest_files
        self._summary, self._remarks = text.pane(css_classes=["summary"]), text.pane()
        self._show_files()
        self._show_data()
        self.follow(self._show_files, "latest_files", "pending_options")
        self.follow(self._show_data, "data")
        columns = card(
            "Columns",
            self.live_text(self._without_files, "latest_files"),
            self._table,
            hint=_ABOUT_COLUMNS,
        )
        return row(
            self._controls(),
            column(self._check(), columns, share=5),
            column(
                card("Summary", self._summary, share=None),
                card("Merged, left out or assumed", self._remarks, share=None),
                share=3,
                scroll=True,
            ),
        )

    def _controls(self) -> Viewable:
        store, size = self.store, {"sizing_mode": "stretch_width", "margin": 0}
        return sidebar(
            DropZone(
                partial(open_upload, store),
                store.show_error,
                label="Drop files here, or choose them",
                **size,
            ),
            text.pane(text.paragraph(_KINDS, "hint")),
            DropZone(partial(add_upload, store), store.show_error, label=ADD_FILES, **size),
            self._reading.view,
            self.live_text(self._not_kept, "save_state"),
            width=290,
        )

    def _check(self) -> Viewable:
        store, checks, heading = self.store, CheckList(self.store), text.pane()
        checks.view.styles = _FINDINGS_STYLES

        def show() -> None:
            checks.show()
            checks.view.visible = store.latest_files.error is None
            heading.object = text.heading("Data check", self._outcome(len(checks.listed)))

        show()
        self.follow(show, "data", "latest_files", "pending_options")
        error = self.live_text(self._error, "latest_files")
        return card(heading, error, checks.view, share=None)

    def _outcome(self, n_findings: int) -> str:
        store = self.store
        if store.pending_options:
            return "Reading the files again…"
        if store.latest_files.error is not None:
            return (
                f"These files are not in use yet; the other pages still show {store.files.title}."
            )
        if n_findings:
            return f"{counted(n_findings, 'point')} to look at before you go on."
        return _NO_SURVEY_FINDINGS if is_survey(self.data) else _NO_FINDINGS

    def _error(self) -> str:
        return text.paragraph(name_controls(str(self.store.latest_files.error or "")), "warning")

    def _show_files(self) -> None:
        files, roles = self.store.latest_files, wanted_options(self.store).columns
        if files.error is not None and files.lineage not in self._lineages:
            self._lineages.append(files.lineage)  # its options are being put right here
        # If a role has made the files unreadable, the columns stay, so that it can be taken back.
        if files.previews or files.lineage is not self._previewed.lineage:
            self._previewed = files
        previews = [
            asdict(preview) | {"roles": [[n, roles.get(n, role)] for n, role in preview.roles]}
            for preview in self._previewed.previews
        ]
        self._table.param.update(previews=previews, is_read_only=not files.inputs)
        self._reading.show()

    def _show_data(self) -> None:
        summary = summarise(self.data)
        remarks = [*map(name_controls, summary["warnings"]), *(f"{e}." for e in self.store.edits)]
        rows = account_rows(summary["account"])
        if rows and self.store.edits:
            rows.append(("In use after your changes", f"{summary['n_obs']:,}"))
        account = text.table(rows, numbers=[1]) if rows else ""
        self._summary.object = text.table(summary_rows(summary))
        self._remarks.object = account + text.paragraphs(remarks or [_NOTHING_TO_REPORT])

    def _without_files(self) -> str:
        """For data without their files: why they cannot be read again, and how they were read."""
        files = self.store.latest_files
        if files.inputs or files.study is None:
            return ""
        fields, options = ReadOptions.model_fields, files.options
        rows = [
            (title, "; ".join(value) if isinstance(value, tuple) else str(value))
            for name, value in options.model_dump(exclude_defaults=True).items()
            if (title := fields[name].title)
        ]
        if not files.previews:
            rows += [(f"Role of {n}", ROLE_LABELS[role]) for n, role in options.columns.items()]
        return text.paragraph(WITHOUT_FILES, "info") + (text.table(rows) if rows else "")

    def _not_kept(self) -> str:
        reason = self.store.save_state.why_no_uploads
        return text.paragraph(reason and f"These files are not autosaved. {reason}", "warning")
