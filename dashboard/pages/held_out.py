"""The four views of one model's held-out errors, which fill as folds arrive."""

import holoviews as hv
import numpy as np
import pandas as pd
import panel as pn
import panel_material_ui as pmui
import param
from bokeh.models import Range1d
from panel.viewable import Viewable

from dashboard.pages.page import Page
from dashboard.plots.colours import GREY, Scale
from dashboard.plots.frame import with_unit
from dashboard.plots.hovmoller import Hovmoller, Rows
from dashboard.plots.scatter import observed_against_predicted
from dashboard.plots.series import held_out_series
from dashboard.plots.site_map import SiteMap
from dashboard.plots.time_axis import TimeAxis
from dashboard.widgets import text
from dashboard.widgets.clicks import on_pick, on_tap
from dashboard.widgets.layout import card, choice, column, row
from engine.validation.scores import scores_by_site

_LEADER = "The leading model"
_NUMBERS = ["time", "observed", "mean", "lower95", "upper95"]
_NOTHING = pd.DataFrame(columns=_NUMBERS, dtype=float).assign(site=pd.Series(dtype="str"))


class HeldOutViews(param.Parameterized):
    """`shown` chooses the model. Until the user touches it, it follows the leader."""

    predictions: pd.DataFrame = param.Parameter(_NOTHING)

    def __init__(self, page: Page, shown: pmui.Select) -> None:
        super().__init__()
        self.page, self.store, self.shown, self.colour = page, page.store, shown, GREY
        self.ids, self.axis = pd.Index(page.data["site"].values), TimeAxis.of(page.data)
        self.period = Range1d(*self.axis.limits)
        self.model = ""
        self._update()
        page.follow(self._update, "run", shown.param.value)
        self.view = row(
            column(self._map(), self._scatter(), share=2),
            column(self._residuals(), self._series(), share=3),
        )
        self.view.styles = {**self.view.styles, "min-height": "540px"}

    def _update(self) -> None:
        run = self.store.run
        if run is None or run.data is not self.page.data:
            self.shown.visible = False
            return
        validation = run.validation
        options = {_LEADER: _LEADER, **{name: name for name in validation.models}}
        if self.shown.options != options:
            kept = self.shown.value if self.shown.value in validation.models else _LEADER
            self.shown.param.update(options=options, value=kept, visible=True)
        ranking = [*validation.scores.index, *validation.models]
        self.model = self.shown.value if self.shown.value in ranking else ranking[0]
        self.colour = self.page.colour(self.model)
        self.predictions = validation.predictions_by_model.get(self.model, _NOTHING)

    def _heading(self, title: str, hint: str) -> pn.pane.HTML:
        def write() -> str:
            named = f"{title}: {self.model}" if self.model else title
            return text.heading(named, hint, self.colour if self.model else None)

        return self.page.live_text(write, self.param.predictions)

    def _at(self, sites: tuple[int, ...]) -> pd.DataFrame:
        return self.predictions[self.predictions["site"].isin(self.ids[list(sites)])]

    def _map(self) -> Viewable:
        sites, unit = SiteMap(self.page.data), self.page.unit
        score = choice("Score", {"RMSE": "rmse", "Bias": "bias"}, width=100)

        def draw() -> hv.Overlay:
            values = scores_by_site(self.predictions)[score.value].reindex(self.ids).to_numpy(float)
            scale = (
                Scale.spanning(with_unit("RMSE", unit), values)
                if score.value == "rmse"
                else Scale.around_zero(with_unit("Bias", unit), values)
            )
            return on_pick(sites.draw(values, scale, self.store.sites), self.store.select)

        plot = self.page.live_plot(draw, self.param.predictions, "sites", score.param.value)
        heading = self._heading("Error by site", "Click a site to see its series.")
        return card(heading, plot, controls=(score,), share=5)

    def _residuals(self) -> Viewable:
        grid = Hovmoller(self.axis, Rows.ordered(self.page.data, "latitude"), cells=250_000)
        times = pd.Index(self.page.data["time"].values)

        def paint() -> None:
            table = self.predictions
            error = (table["mean"] - table["observed"]).to_numpy(float)
            scale = Scale.around_zero(with_unit("Error", self.page.unit), error, tail=0.02)
            cells = times.get_indexer(table["time"]), self.ids.get_indexer(table["site"])
            self.image = grid.image(*cells, error, scale)

        def draw() -> hv.Overlay:
            drawing = grid.draw(self.image, self.store.sites, x=self.period)
            return on_tap(drawing, lambda _, y: self.store.select(grid.sites_at(y)))

        paint()
        self.page.follow(paint, self.param.predictions)
        heading = self._heading("Residuals", "Predicted less observed: red is too high.")
        return card(heading, self.page.live_plot(draw, self.param.predictions, "sites"), share=5)

    def _scatter(self) -> Viewable:
        def draw() -> hv.Overlay:
            selected = self._at(self.store.sites)
            return observed_against_predicted(
                self.predictions, selected, self.colour, self.page.unit
            )

        hint = "Perfect predictions lie on the line. Red: the selected sites."
        plot = self.page.live_plot(draw, self.param.predictions, "sites")
        return card("Observed against predicted", plot, hint=hint, share=4)

    def _site(self) -> tuple[int, ...]:
        """The first selected site; or else the one that was predicted worst."""
        if self.store.sites:
            return self.store.sites[:1]
        errors = scores_by_site(self.predictions)["rmse"].reindex(self.ids).to_numpy(float)
        return () if np.isnan(errors).all() else (int(np.nanargmax(errors)),)

    def _series(self) -> Viewable:
        def draw() -> hv.Overlay:
            table, label = self._at(self._site()), self.page.value_label
            return held_out_series(self.axis, table, self.colour, label, self.period)

        def title() -> str:
            where = "".join(f" at {self.ids[site]}" for site in self._site())
            worst = " This site has the largest RMSE." * bool(where and not self.store.sites)
            return text.heading(f"Held-out series{where}", f"Predicted without this site.{worst}")

        sources = (self.param.predictions, "sites")
        return card(
            self.page.live_text(title, *sources), self.page.live_plot(draw, *sources), share=4
        )
