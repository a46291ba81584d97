"""Change: where did it rise or fall between two periods, and how sure is that?"""

from collections.abc import Callable

import numpy as np
import xarray as xr
from panel.viewable import Viewable

from dashboard.pages.predict.aggregating import AggregatePage
from dashboard.pages.predict.area_request import AreaRequest
from dashboard.report.aggregates import change_headline, change_sentences
from dashboard.widgets.layout import row, text_input
from engine import Fit
from engine.mapping.predictor import Progress

_LABELS = ("Before: from", "Before: to", "After: from", "After: to")


class ChangePage(AggregatePage):
    """A map of the change between the averages of two periods, by cell or by area."""

    title, field, needs_time = "Change", "change", True
    without_areas = "None: a grid"
    invitation = "Choose two periods and press Predict, for a map of the change between them."

    def settings(self) -> list[Viewable]:
        halves = np.array_split(self.data["time"].values, 2)
        texts = [text for half in halves for text in self.texts(half)]
        self.ends = list(map(text_input, _LABELS, texts))
        self.watched += self.ends
        if len(texts[0]) > len("2005-06-01"):  # with a time of day, each needs a whole row
            return [*self.ends]
        return [row(*self.ends[:2], share=None), row(*self.ends[2:], share=None)]

    def restore(self, result: xr.Dataset) -> None:
        periods = (result.attrs[f"period_{name}"].split(" to ") for name in ("before", "after"))
        ends = [period[end] for period in periods for end in (0, -1)]
        for field, time in zip(self.ends, ends, strict=True):
            field.value = time

    def work(self, request: AreaRequest) -> Callable[[Fit, Progress], xr.Dataset]:
        first, second, third, fourth = (field.value.strip() for field in self.ends)
        before, after = (first, second), (third, fourth)
        return lambda fit, report: request.change(self.data, fit, before, after, report)

    def layers(self, result: xr.Dataset) -> dict[str, tuple[str, str]]:
        before, after = result.attrs["period_before"], result.attrs["period_after"]
        doubts = {
            "standard_error": ("Uncertainty", "The standard error of the change."),
            "direction": ("Clear changes", "At 95%: red rose, blue fell, grey is in doubt."),
        }
        return {
            "change": ("Change", "After − before: red where it rose."),
            **(doubts if result["standard_error"].count() else {}),
            "before": ("Before", f"The average of {before}."),
            "after": ("After", f"The average of {after}, in the same colours."),
        }

    def summary(self, result: xr.Dataset) -> list[str]:
        return [change_headline(result, self.data), *change_sentences(result)]

    def exports(self) -> dict[str, Callable[[], None]]:
        return {
            "NetCDF": lambda: self.export_result("change.nc"),
            "GeoTIFF": lambda: self.export_result("change.tif"),
            "CSV": lambda: self.export_result("change.csv"),
        }
