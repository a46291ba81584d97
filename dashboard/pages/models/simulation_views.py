"""Data that a fitted model makes up, beside the real ones."""

import holoviews as hv
import numpy as np
import param
from panel.viewable import Viewable

from dashboard.pages.page import Page
from dashboard.plots import basis
from dashboard.plots.colours import GREY, Scale, distinct
from dashboard.plots.site_map import SiteMap
from dashboard.plots.small_maps import PANELS, SmallMaps
from dashboard.plots.time_axis import TimeAxis
from dashboard.widgets import text
from dashboard.widgets.layout import button, card
from engine import BasisFit, KrigingFit
from engine.arrays import Floats
from engine.data.dataset import values_of
from engine.errors import explain

_SERIES = 2
_TITLES = ["Observed", *(f"Simulation {number}" for number in range(1, PANELS))]


class _Drawn(param.Parameterized):
    maps: Floats = param.Parameter(doc="(draw, site) at one time, the observed values first.")
    series: Floats = param.Parameter(doc="(draw, time) at one site, likewise.")
    status: str = param.String(doc="Markup.")
    seed: int = param.Integer()


def simulation_cards(page: Page, fit: KrigingFit | BasisFit) -> list[Viewable]:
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
            hint="If the model fits, the observed one is as rough as the rest.",
            controls=(again,),
        ),
        card(
            "Simulated series",
            page.live_text(lambda: drawn.status, drawn.param.status),
            page.live_plot(series, drawn.param.series),
        ),
    ]
