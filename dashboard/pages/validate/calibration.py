"""Calibration: can a model's uncertainty be trusted?"""

from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
from panel.viewable import Viewable

from dashboard.pages.validate.held_out import error_map
from dashboard.pages.validate.results import Results
from dashboard.plots.validation import calibration
from dashboard.widgets import text
from dashboard.widgets.layout import at_least, card, row
from engine import Validation
from engine.validation.groupings import entries_of, grouping_names


class Calibration(Results):
    """PIT histogram, coverage curves, and a QQ plot by season."""

    title = "Calibration"

    def controls(self) -> list[Any]:
        return [self.model_choice()]

    def cards(self, validation: Validation) -> list[Viewable]:
        setup = validation.setup
        has_seasons = "season" in grouping_names(setup) and "season" not in self.data
        seasons = (
            entries_of(setup, "season")
            if has_seasons
            else pd.Series("All values", setup.values.index)
        )

        def histogram() -> hv.Overlay:
            pit = self.table["pit"].to_numpy()
            return calibration.pit_histogram(pit, pit[self.marked], self.model_colour)

        def coverage() -> hv.Overlay:
            ranks = {
                n: t["pit"].to_numpy() for n, t in (self.validation or validation).compared.items()
            }
            return calibration.coverage(
                ranks, self.colours(), self.table["pit"].to_numpy()[self.marked]
            )

        def positions() -> tuple[np.ndarray, np.ndarray]:
            return calibration.normal_scores(self.table, seasons[self.table.index])

        def quantiles() -> hv.Overlay:
            return self.pickable(
                calibration.qq(*positions(), seasons[self.table.index], self.marked), positions
            )

        def remark() -> str:
            is_silent = len(self.table) and self.table["pit"].isna().all()
            return text.paragraph(
                f"{self.model} states no uncertainty." if is_silent else "", "info"
            )

        flat = "Each value's place in its distribution. Flat is right; a U is overconfident."
        above = row(
            card(
                self.heading("PIT histogram", flat),
                self.live_text(remark, "run", "shown"),
                self.linked_plot(histogram),
            ),
            card(
                "Coverage",
                self.linked_plot(coverage),
                hint="Below the line, intervals are too narrow. Red: the marked values.",
            ),
        )
        tails = "Errors over their standard errors. Drag around points to mark them."
        below = row(
            card(
                self.heading("QQ plot" + (" by season" if has_seasons else ""), tails),
                self.linked_plot(quantiles),
            ),
            error_map(self, 1),
        )
        return [at_least(above, 270), at_least(below, 270)]
