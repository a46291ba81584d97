"""The four views of one model's held-out errors, which fill as folds arrive."""

import holoviews as hv
import numpy as np
import pandas as pd
from bokeh.models import Range1d
from panel.viewable import Viewable

from dashboard.pages.validate.results import ResultsPage
from dashboard.plots.colours import UNCERTAINTY, ColourScale
from dashboard.plots.frame import fixed_range, with_unit
from dashboard.plots.maps.site_map import SiteMap
from dashboard.plots.series.hovmoller import Hovmoller, HovmollerRows
from dashboard.plots.series.sites import held_out_series
from dashboard.plots.series.time_axis import TimeAxis
from dashboard.plots.validation.held_out import ranked_intervals
from dashboard.plots.validation.scatter import observed_against_predicted
from dashboard.widgets import text
from dashboard.widgets.clicks import on_pick, on_tap
from dashboard.widgets.layout import card, column, dropdown, row, with_min_height
from engine.data.site_names import site_names
from engine.numerics.arrays import Floats
from engine.validation.scores import scores_by

_MAP_HEIGHT, _SERIES_HEIGHT = 360, 320


def held_out_views(page: ResultsPage) -> Viewable:
    """Map, scatter plot, Hovmöller diagram and series; for a survey, the intervals instead."""
    if page.is_survey:
        parts = [_intervals(page)]
    else:
        axis = TimeAxis.of(page.data)
        period = fixed_range(axis.limits)
        parts = [_errors(page, axis, period), _series(page, axis, period)]
    above = with_min_height(row(error_map(page, 4), _scatter(page), share=4), _MAP_HEIGHT)
    below = with_min_height(row(*parts, share=3), _SERIES_HEIGHT)
    return with_min_height(column(above, below), _MAP_HEIGHT + _SERIES_HEIGHT + 10)


def error_map(page: ResultsPage, share: float = 5) -> Viewable:
    """The RMSE or the bias at each site."""
    sites, store = SiteMap(page.data), page.store
    score = dropdown("Score", {"RMSE": "rmse", "Bias": "bias"}, width=100)
    if page.is_survey:  # a site has one error, which is its bias
        score.param.update(value="bias", visible=False)

    def draw() -> hv.Overlay:
        values = _by_site(page, score.value)
        if score.value == "rmse":
            scale = ColourScale.spanning(with_unit("RMSE", page.unit), values, palette=UNCERTAINTY)
        else:
            scale = ColourScale.around_zero(
                with_unit("Error" if page.is_survey else "Bias", page.unit), values
            )
        return on_pick(sites.draw(values, scale, store.sites), store.select)

    hint = (
        "Predicted − observed: red is too high."
        if page.is_survey
        else "Click a site to see its values."
    )
    heading = page.heading("Error by site", hint)
    return card(heading, page.linked_plot(draw, score.param.value), controls=(score,), share=share)


def _by_site(page: ResultsPage, score: str) -> Floats:
    table = scores_by(page.table, page.table["column"])
    return np.asarray(table[score].reindex(range(page.data.sizes["site"])), float)


def _errors(page: ResultsPage, axis: TimeAxis, period: Range1d) -> Viewable:
    grid = Hovmoller(axis, HovmollerRows.ordered(page.data, "latitude"), cells=250_000)
    painted: list[tuple[pd.DataFrame, hv.Image]] = []

    def draw() -> hv.Overlay:
        table = page.table
        if not painted or painted[0][0] is not table:
            error = (table["mean"] - table["observed"]).to_numpy(float)
            scale = ColourScale.around_zero(with_unit("Error", page.unit), error, tail=0.02)
            image = grid.image(table["row"].to_numpy(), table["column"].to_numpy(), error, scale)
            painted[:] = [(table, image)]
        drawing = grid.draw(painted[0][1], page.store.sites, x=period)
        return on_tap(drawing, lambda _, y: page.store.select(grid.sites_at(y)))

    heading = page.heading("Errors over time", "Predicted − observed: red is too high.")
    return card(heading, page.linked_plot(draw), share=4)


def _scatter(page: ResultsPage) -> Viewable:
    def draw() -> hv.Overlay:
        drawing = observed_against_predicted(
            page.table, page.table[page.marked], page.model_colour, page.unit
        )
        return page.pickable(
            drawing, lambda: (page.table["mean"].to_numpy(), page.table["observed"].to_numpy())
        )

    hint = "Perfect predictions lie on the line. Drag around points to mark them."
    return card("Observed against predicted", page.linked_plot(draw), hint=hint, share=4)


def _intervals(page: ResultsPage) -> Viewable:
    def draw() -> hv.Overlay:
        return ranked_intervals(page.table, page.model_colour, page.value_label)

    hint = "Line: predicted, with any 95% band. Dots: observed."
    return card("Predictions and their intervals", page.linked_plot(draw), hint=hint, share=4)


def _series(page: ResultsPage, axis: TimeAxis, period: Range1d) -> Viewable:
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

    return card(
        page.live_text(title, "run", "plotted_model", "sites"), page.linked_plot(draw), share=4
    )
