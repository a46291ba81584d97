"""Simulation: could the data have come from this model?"""

import holoviews as hv
import numpy as np
import param
from panel.viewable import Viewable

from dashboard.pages.fitted import FitPage
from dashboard.pages.page import Page
from dashboard.plots.colours import GREY, Scale, distinct
from dashboard.plots.maps.site_map import SiteMap
from dashboard.plots.maps.small_maps import PANELS, SmallMaps
from dashboard.plots.models import basis
from dashboard.plots.series.time_axis import TimeAxis
from dashboard.widgets import text
from dashboard.widgets.layout import at_least, button, card, row
from engine import BasisFit, Fit, KrigingFit
from engine.data.dataset import values_of
from engine.errors import explain
from engine.numerics.arrays import Floats

_CANNOT = "Only kriging and the basis-function model can simulate data. Choose one of those."
_SERIES = 2
_TITLES = ["Observed", *(f"Simulation {number}" for number in range(1, PANELS))]


class _Drawn(param.Parameterized):
    maps: Floats = param.Parameter(doc="(draw, site) at one time, the observed values first.")
    series: Floats = param.Parameter(doc="(draw, time) at one site, likewise.")
    status: str = param.String(doc="Markup.")
    seed: int = param.Integer()


class Simulation(FitPage):
    """Data that a fitted model makes up, beside the real ones."""

    title = "Simulation"

    def compute(self, fit: Fit) -> None:
        return None

    def cards(self, fit: Fit, result: None) -> list[Viewable]:
        if not isinstance(fit, KrigingFit | BasisFit):
            return [text.pane(text.paragraph(_CANNOT, "empty"))]
        maps, series = _cards(self, fit)
        return [at_least(row(maps, share=2), 380), at_least(row(series), 230)]


def _cards(page: Page, fit: KrigingFit | BasisFit) -> list[Viewable]:
    """Maps at the selected time and series at the selected site, neither tied to the data."""
    data, store, values = page.data, page.store, values_of(page.data)
    axis, tiles = TimeAxis.of(data), SmallMaps(SiteMap(data))
    drawn = _Drawn(maps=values[[store.time]], series=values.T[:1] * np.nan)

    def work(time: int, site: int, seed: int) -> dict[str, object]:
        maps = fit.simulate(data.isel(time=[time]), PANELS - 1, seed).values[:, 0]
        series = fit.simulate(data.isel(site=[site]), _SERIES, seed).values[:, :, 0]
        where = f"Maps of {axis.texts[time]}, and series at {data['site'].values[site]}."
        return {
            "maps": np.vstack([values[time], maps]),
            "series": np.vstack([values[:, site], series]),
            "status": text.paragraph(where, "hint"),
        }

    def simulate() -> None:
        asked = store.time, next(iter(store.sites), 0), drawn.seed
        store.background.run(
            drawn,
            lambda: work(*asked),
            lambda found: drawn.param.update(**found),
            lambda error: setattr(drawn, "status", text.paragraph(explain(error), "error")),
        )

    def maps() -> hv.Overlay:
        scale = Scale.spanning(page.value_label, drawn.maps, tail=0.01)
        return tiles.draw(drawn.maps, _TITLES[: len(drawn.maps)], scale, 0, ())

    def series() -> hv.Overlay:
        colours = [GREY, *map(distinct, range(_SERIES))]
        curves = dict(zip(_TITLES, zip(drawn.series, colours, strict=False), strict=False))
        return basis.curves(axis, curves, page.value_label)

    simulate()
    page.follow(simulate, "time", "sites", drawn.param.seed)
    again = button("Draw again", lambda: setattr(drawn, "seed", drawn.seed + 1))
    return [
        card(
            "Simulated maps",
            page.live_plot(maps, drawn.param.maps),
            hint="Not tied to the data. If the model fits, the observed map is as rough as these.",
            controls=(again,),
        ),
        card(
            "Simulated series",
            page.live_text(lambda: drawn.status, drawn.param.status),
            page.live_plot(series, drawn.param.series),
        ),
    ]
