"""Calibration: can a model's uncertainty be trusted?"""

from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
from panel.viewable import Viewable

from dashboard.pages.validate.held_out import error_map
from dashboard.pages.validate.results import ResultsPage
from dashboard.plots.validation import calibration
from dashboard.widgets import text
from dashboard.widgets.layout import card, row, with_min_height
from engine import Validation
from engine.validation.groupings import grouping_names, grouping_values


class CalibrationPage(ResultsPage):
    """PIT histogram, coverage curves, and a QQ plot by season."""

    title = "Calibration"

    def controls(self) -> list[Any]:
        return [self.model_choice()]

    def cards(self, validation: Validation) -> list[Viewable]:
        setup = validation.setup
        has_seasons = "season" in grouping_names(setup) and "season" not in self.data
        seasons = (
            grouping_values(setup, "season")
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
            expected, observed = calibration.normal_scores(self.table, seasons[self.table.index])
            return -expected, -observed  # those are of observed − predicted

        def quantiles() -> hv.Overlay:
            return self.pickable(
                calibration.qq(*positions(), seasons[self.table.index], self.marked), positions
            )

        def remark() -> str:
            is_silent = len(self.table) and self.table["pit"].isna().all()
            words = (
                f"{self.model} states no uncertainty, so this plot and the QQ plot are empty. "
                'Choose another model under "Plots show".'
            )
            return text.paragraph(words if is_silent else "", "info")

        flat = "Each value's place in its distribution. Flat is right; a U is overconfident."
        above = row(
            card(
                self.heading("PIT histogram", flat),
                self.live_text(remark, "run", "plotted_model"),
                self.linked_plot(histogram),
            ),
            card(
                "Coverage",
                self.linked_plot(coverage),
                hint="Below the line, intervals are too narrow. Red: the marked values.",
            ),
        )
        tails = "Predicted − observed, in standard errors. Drag around points to mark them."
        below = row(
            card(
                self.heading("QQ plot" + (" by season" if has_seasons else ""), tails),
                self.linked_plot(quantiles),
            ),
            error_map(self, 1),
        )
        return [with_min_height(above, 290), with_min_height(below, 390)]
