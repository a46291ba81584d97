"""Validate: which model predicts best, and where does it fail?"""

import panel as pn
import panel_material_ui as pmui
from panel.viewable import Viewable

from dashboard.pages.held_out import HeldOutViews
from dashboard.pages.page import Page
from dashboard.state.run import run_status
from dashboard.widgets import text
from dashboard.widgets.layout import button, card, choice, column, row, sidebar
from dashboard.wording import leaderboard_rows
from engine import MODELS
from engine.validation.scores import MEANINGS

_EMPTY = (
    "Tick the models to compare, then press Run. Each site is hidden in turn and predicted from "
    "the others, which shows how well each model does at a place without a monitor."
)
_STALE = "These results are stale: the data, models or settings have changed. Press Run again."
_MOST_REMARKS = 4
_SETTINGS = ("run", "candidates", "ticked", "plan")


class Validate(Page):
    """The controls and the leaderboard, above the views of one model's held-out errors."""

    title = "Validate"

    def build(self) -> Viewable:
        shown = choice("Plots show", [""], width=230)
        board = self.live_text(self._leaderboard, *_SETTINGS, css_classes=["leaderboard"])
        views = HeldOutViews(self, shown)
        top = card(
            "Leaderboard",
            board,
            hint="Held-out scores, best RMSE first. Point at a heading for its meaning.",
            controls=(shown,),
            share=None,
        )
        return row(self._controls(), column(top, views.view, scroll=True))

    def _controls(self) -> Viewable:
        store = self.store
        run = button("Run", store.validate, variant="contained", size="medium", icon="play_arrow")
        cancel = button("Cancel", store.cancel, size="medium")
        bar = pmui.LinearProgress(
            value=0, variant="determinate", sizing_mode="stretch_width", margin=0
        )

        def update() -> None:
            running = store.run is not None and store.run.running
            run.disabled, cancel.disabled = running, not running
            bar.value = (
                100 * len(store.run.validation.results) // store.run.total if store.run else 0
            )

        update()
        self.follow(update, "run")
        return sidebar(
            row(run, cancel, share=None),
            bar,
            self.live_text(
                lambda: text.paragraph(run_status(store.run), "hint"), "run", css_classes=["status"]
            ),
            text.pane(text.heading("Models", "Change their settings on the Models page.")),
            self._checklist(),
            self.plan_form(),
            width=290,
        )

    def _checklist(self) -> Viewable:
        """Every preset and every candidate. Ticking a preset makes it a candidate."""
        store, boxes = self.store, dict[str, pmui.Checkbox]()
        presets = {model.title: model for model in MODELS.values()}
        checklist = pn.Column(sizing_mode="stretch_width")

        def tick(name: str, wanted: bool) -> None:
            if wanted == (name in store.ticked):
                return
            if name not in store.candidates:
                store.add(presets[name]())
            else:
                store.ticked = tuple(n for n in store.ticked if n != name) + (name,) * wanted

        def box(name: str) -> pmui.Checkbox:
            about = (store.candidates.get(name) or presets[name]).description
            style = {"size": "small", "margin": (0, 0, 0, 8), "height": 29}
            widget = pmui.Checkbox(label=name, description=about, **style)
            widget.param.watch(lambda event: tick(name, event.new), "value")
            return widget

        def update() -> None:
            names = list(dict.fromkeys([*presets, *store.candidates]))
            boxes.update({name: box(name) for name in names if name not in boxes})
            for name in names:
                boxes[name].value = name in store.ticked
            if checklist.objects != (wanted := [boxes[name] for name in names]):
                checklist.objects = wanted

        update()
        self.follow(update, "candidates", "ticked")
        return checklist

    def _leaderboard(self) -> str:
        run = self.store.run
        if run is None:
            return text.paragraph(_EMPTY, "info")
        validation, unit = run.validation, run.data["value"].attrs["units"]
        header, *rows = leaderboard_rows(validation, unit)
        table = text.table(
            rows,
            header=header,
            numbers=range(1, len(header)),
            meanings=["", *(meaning for _, _, meaning in MEANINGS.values())],
            colours={name: self.colour(name) for name in validation.models},
        )
        return "".join(
            [
                text.paragraph(_STALE * self.store.run_is_stale, "warning"),
                table,
                text.paragraph("" if run.running else validation.verdict(unit), "info"),
                text.paragraph(run.error, "error"),
                text.paragraphs(_first(validation.problems), "error"),
                text.disclosure("Notes on the fits", [] if run.running else validation.notes),
            ]
        )


def _first(remarks: list[str]) -> list[str]:
    rest = len(remarks) - _MOST_REMARKS
    return remarks[:_MOST_REMARKS] + [f"There are {rest} more like these."] * (rest > 0)
