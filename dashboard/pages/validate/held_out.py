"""The four views of one model's held-out errors, which fill as folds arrive."""

import holoviews as hv
import numpy as np
import pandas as pd
from bokeh.models import Range1d
from panel.viewable import Viewable

from dashboard.pages.validate.results import Results
from dashboard.plots.colours import Scale
from dashboard.plots.frame import with_unit
from dashboard.plots.maps.site_map import SiteMap
from dashboard.plots.series.hovmoller import Hovmoller, Rows
from dashboard.plots.series.sites import held_out_series
from dashboard.plots.series.time_axis import TimeAxis
from dashboard.plots.validation.scatter import observed_against_predicted
from dashboard.widgets import text
from dashboard.widgets.clicks import on_pick, on_tap
from dashboard.widgets.layout import at_least, card, choice, column, row
from engine.data.site_names import site_names
from engine.numerics.arrays import Floats
from engine.validation.scores import scores_by


def held_out_views(page: Results) -> Viewable:
    """Map, scatter plot, Hovmöller diagram and series."""
    axis = TimeAxis.of(page.data)
    period = Range1d(*axis.limits)
    left = column(error_map(page), _scatter(page), share=2)
    return at_least(
        row(left, column(_errors(page, axis, period), _series(page, axis, period), share=3)), 500
    )


def error_map(page: Results, share: float = 5) -> Viewable:
    """The RMSE or the bias at each site."""
    sites, store = SiteMap(page.data), page.store
    score = choice("Score", {"RMSE": "rmse", "Bias": "bias"}, width=100)

    def draw() -> hv.Overlay:
        values = _by_site(page, score.value)
        if score.value == "rmse":
            scale = Scale.spanning(with_unit("RMSE", page.unit), values)
        else:
            scale = Scale.around_zero(with_unit("Bias", page.unit), values)
        return on_pick(sites.draw(values, scale, store.sites), store.select)

    heading = page.heading("Error by site", "Click a site to see its values.")
    return card(heading, page.linked_plot(draw, score.param.value), controls=(score,), share=share)


def _by_site(page: Results, score: str) -> Floats:
    table = scores_by(page.table, page.table["column"])
    return np.asarray(table[score].reindex(range(page.data.sizes["site"])), float)


def _errors(page: Results, axis: TimeAxis, period: Range1d) -> Viewable:
    grid = Hovmoller(axis, Rows.ordered(page.data, "latitude"), cells=250_000)
    painted: list[tuple[pd.DataFrame, hv.Image]] = []

    def draw() -> hv.Overlay:
        table = page.table
        if not painted or painted[0][0] is not table:
            error = (table["mean"] - table["observed"]).to_numpy(float)
            scale = Scale.around_zero(with_unit("Error", page.unit), error, tail=0.02)
            image = grid.image(table["row"].to_numpy(), table["column"].to_numpy(), error, scale)
            painted[:] = [(table, image)]
        drawing = grid.draw(painted[0][1], page.store.sites, x=period)
        return on_tap(drawing, lambda _, y: page.store.select(grid.sites_at(y)))

    heading = page.heading("Errors over time", "Predicted less observed: red is too high.")
    return card(heading, page.linked_plot(draw), share=5)


def _scatter(page: Results) -> Viewable:
    def draw() -> hv.Overlay:
        drawing = observed_against_predicted(
            page.table, page.table[page.marked], page.model_colour, page.unit
        )
        return page.pickable(
            drawing, lambda: (page.table["mean"].values, page.table["observed"].values)
        )

    hint = "Perfect predictions lie on the line. Drag around points to mark them."
    return card("Observed against predicted", page.linked_plot(draw), hint=hint, share=4)


def _series(page: Results, axis: TimeAxis, period: Range1d) -> Viewable:
    def site() -> int | None:
        """The first selected site; or else the one that was predicted worst."""
        if page.store.sites:
            return page.store.sites[0]
        errors = _by_site(page, "rmse")
        return None if np.isnan(errors).all() else int(np.nanargmax(errors))

    def draw() -> hv.Overlay:
        table = page.table[page.table["column"] == site()].sort_values("row")
        return held_out_series(axis, table, page.model_colour, page.value_label, period)

    def title() -> str:
        where = "" if (index := site()) is None else f" at {site_names(page.data).iloc[index]}"
        worst = " This site has the largest RMSE." if where and not page.store.sites else ""
        return text.heading(f"Held-out series{where}", f"Predicted without these values.{worst}")

    return card(page.live_text(title, "run", "shown", "sites"), page.linked_plot(draw), share=4)
