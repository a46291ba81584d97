"""The diagnostics that belong to one kind of model."""

from functools import singledispatch
from itertools import combinations

import holoviews as hv
import numpy as np
import pandas as pd
from panel.viewable import Viewable

from dashboard.pages.models.fit_summary import fit_summary
from dashboard.pages.models.site_views import site_regression_cards
from dashboard.pages.models.surface_views import trend_card
from dashboard.pages.page import Page
from dashboard.plots.colours import ColourScale
from dashboard.plots.frame import with_unit
from dashboard.plots.maps.site_map import SiteMap
from dashboard.plots.models import diagnostics
from dashboard.plots.series.time_axis import TimeAxis
from dashboard.plots.variograms.cross import cross_variogram_plot
from dashboard.widgets import text
from dashboard.widgets.layout import button, card, column, dropdown, plot
from dashboard.wording import attribute_label, coefficient_rows, dispersion_sentence, parameter_rows
from engine import (
    Fit,
    GlmFit,
    KernelFit,
    RegressionFit,
    SiteRegressionFit,
    StateSpaceFit,
)
from engine.data.units import format_number
from engine.errors import explain
from engine.models.cokriging.fit import CokrigingFit
from engine.models.scaling import transformed_units

# Cards with tables, and cards with plots.
Cards = tuple[list[Viewable], list[Viewable]]
_REPLICATES, _MAX_CORRELATED = 100, 60
_VIF = "VIF: how much the other terms inflate a coefficient's variance; above 10 is much."


def own_cards(page: Page, fit: Fit) -> Cards:
    """Without tables, the page shows the parameters."""
    return _cards(fit, page)


@singledispatch
def _cards(fit: Fit, page: Page) -> Cards:
    return [], []


@_cards.register
def _kernel(fit: KernelFit, page: Page) -> Cards:
    if fit.curve is None:
        return [], []
    first = fit.parameters[0]
    curves = diagnostics.tuning_curves(fit.curve, with_unit(first.label, first.unit), page.units)
    lines = "" if page.is_survey else ", for several anisotropies"
    hint = f"The error in inner cross-validation{lines}. Red: chosen."
    return [], [card("Tuning", plot(curves), hint=hint)]


@_cards.register
def _regression(fit: RegressionFit, page: Page) -> Cards:
    unit = transformed_units(page.units, fit.transform).value
    plots = [trend_card(page, fit, unit), *_correlation(fit)]
    if fit.steps is not None:
        plots.append(_steps(fit.steps))
    if fit.path is not None:
        labels = fit.coefficients.design.labels
        plots += [
            card(
                "Coefficient paths",
                plot(diagnostics.coefficient_paths(fit.path, labels)),
                hint="For standardised terms. Red: the chosen penalty.",
            ),
            card(
                "Choice of penalty",
                plot(diagnostics.penalty_curve(fit.path, page.units)),
                hint="The error in inner cross-validation.",
            ),
        ]
    return _coefficients(fit), plots


@_cards.register
def _glm(fit: GlmFit, page: Page) -> Cards:
    tables: list[Viewable] = (
        [card("Parameters", text.pane(fit_summary(fit)), share=None)]
        if fit.smooths
        else _coefficients(fit)
    )
    if not fit.solution.family.has_dispersion or fit.solution.family.name == "quasi-poisson":
        words = text.paragraph(dispersion_sentence(fit.dispersion_check()))
        tables.insert(0, card("Over-dispersion", text.pane(words), share=None))
    plots = [
        trend_card(page, fit, _link_unit(fit, page)),
        *_partial_effects(fit, page),
        *([] if fit.smooths else _correlation(fit)),
    ]
    return tables, plots


@_cards.register
def _site_regression(fit: SiteRegressionFit, page: Page) -> Cards:
    return [], site_regression_cards(page, fit)


@_cards.register
def _state_space(fit: StateSpaceFit, page: Page) -> Cards:
    states = diagnostics.smoothed_states(TimeAxis.of(page.data), fit.states(), fit.units.value)
    errors = text.pane(css_classes=["bootstrap"])

    def show(replicates: pd.DataFrame) -> None:
        spread = replicates.std()
        rows = [
            [row.label, format_number(row.value, 3), format_number(spread[row.name], 2)]
            for row in fit.parameters
            if row.name in spread
        ]
        errors.object = text.table(
            rows, header=["Parameter", "Estimate", "Standard error"], numbers=[1, 2]
        )

    def failed(error: Exception) -> None:
        errors.object = text.paragraph(explain(error), "error")

    def run() -> None:
        errors.object = text.paragraph("Simulating and fitting…", "info")
        page.store.background.run(errors, lambda: fit.bootstrap(_REPLICATES), show, failed)

    hint = f"From {_REPLICATES} data sets that this fit simulates."
    return [
        card("Parameters", text.pane(fit_summary(fit)), share=None),
        card(
            "Standard errors", errors, hint=hint, controls=(button("Bootstrap", run),), share=None
        ),
    ], [
        card("Hidden series", plot(states), hint="Smoothed, with the first one's 95% band."),
        card("Search", plot(diagnostics.likelihood_trace(fit.trace)), hint="It should level off."),
    ]


@_cards.register
def _cokriging(fit: CokrigingFit, page: Page) -> Cards:
    table, count, cards = fit.cross_variograms(), len(fit.units), list[Viewable]()
    for i, j in [*combinations(range(count), 2), *((k, k) for k in range(count))]:
        first, second = fit.units[i].variable, fit.units[j].variable
        title = f"Variogram of {first}" if i == j else f"Cross-variogram of {first} and {second}"
        hint = "Dots: the data. Line: the model."
        if i != j:
            hint += " Dots need sites that have both."
        cards.append(card(title, plot(cross_variogram_plot(fit, table, i, j)), hint=hint))
    return [], cards


def _coefficients(fit: RegressionFit | GlmFit) -> list[Viewable]:
    header, *rows = coefficient_rows(fit.coefficient_table())
    table = text.table(rows, header=header, numbers=range(1, len(header)))
    rest = [row for row in parameter_rows(fit) if not row[0].startswith(("Effect of", "Intercept"))]
    others = text.table(rest, numbers=[1]) + text.paragraphs(fit.notes, "warning")
    return [
        card("Coefficients", text.pane(table, css_classes=["coefficients"]), hint=_VIF, share=None),
        card("Parameters", text.pane(others, css_classes=["parameters"]), share=None),
    ]


def _correlation(fit: RegressionFit | GlmFit) -> list[Viewable]:
    table = fit.coefficient_correlation()
    if not 1 < len(table) <= _MAX_CORRELATED or table.isna().any(axis=None):
        return []
    hint = "Near ±1, the data cannot tell two terms apart."
    return [
        card(
            "Correlation between coefficients",
            plot(diagnostics.correlation_matrix(table)),
            hint=hint,
        )
    ]


def _steps(steps: pd.DataFrame) -> Viewable:
    rows = [
        [
            (step["change"] or "Start") + (" (chosen)" if step["chosen"] else ""),
            str(len(step["terms"])),
            *(
                format_number(value, 5)
                for value in (step["rss"], step["error_sd"], step["aic"], step["bic"])
            ),
        ]
        for step in steps.to_dict("records")
    ]
    table = text.table(
        rows, header=["Change", "Terms", "RSS", "Error SD", "AIC", "BIC"], numbers=range(1, 6)
    )
    return card(
        "Selection",
        column(text.pane(table, css_classes=["steps"]), scroll=True),
        hint="Each validation fold selects again.",
    )


def _link_unit(fit: GlmFit, page: Page) -> str:
    units = {"gaussian": page.unit, "binomial": "log odds"}
    return units.get(fit.solution.family.name, "logarithm")


def _partial_effects(fit: GlmFit, page: Page) -> list[Viewable]:
    if not (effects := fit.partial_effects(page.data)):
        return []
    term, body = dropdown("Term", list(effects), width=170), column()
    label = with_unit("Effect", _link_unit(fit, page))

    def draw() -> hv.Overlay:
        table, name = effects[term.value], str(effects[term.value].index.name)
        if name == "site":
            values = table["effect"].reindex(page.data["site"].values).to_numpy()
            return SiteMap(page.data).draw(values, ColourScale.around_zero(label, values))
        words = (
            attribute_label(page.data, name)
            if name in page.data and name != "time"
            else name.capitalize()
        )
        return diagnostics.partial_effect(np.asarray(table.index, float), table, words, label)

    def show(*_: object) -> None:
        body.objects = [plot(draw())]

    show()
    term.param.watch(show, "value")
    return [
        card("Partial effects", body, hint="With the other terms held still.", controls=(term,))
    ]
