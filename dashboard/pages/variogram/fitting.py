"""Fit: does one model follow the sample variogram?"""

from collections.abc import Callable
from typing import Any

import holoviews as hv
import panel as pn
import param
from panel.viewable import Viewable

from dashboard.pages.models.fit_summary import fit_summary
from dashboard.pages.models.settings_form import ModelForm
from dashboard.pages.variogram.working import CAVEAT, FAMILIES, VariogramPage
from dashboard.plots.colours import ColourScale
from dashboard.plots.variograms import variogram
from dashboard.plots.variograms.wireframe import wireframe
from dashboard.state.typed import typed
from dashboard.widgets import text
from dashboard.widgets.forms import Form, parse_pairs
from dashboard.widgets.layout import (
    PLOT_STYLES,
    button,
    card,
    collapsible,
    column,
    dropdown,
    row,
    sidebar,
    text_input,
    with_min_height,
)
from dashboard.widgets.sliders import Sliders
from dashboard.wording import wald_sentence
from engine import Covariance, KrigeboardError, SampleVariogram, weighted_mse
from engine.data.units import Units, format_number
from engine.numerics.arrays import Floats
from engine.settings import Settings

_METHOD = ("estimator", "weights")
_FOR_PREDICTION = (
    "name",
    "neighbours",
    "neighbourhood",
    "times_per_site",
    "target",
    "trend",
    "bins",
)


class _FitState(param.Parameterized):
    sample: SampleVariogram = typed(param.Parameter())
    units: Units = typed(param.Parameter())
    covariance: Covariance | None = typed(param.Parameter(doc="Fitted, or as the sliders stand."))
    released_covariance: Covariance | None = typed(
        param.Parameter(doc="The same, when no slider is held.")
    )


class _Hypothesis(Settings):
    values: dict[str, float]


class VariogramFitPage(VariogramPage):
    """The sample variogram beside one family's fit."""

    title = "Fit"

    def build(self) -> Viewable:
        self.shown = shown = _FitState(sample=self.store.sample, units=self.units)
        self.sliders = Sliders(self._moved, self.store.background)
        self.fit = self.fit_of(self.model)
        self.sources = shown.param.sample, shown.param.covariance
        self._take_fit()
        self._refresh()
        self.follow(self._refresh, "variogram_model", "sample", "fits")
        if self.is_survey:
            return row(self._controls(), column(self._curves(share=5), self._pair_counts()))
        return row(
            self._controls(),
            column(
                with_min_height(row(self._curves(), self._wireframe(), share=3), 360),
                *self._surfaces(),
                scroll=True,
            ),
        )

    def _refresh(self) -> None:
        self.store.request_fit(self.model, "variogram page")
        if (fit := self.fit_of(self.model)) is not self.fit or fit is None:
            self.fit = fit
            self._take_fit()

    def _take_fit(self) -> None:
        fit = self.fit
        sample, units = (fit.sample, fit.units) if fit else (self.store.sample, self.units)
        covariance = fit.covariance if fit else None
        self.sliders.set_fit(fit)
        self.shown.param.update(
            sample=sample, units=units, covariance=covariance, released_covariance=covariance
        )

    def _moved(self, covariance: Covariance, released: bool) -> None:
        self.shown.param.update(
            covariance=covariance, **({"released_covariance": covariance} if released else {})
        )

    @property
    def _is_manual(self) -> bool:
        return self.fit is not None and self.shown.covariance is not self.fit.covariance

    def _controls(self) -> Viewable:
        store = self.store
        family = dropdown(
            "Covariance family",
            list(FAMILIES),
            value=store.variogram_model.title.removesuffix(" kriging"),
            visible=not self.is_survey,
        )

        form = ModelForm(
            lambda: store.variogram_model,
            lambda model: setattr(store, "variogram_model", model),
            self.data,
            (*_METHOD, *(("space_shape", "transform") if self.is_survey else ())),
            _FOR_PREDICTION,
        )

        def switch(event: Any) -> None:
            store.variogram_model = self.in_family(FAMILIES[event.new])
            form.show()

        def add() -> None:
            by_hand = {"covariance": self.shown.covariance, "name": f"{self.model.title} by hand"}
            self.add_candidates(self.model.replace(**by_hand) if self._is_manual else self.model)

        family.param.watch(switch, "value")
        return sidebar(
            text.pane(text.heading("Model", CAVEAT)),
            family,
            form.view,
            button("Add as a candidate", add, variant="contained"),
            collapsible("Adjust by hand", self.sliders, button("Back to the fit", self._take_fit)),
            self.live_text(
                lambda: fit_summary(store.fit_of(self.model)), "fits", "variogram_model", "bins"
            ),
            self._test(),
            text.pane(text.heading("Bins", "How pairs of values are grouped.")),
            Form(
                store.bins,
                store.set_bins,
                self.data,
                shown=("width", "cutoff", "max_lag", "robust"),
            ),
            width=330,
        )

    def _test(self) -> Viewable:
        hypothesis = text_input("Simpler model")

        def outcome() -> str:
            names = ", ".join(self.fit.estimate.limits) if self.fit else ""
            if self.fit is None or not names:
                return text.paragraph(
                    "This test needs one of the likelihoods as the estimator.", "hint"
                )
            if not hypothesis.value.strip():
                return text.paragraph(
                    f"Give values as 'name = 0; other = 1'. The names are {names}.", "hint"
                )
            try:
                values = _Hypothesis.from_settings({"values": parse_pairs(hypothesis.value)}).values
                return text.paragraph(wald_sentence(self.fit.wald_test(values)), "info")
            except KrigeboardError as error:
                return text.paragraph(str(error), "error")

        return collapsible(
            "Test a nested model",
            hypothesis,
            self.live_text(outcome, hypothesis.param.value, self.shown.param.released_covariance),
        )

    def _curves(self, share: float = 1) -> Viewable:
        shown = self.shown

        def title() -> str:
            hint = "Half the mean squared difference between two values. Dots: sample. Lines: model"
            if shown.covariance is not None:
                score = format_number(
                    weighted_mse(shown.sample, shown.covariance, self.model.weights)
                )
                hint += ", without its directions" if shown.covariance.geometry else ""
                hint += f". Weighted MSE{' by hand' if self._is_manual else ''}: {score}"
            kind = "Variogram" if self.is_survey else "Curves by time lag"
            return text.heading(f"{kind}: {shown.sample.label}", f"{hint}.")

        plot = self.live_plot(
            lambda: variogram.curves(shown.sample, shown.units, shown.covariance), *self.sources
        )
        return card(self.live_text(title, *self.sources), plot, share=share)

    def _pair_counts(self) -> Viewable:
        shown = self.shown
        counts = self.live_plot(lambda: variogram.pair_counts(shown.sample), shown.param.sample)
        return card("Pair counts", counts, hint="Bins with few pairs are noisy.", share=2)

    def _wireframe(self) -> Viewable:
        pane = pn.pane.Bokeh(sizing_mode="stretch_both", margin=0, styles=PLOT_STYLES)
        shown = self.shown

        def draw() -> None:
            pane.object = wireframe(shown.sample, self._model_gamma(), shown.units)

        draw()
        self.follow(draw, shown.param.sample, shown.param.released_covariance)
        return card("Wireframe", pane, hint="Blue: sample. Orange: model. Drag to turn it.")

    def _model_gamma(self) -> Floats:
        return variogram.model_at_bins(self.shown.sample, self.shown.covariance)

    def _surfaces(self) -> list[Viewable]:
        shown = self.shown

        def gamma_scale(_: Floats) -> ColourScale:
            return ColourScale.spanning(shown.units.variance, shown.sample.gamma)

        def surface(
            title: str,
            hint: str,
            values: Callable[[], Floats],
            scale: Callable[[Floats], ColourScale],
        ) -> Viewable:
            def draw() -> hv.Overlay:
                return variogram.surface(shown.sample, values(), scale(values()), shown.units)

            sources = self.sources if title in ("Model", "Difference") else self.sources[:1]
            return card(title, self.live_plot(draw, *sources), hint=hint)

        cards = (
            surface("Sample", "Left of 0: the same site.", lambda: shown.sample.gamma, gamma_scale),
            surface("Model", "On the sample's colour scale.", self._model_gamma, gamma_scale),
            surface(
                "Difference",
                "Model − sample.",
                lambda: self._model_gamma() - shown.sample.gamma,
                lambda values: ColourScale.around_zero(shown.units.variance, values),
            ),
            surface(
                "Pair counts",
                "Bins with few pairs are noisy.",
                lambda: shown.sample.pairs / 1000,
                lambda values: ColourScale.spanning("Thousand pairs", values),
            ),
        )
        return [with_min_height(row(*cards[at : at + 2], share=2), 250) for at in (0, 2)]
