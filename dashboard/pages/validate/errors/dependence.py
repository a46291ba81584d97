"""Dependence: has the model left a pattern in its errors?"""

import holoviews as hv
from panel.viewable import Viewable

from dashboard.pages.validate.errors.model_errors import ModelErrors
from dashboard.pages.validate.errors.view import ErrorView
from dashboard.plots.colours import ColourScale
from dashboard.plots.maps.site_map import SiteMap
from dashboard.plots.models import diagnostics
from dashboard.plots.series.time_axis import TimeAxis
from dashboard.plots.variograms import variogram
from dashboard.widgets import text
from dashboard.widgets.layout import card, dropdown, row, with_min_height
from dashboard.wording import dependence_rows
from engine import Dependence, dependence_tests
from engine.data.units import Units

_BY_SITE = {"Durbin-Watson": "durbin_watson", "Ljung-Box": "ljung_box"}
_BY_TIME = {"Moran's I": "moran", "Geary's C": "geary"}
_ALIKE = "If neighbours are alike, Moran's I is above 0 and Geary's C below 1."
# The remedies for a fit's residuals need not apply: no model knows a held-out site's own level.
_HELD_OUT = (
    "Errors that are alike do not average out. Some likeness is usual among values that are held "
    "out together."
)


class DependencePage(ErrorView):
    """The tests and the errors' variogram, above the tests by site and by time."""

    title = "Dependence"
    awaits_last_fold = True

    def compute(self, errors: ModelErrors) -> Dependence:
        return dependence_tests(errors.dataset)

    def error_cards(self) -> list[Viewable]:
        def curves() -> hv.Overlay:
            return variogram.curves(self.result.variogram, Units.of(self.errors.dataset))

        hint = _ALIKE if self.is_survey else "Shares allow for the number of tests (Bonferroni)."
        table = self.live_text(self._table, *self.model_sources, css_classes=["tests"])
        flat = "If it rises with distance, nearby errors are alike."
        above = row(
            card(self.heading("Tests", hint), table),
            card("Variogram of errors", self.live_plot(curves, *self.model_sources), hint=flat),
        )
        if self.is_survey:
            return [above]
        return [
            with_min_height(above, 330),
            with_min_height(row(self._map(), self._along_time()), 380),
        ]

    def _table(self) -> str:
        tests: Dependence = self.result
        header, *rows = dependence_rows(tests)
        return (
            text.paragraph(_HELD_OUT if self.errors.is_held_out else tests.meaning, "info")
            + text.table(rows, header=header, numbers=[1, 2])
            + text.paragraphs(tests.notes, "hint")
        )

    def _map(self) -> Viewable:
        sites, test = SiteMap(self.data), dropdown("Test", list(_BY_SITE), width=150)

        def draw() -> hv.Overlay:
            values = self.result.by_site[_BY_SITE[test.value]].to_numpy()
            marked = self.result.significant(_BY_SITE[test.value]).to_numpy().nonzero()[0]
            return sites.draw(values, ColourScale.spanning(test.value, values), marked.tolist())

        return card(
            "Dependence in time",
            self.live_plot(draw, test.param.value, *self.model_sources),
            hint="Ringed: significant. Durbin-Watson falls below 2 if errors persist.",
            controls=(test,),
        )

    def _along_time(self) -> Viewable:
        axis, test = TimeAxis.of(self.data), dropdown("Index", list(_BY_TIME), width=130)

        def draw() -> hv.Overlay:
            tests, name = self.result, _BY_TIME[test.value]
            values, marked = tests.by_time[name].to_numpy(), tests.significant(name).to_numpy()
            return diagnostics.tests_along_time(
                axis, values, marked, test.value, float(name == "geary")
            )

        return card(
            "Dependence in space",
            self.live_plot(draw, test.param.value, *self.model_sources),
            hint=f"Red: significant. {_ALIKE}",
            controls=(test,),
        )
