"""Gaps: what did the sites miss?"""

from functools import cached_property, partial

import holoviews as hv
import numpy as np
import panel as pn
import param
import xarray as xr
from panel.viewable import Viewable

from dashboard.control_names import name_controls
from dashboard.pages.models.catalogue import SUGGESTED, catalogue
from dashboard.pages.predict.predicting import PredictPage
from dashboard.plots.colours import ColourScale
from dashboard.plots.maps.site_map import SiteMap
from dashboard.plots.series.predicted import filled_series
from dashboard.plots.series.time_axis import TimeAxis
from dashboard.state.typed import typed
from dashboard.widgets import text
from dashboard.widgets.clicks import on_pick
from dashboard.widgets.layout import button, card, column, row, sidebar
from engine import Model, fill_gaps
from engine.data.site_names import site_names
from engine.errors import counted
from engine.folds.scheme import Scheme
from engine.io.writing.filled_series import write_filled
from engine.mapping.times import every_step

_GAPS = Scheme(name="gaps")
_STALE = "These values are stale: the model has changed. Press Fill gaps again."
_MEANING = "Each site's missing values are predicted from all others. Measured values stay."
_TO_CHOOSE = 'To learn which model fills them best, choose "Gaps in a record" under Validate.'


class _GapsState(param.Parameterized):
    filled: xr.Dataset | None = typed(param.Parameter())
    model: Model | None = typed(param.Parameter())


class GapsPage(PredictPage):
    """The share that is missing at each site, and one site's series with its gaps filled."""

    title = "Gaps"
    needs_time = True

    def build(self) -> Viewable:
        self.set_up()
        state = self.state = _GapsState()
        self.whole = self.data[["value"]].reindex(time=every_step(self.data))
        self.missing = self.whole["value"].isnull().sum("time").values
        self._downloads = pn.Column(sizing_mode="stretch_width")
        self._save = button("Export CSV", self._export, disabled=True)
        sources = (state.param.filled, self.task.param.error, self.model.param.value, "candidates")
        settings = sidebar(
            self.model,
            self.run_controls("Fill gaps", self._fill),
            self.live_text(self._status, *sources),
            self._save,
            self._downloads,
            width=280,
        )
        self.follow(self._take_answer, "answer")
        self._take_answer()
        return row(settings, column(self.progress(self.store.task), self._map(), self._series()))

    @property
    def models(self) -> dict[str, Model]:
        """The candidates, and then the presets that are suggested for gaps."""
        suited = {name: m for name, m in self.store.candidates.items() if m.suits(self.data)}
        others = {name: m for name, m in self._suggested.items() if name not in suited}
        return suited | others or super().models

    @cached_property
    def _suggested(self) -> dict[str, Model]:
        kinds = [entry.kind for entry in catalogue(self.data, _GAPS).get(SUGGESTED, [])]
        return {kind.title: kind().replace(name=kind.title) for kind in kinds}

    def _take_answer(self) -> None:
        if (answer := self.store.answer) is not None and answer.filled is not None:
            self._keep(answer.model, answer.filled)

    def _keep(self, model: Model, filled: xr.Dataset) -> None:
        self._save.disabled, self._downloads.objects = False, []
        self.state.model = model
        self.state.filled = filled

    @property
    def site(self) -> int:
        """The selected site, or else the one with the most gaps."""
        return self.store.sites[0] if self.store.sites else int(np.argmax(self.missing))

    def _status(self) -> str:
        filled, error = self.state.filled, text.paragraph(self.task.error, "error")
        if filled is None:
            gaps = counted(int(self.missing.sum()), "gap")
            return error + text.paragraphs(
                [f"The data have {gaps}. {_MEANING}", _TO_CHOOSE], "hint"
            )
        is_stale = self.state.model != self.models.get(self.model.value)
        return (
            error
            + text.paragraph(_STALE if is_stale else "", "warning")
            + text.paragraph(f"Filled {counted(int(filled['filled'].sum()), 'value')}.")
            + text.paragraph(name_controls(filled.attrs["notes"]), "warning")
        )

    def _map(self) -> Viewable:
        site_map, share = SiteMap(self.data), 100 * self.missing / self.whole.sizes["time"]
        scale = ColourScale.from_zero("Missing (%)", share)
        plot = self.live_plot(
            lambda: on_pick(site_map.draw(share, scale, [self.site]), self.store.select), "sites"
        )
        return card("Gaps by site", plot, hint="Click a site to see its series.", share=4)

    def _series(self) -> Viewable:
        axis = TimeAxis.of(self.whole)
        blank = np.full(len(axis.positions), np.nan)

        def draw() -> hv.Overlay:
            if self.state.filled is None:
                values, flags = self.whole["value"].values[:, self.site], np.isfinite(blank)
                return filled_series(axis, values, flags, (blank, blank), self.value_label)
            own = {name: a.values[:, self.site] for name, a in self.state.filled.data_vars.items()}
            interval = own["lower95"], own["upper95"]
            return filled_series(axis, own["value"], own["filled"], interval, self.value_label)

        def heading() -> str:
            name, gaps = site_names(self.data).iloc[self.site], int(self.missing[self.site])
            return text.heading(f"Series at {name}", f"It has {counted(gaps, 'gap')}.")

        plot = self.live_plot(draw, "sites", self.state.param.filled)
        return card(self.live_text(heading, "sites"), plot, share=3)

    def _fill(self) -> None:
        model = self.models[self.model.value]
        planned = self.store.plan.scheme
        scheme = planned if planned.question == "gap" else _GAPS
        fits = self.fitter((model.aimed_at(scheme),))

        self.task.start(
            "Filling",
            lambda report: fill_gaps(fits()[0], self.data, progress=report),
            partial(self._keep, model),
        )

    def _export(self) -> None:
        filled = self.state.filled
        assert filled is not None
        self.export(
            "filled.csv",
            lambda path, report: write_filled(filled, self.data, path, report),
            self._downloads,
        )
