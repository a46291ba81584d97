"""Areas: how high is each district, and how sure is that?"""

from collections.abc import Callable
from pathlib import Path

import xarray as xr
from panel.viewable import Viewable

from dashboard.data_summary import readable_times
from dashboard.pages.predict.aggregating import AggregatePage
from dashboard.pages.predict.area_request import AreaRequest
from dashboard.pages.predict.saved import average_layers
from dashboard.report.aggregates import areas_headline, areas_sentences
from dashboard.widgets.layout import row, text_input
from engine import Fit
from engine.analysis.request import AnalysisRequest
from engine.analysis.words import spaced
from engine.io.writing.aggregates import write_aggregates
from engine.mapping.predictor import Progress

_SHOWN_ELSEWHERE = "Press Predict first: this file is worked out from the settings."


class AreasPage(AggregatePage):
    """A map and a ranked table of the areas' averages over a period."""

    title, field = "Areas", "areas"
    invitation = (
        "Add a file of polygons, such as districts, and press Predict for the average of each. A "
        "grid of population as weights gives the exposure of the people who live there."
    )

    def settings(self) -> list[Viewable]:
        self._whole = self.texts(AnalysisRequest().times(self.data))
        self.start, self.end = map(text_input, ("From", "To"), self._whole)
        self.watched += [self.start, self.end]
        period: list[Viewable] = [self.start, self.end]
        if len(self._whole[0]) <= len("2005-06-01"):  # with a time of day, each needs a whole row
            period = [row(*period, share=None)]
        official = self.official_limits()
        limit = row(self.limit_input(112 if official else None), *official, share=None)
        return [*([] if self.is_survey else period), limit]

    def restore(self, result: xr.Dataset) -> None:
        ends = [result.attrs["first_time"], result.attrs["last_time"]]
        self.start.value, self.end.value = readable_times(ends).tolist()

    @property
    def asked(self) -> tuple[object, ...]:
        return *super().asked, self.store.limit

    @property
    def _period(self) -> tuple[str, str]:
        start, end = self.start.value.strip(), self.end.value.strip()
        return ("", "") if [start, end] == self._whole else (start, end)

    def work(self, request: AreaRequest) -> Callable[[Fit, Progress], xr.Dataset]:
        period, limit = self._period, self.store.limit
        return lambda fit, report: request.means(self.data, fit, period, limit, report)

    def layers(self, result: xr.Dataset) -> dict[str, tuple[str, str]]:
        period = "" if self.is_survey else result.attrs.get("period_words", "")
        return average_layers(result, self.data, f"{spaced('Of each area', period)}.")

    def summary(self, result: xr.Dataset) -> list[str]:
        return [areas_headline(result, self.data), *areas_sentences(result)]

    def exports(self) -> dict[str, Callable[[], None]]:
        actions = {
            "CSV": lambda: self.export_result("areas.csv"),
            "NetCDF": lambda: self.export_result("areas.nc"),
        }
        return actions if self.is_survey else actions | {"Each time": self._export_each_time}

    def _export_each_time(self) -> None:
        request, period, limit = self.request, self._period, self.store.limit
        if self._made[0] is not self.result or self._made[1] != self.asked:
            self.task.error = _SHOWN_ELSEWHERE
            return
        fits = self.fitter((request.model,))

        def write(path: Path, report: Progress) -> None:
            result = request.means(self.data, fits()[0], period, limit, report, average=False)
            write_aggregates(result, self.data, path)

        self.export("areas-by-time.csv", write, self.downloads)
