"""Dependence: has the model left a pattern in its residuals?"""

import holoviews as hv
from panel.viewable import Viewable

from dashboard.pages.fitted import FitPage
from dashboard.plots.colours import Scale
from dashboard.plots.maps.site_map import SiteMap
from dashboard.plots.models import diagnostics
from dashboard.plots.series.time_axis import TimeAxis
from dashboard.plots.variograms import variogram
from dashboard.widgets import text
from dashboard.widgets.layout import card, choice, column, plot, row
from dashboard.wording import dependence_rows
from engine import Dependence, Fit, dependence_tests, residuals
from engine.data.units import Units

_BY_SITE = {"Durbin-Watson": "durbin_watson", "Ljung-Box": "ljung_box"}
_BY_TIME = {"Moran's I": "moran", "Geary's C": "geary"}


class DependencePage(FitPage):
    """Tests by site on the map, tests by time along time, and the residual variogram."""

    title = "Dependence"

    def compute(self, fit: Fit) -> tuple[Dependence, Units]:
        left = residuals(fit, self.data)
        return dependence_tests(left), Units.of(left)

    def summary(self, fit: Fit, result: tuple[Dependence, Units]) -> str:
        return text.paragraph(result[0].meaning, "info")

    def cards(self, fit: Fit, result: tuple[Dependence, Units]) -> list[Viewable]:
        tests, units = result
        header, *rows = dependence_rows(tests)
        table = text.table(rows, header=header, numbers=[1, 2]) + text.paragraphs(
            tests.notes, "hint"
        )
        kind = f"Of {units.variable.lower()}s. Shares allow for the number of tests (Bonferroni)."
        curves = plot(variogram.curves(tests.variogram, units))
        return [
            row(
                column(
                    self._map(tests),
                    card("Tests", text.pane(table, css_classes=["tests"]), hint=kind, share=None),
                    share=2,
                ),
                column(
                    self._along_time(tests),
                    card(
                        "Residual variogram",
                        curves,
                        hint="Flat lines mean that no dependence is left.",
                    ),
                    share=3,
                ),
            )
        ]

    def _map(self, tests: Dependence) -> Viewable:
        sites, test = SiteMap(self.data), choice("Test", list(_BY_SITE), width=150)

        def draw() -> hv.Overlay:
            values = tests.by_site[_BY_SITE[test.value]].to_numpy()
            marked = tests.significant(_BY_SITE[test.value]).to_numpy().nonzero()[0]
            return sites.draw(values, Scale.spanning(test.value, values), marked.tolist())

        hint = "Ringed: significant. Durbin-Watson falls below 2 if residuals persist."
        return card(
            "Dependence in time",
            self.live_plot(draw, test.param.value),
            hint=hint,
            controls=(test,),
        )

    def _along_time(self, tests: Dependence) -> Viewable:
        axis, test = TimeAxis.of(self.data), choice("Index", list(_BY_TIME), width=130)

        def draw() -> hv.Overlay:
            name = _BY_TIME[test.value]
            values, marked = tests.by_time[name].to_numpy(), tests.significant(name).to_numpy()
            return diagnostics.tests_along_time(
                axis, values, marked, test.value, float(name == "geary")
            )

        hint = (
            "Red: significant. If neighbours are alike, Moran's I is above 0 and Geary's C below 1."
        )
        return card(
            "Dependence in space",
            self.live_plot(draw, test.param.value),
            hint=hint,
            controls=(test,),
        )
