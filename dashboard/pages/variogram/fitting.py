"""Fit: does one model follow the sample variogram?"""

from collections.abc import Callable
from typing import Any

import holoviews as hv
import panel as pn
import param
from panel.viewable import Viewable

from dashboard.pages.variogram.working import CAVEAT, FAMILIES, Working
from dashboard.plots.colours import Scale
from dashboard.plots.variograms import variogram
from dashboard.plots.variograms.wireframe import wireframe
from dashboard.widgets import text
from dashboard.widgets.fits import fit_summary
from dashboard.widgets.forms import Form, parse_pairs
from dashboard.widgets.layout import (
    PLOT_STYLES,
    button,
    card,
    choice,
    column,
    entry,
    folded,
    row,
    sidebar,
)
from dashboard.widgets.sliders import Sliders
from dashboard.wording import wald_sentence
from engine import Covariance, KrigeboardError, SampleVariogram, weighted_mse
from engine.data.units import Units, format_number
from engine.models.kriging.model import Kriging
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


class _Shown(param.Parameterized):
    sample: SampleVariogram = param.Parameter()
    units: Units = param.Parameter()
    covariance: Covariance | None = param.Parameter(doc="Fitted, or as the sliders stand.")
    at_rest: Covariance | None = param.Parameter(doc="The same, when no slider is held.")


class _Hypothesis(Settings):
    values: dict[str, float]


class Fitting(Working):
    """The sample variogram beside one family's fit."""

    title = "Fit"

    def build(self) -> Viewable:
        self.shown = shown = _Shown(sample=self.store.sample, units=self.units)
        self.sliders, self.fit = (
            Sliders(self._moved, self.store.background),
            self.fit_of(self.model),
        )
        self.sources = shown.param.sample, shown.param.covariance
        self._take_fit()
        self._refresh()
        self.follow(self._refresh, "working", "sample", "fits")
        return row(
            self._controls(),
            column(row(self._curves(), self._wireframe(), share=3), self._surfaces()),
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
        self.sliders.show(fit)
        self.shown.param.update(
            sample=sample, units=units, covariance=covariance, at_rest=covariance
        )

    def _moved(self, covariance: Covariance, released: bool) -> None:
        self.shown.param.update(
            covariance=covariance, **({"at_rest": covariance} if released else {})
        )

    @property
    def _is_manual(self) -> bool:
        return self.fit is not None and self.shown.covariance is not self.fit.covariance

    def _controls(self) -> Viewable:
        store, settings = self.store, pn.Column(sizing_mode="stretch_width")
        family = choice(
            "Covariance family", list(FAMILIES), value=store.working.title.removesuffix(" kriging")
        )

        def change_method(new: Kriging) -> None:
            store.working = store.working.replace(estimator=new.estimator, weights=new.weights)

        def change_the_rest(new: Kriging) -> None:
            store.working = new.replace(
                estimator=store.working.estimator, weights=store.working.weights
            )

        def show_form() -> None:
            omitted = (*_METHOD, *_FOR_PREDICTION)
            settings.objects = [Form(store.working, change_the_rest, self.data, (), omitted)]

        def switch(event: Any) -> None:
            store.working = self.in_family(FAMILIES[event.new])
            show_form()

        def add() -> None:
            by_hand = {"covariance": self.shown.covariance, "name": f"{self.model.title} by hand"}
            self.nominate(self.model.replace(**by_hand) if self._is_manual else self.model)

        show_form()
        others = [name for name in type(store.working).model_fields if name not in _METHOD]
        family.param.watch(switch, "value")
        return sidebar(
            text.pane(text.heading("Model", CAVEAT)),
            family,
            Form(store.working, change_method, omitted=others),
            settings,
            button("Add as a candidate", add, variant="contained"),
            folded("Adjust by hand", self.sliders, button("Back to the fit", self._take_fit)),
            self.live_text(
                lambda: fit_summary(store.fit_of(self.model)), "fits", "working", "bins"
            ),
            self._test(),
            text.pane(text.heading("Bins", "How pairs of values are grouped.")),
            Form(store.bins, store.set_bins, shown=("width", "cutoff", "max_lag", "robust")),
            width=330,
        )

    def _test(self) -> Viewable:
        hypothesis = entry("Simpler model")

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

        return folded(
            "Test a nested model",
            hypothesis,
            self.live_text(outcome, hypothesis.param.value, self.shown.param.at_rest),
        )

    def _curves(self) -> Viewable:
        shown = self.shown

        def title() -> str:
            hint = "Half the mean squared difference between two values. Dots: sample. Lines: model"
            if shown.covariance is not None:
                score = format_number(
                    weighted_mse(shown.sample, shown.covariance, self.model.weights)
                )
                hint += ", without its directions" if shown.covariance.geometry else ""
                hint += f". Weighted MSE{' by hand' if self._is_manual else ''}: {score}"
            return text.heading(f"Curves by time lag: {shown.sample.label}", f"{hint}.")

        plot = self.live_plot(
            lambda: variogram.curves(shown.sample, shown.units, shown.covariance), *self.sources
        )
        return card(self.live_text(title, *self.sources), plot)

    def _wireframe(self) -> Viewable:
        pane, shown = (
            pn.pane.Bokeh(sizing_mode="stretch_both", margin=0, styles=PLOT_STYLES),
            self.shown,
        )

        def draw() -> None:
            pane.object = wireframe(shown.sample, self._model_gamma(), shown.units)

        draw()
        self.follow(draw, shown.param.sample, shown.param.at_rest)
        return card("Wireframe", pane, hint="Blue: sample. Orange: model. Drag to turn it.")

    def _model_gamma(self) -> Floats:
        return variogram.model_at_bins(self.shown.sample, self.shown.covariance)

    def _surfaces(self) -> Viewable:
        shown = self.shown

        def gamma_scale(_: Floats) -> Scale:
            return Scale.spanning(shown.units.variance, shown.sample.gamma)

        def surface(
            title: str, hint: str, values: Callable[[], Floats], scale: Callable[[Floats], Scale]
        ) -> Viewable:
            def draw() -> hv.Overlay:
                return variogram.surface(shown.sample, values(), scale(values()), shown.units)

            sources = self.sources if title in ("Model", "Difference") else self.sources[:1]
            return card(title, self.live_plot(draw, *sources), hint=hint)

        return row(
            surface("Sample", "Left of 0: the same site.", lambda: shown.sample.gamma, gamma_scale),
            surface("Model", "On the sample's colour scale.", self._model_gamma, gamma_scale),
            surface(
                "Difference",
                "Model less sample.",
                lambda: self._model_gamma() - shown.sample.gamma,
                lambda values: Scale.around_zero(shown.units.variance, values),
            ),
            surface(
                "Pair counts",
                "Bins with few pairs are noisy.",
                lambda: shown.sample.pairs / 1000,
                lambda values: Scale.spanning("Thousand pairs", values),
            ),
            share=2,
        )
