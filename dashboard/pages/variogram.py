"""Variogram: how far does dependence reach, and does a model follow it?"""

from collections.abc import Callable

import holoviews as hv
import panel as pn
from panel.viewable import Viewable

from dashboard.pages.page import Page
from dashboard.plots import variogram
from dashboard.plots.colours import Scale
from dashboard.plots.wireframe import wireframe
from dashboard.state.store import Notice
from dashboard.widgets import text
from dashboard.widgets.fits import fit_summary
from dashboard.widgets.forms import Form
from dashboard.widgets.layout import PLOT_STYLES, button, card, choice, column, row, sidebar
from engine import MODELS, Covariance, Model, make_model
from engine.arrays import Floats
from engine.models.kriging.model import Kriging, KrigingFit

_FAMILIES = {
    model.title.removesuffix(" kriging"): preset
    for preset, model in MODELS.items()
    if issubclass(model, Kriging)
}


class Variogram(Page):
    """The sample variogram beside one family's fit."""

    title = "Variogram"

    def build(self) -> Viewable:
        self.family = choice("Covariance family", _FAMILIES, value="sum-metric")
        self.sources = ("sample", "fits", self.family.param.value)
        self.follow(self._fit, "bins", self.family.param.value)
        self._fit()
        return row(
            self._controls(),
            column(row(self._curves(), self._wireframe(), share=3), self._surfaces()),
        )

    @property
    def model(self) -> Model:
        """The chosen family, with the chosen bins."""
        return make_model(self.family.value, bins=self.store.bins)

    @property
    def covariance(self) -> Covariance | None:
        """The fitted covariance, once there is one."""
        fit = self.store.fits.get(self.model)
        return fit.covariance if isinstance(fit, KrigingFit) else None

    def _fit(self) -> None:
        self.store.request_fit(self.model, "variogram page")

    def _controls(self) -> Viewable:
        def add() -> None:
            name = self.store.add(self.model)
            self.store.notice = Notice(f"{name} is now a candidate on the Validate page.", "info")

        return sidebar(
            text.pane(text.heading("Bins", "How pairs of values are grouped.")),
            Form(self.store.bins, self.store.set_bins),
            text.pane(text.heading("Model", "Fitted by weighted least squares.")),
            self.family,
            self.live_text(lambda: fit_summary(self.store.fits.get(self.model)), *self.sources),
            button("Add as a candidate", add),
            width=310,
        )

    def _curves(self) -> Viewable:
        plot = self.live_plot(
            lambda: variogram.curves(self.store.sample, self.units, self.covariance), *self.sources
        )
        hint = "Half the mean squared difference between two values. Dots: sample. Lines: model."
        return card("Curves by time lag", plot, hint=hint + self.thinning)

    def _wireframe(self) -> Viewable:
        pane = pn.pane.Bokeh(sizing_mode="stretch_both", margin=0, styles=PLOT_STYLES)

        def draw() -> None:
            pane.object = wireframe(self.store.sample, self._model_gamma(), self.units)

        draw()
        self.follow(draw, *self.sources)
        return card("Wireframe", pane, hint="Blue: sample. Orange: model. Drag to turn it.")

    def _model_gamma(self) -> Floats:
        return variogram.model_at_bins(self.store.sample, self.covariance)

    def _surfaces(self) -> Viewable:
        store, unit = self.store, self.units.variance

        def gamma_scale(_: Floats) -> Scale:
            return Scale.spanning(unit, store.sample.gamma)

        def surface(
            title: str, hint: str, values: Callable[[], Floats], scale: Callable[[Floats], Scale]
        ) -> Viewable:
            def draw() -> hv.Overlay:
                return variogram.surface(store.sample, values(), scale(values()), self.units)

            return card(title, self.live_plot(draw, *self.sources), hint=hint)

        return row(
            surface("Sample", "Left of 0: the same site.", lambda: store.sample.gamma, gamma_scale),
            surface("Model", "On the sample's colour scale.", self._model_gamma, gamma_scale),
            surface(
                "Difference",
                "Model less sample.",
                lambda: self._model_gamma() - store.sample.gamma,
                lambda values: Scale.around_zero(unit, values),
            ),
            surface(
                "Pair counts",
                "Bins with few pairs are noisy.",
                lambda: store.sample.pairs / 1000,
                lambda values: Scale.spanning("Thousand pairs", values),
            ),
            share=2,
        )
