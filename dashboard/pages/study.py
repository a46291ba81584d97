"""Study: how do I keep this work, and how would I do it in code?"""

import asyncio
import zipfile
from collections.abc import Callable
from functools import partial
from io import BytesIO

import panel_material_ui as pmui
from panel.viewable import Viewable

from dashboard.pages.present.presenting import PresentPage
from dashboard.pages.sharing import SharingCard
from dashboard.state.autosave_directory import megabytes
from dashboard.state.opening import open_upload
from dashboard.state.task import Task
from dashboard.widgets import text
from dashboard.widgets.drop_zone import DropZone
from dashboard.widgets.layout import card, column, row, sidebar
from engine import Study, as_code
from engine.errors import counted
from engine.study.files import study_bytes
from engine.study.script import SCRIPT, STUDY_FILE

_SETTINGS = ("candidates", "ticked", "plan", "run", "score")
_FILE = "One NetCDF file with the data and all of your work. It reopens without refitting."
_ADDRESS = (
    "This tab's address brings the work back after a reload or a restart of the server. Anyone who "
    "has it and can reach this server can see the work and copy it, but cannot change it."
)
_CODE = "Python that reads the data, applies your edits and repeats the leaderboard."
_MODELS = "They also work on the command line, as in: krigeboard cv DATA --model FILE."
_SCROLLS = {"sizing_mode": "stretch_both", "styles": {"contain": "size", "overflow": "auto"}}


class StudyPage(PresentPage):
    """The file and the autosave on the left; the script, its models and the link on the right."""

    title = "Study"

    def build(self) -> Viewable:
        store = self.store
        opener = DropZone(
            partial(open_upload, store),
            store.show_error,
            label="Drop a study here, or choose one",
            sizing_mode="stretch_width",
            margin=(0, 0, 12, 0),
        )
        keeping = sidebar(
            text.pane(text.heading("Study file", _FILE)),
            self.live_text(
                self._contents, *_SETTINGS, "fits", "surface", "story", "areas", "change"
            ),
            self._download("Download the study"),
            opener,
            text.pane(text.heading("Autosave", _ADDRESS)),
            self.live_text(self._autosave, "save_state", css_classes=["autosave"]),
            width=340,
        )
        script = card(
            "Show as code",
            self.live_text(self._script, *_SETTINGS, css_classes=["script"], **_SCROLLS),
            hint=_CODE,
            controls=(self._download("Download the code"),),
        )
        models = card(
            "Model files", self.live_text(self._models, *_SETTINGS, **_SCROLLS), hint=_MODELS
        )
        self.task = Task(store.background)
        self.sharing = SharingCard(self)
        return row(keeping, column(script, share=2), column(self.sharing.view, models))

    def _download(self, label: str) -> Viewable:
        name, pack = DOWNLOADS[label]

        async def content() -> BytesIO:
            button.data = None  # or else the same content would not be sent again
            try:
                return BytesIO(await asyncio.to_thread(pack, self.store.study()))
            except Exception as error:
                self.store.show_error(error)
                raise

        button = pmui.FileDownload(
            callback=content, filename=name, label=label, size="small", margin=(4, 0)
        )
        return button

    def _contents(self) -> str:
        study = self.store.study()
        validation, folds = study.validation or study.stale, "None yet"
        if validation is not None:
            total = validation.n_folds * len(validation.models)
            folds = f"{len(validation.results):,} of {counted(total, 'fold')}"
        models = f"{len(study.models)}, of which {len(study.estimates)} fitted"
        return text.table(
            [
                ("Data", counted(int(self.data["value"].count()), "value")),
                ("Subsets and exclusions", str(len(study.exclusions) or "None")),
                ("Models", models if study.models else "None yet"),
                (
                    "Validation",
                    folds + (", stale" if validation and self.store.run_is_stale else ""),
                ),
                ("Map", "None yet" if study.surface is None else "Included"),
                *([] if study.areas is None else [("Areas", "Included")]),
                *([] if study.change is None else [("Change", "Included")]),
                ("Notes", "Included" if study.story.title or study.story.notes else "None yet"),
            ]
        )

    def _autosave(self) -> str:
        saved = self.store.save_state
        if saved.problem:
            return text.paragraph(f"Your latest work is not autosaved. {saved.problem}", "warning")
        if saved.is_visit:
            return text.paragraph("Your first change makes a copy, at a new address.", "info")
        if not saved.key:
            return text.paragraph(
                "Nothing to save yet. Saving starts with your first change.", "info"
            )
        done = f"All work is saved ({megabytes(saved.size)})."
        return text.paragraph("Saving…" if saved.is_pending else done, "info")

    def _script(self) -> str:
        study = self.store.study()
        return text.paragraphs(self._caveats(study), "warning") + text.code(as_code(study)[SCRIPT])

    def _caveats(self, study: Study) -> list[str]:
        validation = study.validation
        models = validation.models if validation else study.chosen
        caveats = {
            "There are no results for these data yet, so this runs the ticked models.": (
                validation is None and models
            ),
            "This repeats the results on screen. The settings have changed since they were made.": (
                validation and self.store.run_is_stale
            ),
            "The results on screen are partial, and this runs every fold.": (
                validation and not validation.complete
            ),
            "The automatic search stops after a time, so it may choose otherwise in another run.": (
                any(model.preset == "auto" for model in models.values())
            ),
        }
        return [words for words, applies in caveats.items() if applies]

    def _models(self) -> str:
        files = {name: code for name, code in as_code(self.store.study()).items() if name != SCRIPT}
        shown = (text.paragraph(name, "caption") + text.code(code) for name, code in files.items())
        return "".join(shown) or text.paragraph("Tick models on Validate ▸ Compare.", "empty")


def code_archive(study: Study) -> bytes:
    """The script and its model files, with the study itself if the script reads its data there."""
    buffer = BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, code in as_code(study).items():
            archive.writestr(name, code)
        if not study.origin.files:
            archive.writestr(STUDY_FILE, study_bytes(study), zipfile.ZIP_STORED)
    return buffer.getvalue()


# Each download's label, with its file's name and what makes its content.
DOWNLOADS: dict[str, tuple[str, Callable[[Study], bytes]]] = {
    "Download the study": (STUDY_FILE, study_bytes),
    "Download the code": ("analysis.zip", code_archive),
}
