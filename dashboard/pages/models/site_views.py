"""Maps of a regression by site: its coefficients, and its forecast."""

from functools import lru_cache

import holoviews as hv
import numpy as np
from panel.viewable import Viewable

from dashboard.pages.page import Page
from dashboard.plots.colours import ColourScale
from dashboard.plots.frame import with_unit
from dashboard.plots.maps.site_map import SiteMap
from dashboard.widgets import text
from dashboard.widgets.layout import card, dropdown
from engine import KrigeboardError, SiteRegressionFit
from engine.data.targets import at_times, times_after
from engine.data.time.steps import format_times
from engine.numerics.arrays import Floats

_MAX_AHEAD = 24


def site_regression_cards(page: Page, fit: SiteRegressionFit) -> list[Viewable]:
    """Each map stands beside that of its standard error."""
    sites, table = SiteMap(page.data), fit.site_coefficients().reindex(site=page.data["site"])
    terms = table["term"].values.tolist()
    term = dropdown("Term", terms, width=150, value=terms[min(1, len(terms) - 1)])
    times = times_after(page.data, _MAX_AHEAD)
    options = {str(words): at for at, words in enumerate(format_times(times, page.units.step))}
    lag = max((lag for own in fit.design.terms for _, lag in own.needs), default=0)
    when = dropdown("For", options, width=150, value=int(np.clip(lag, 1, _MAX_AHEAD)) - 1)

    @lru_cache(1)
    def forecast(at: int) -> tuple[Floats, tuple[str, ...]]:
        try:
            found = fit.predict(at_times(page.data, times[[at]]))
        except KrigeboardError as error:
            return np.full((2, len(sites.ids)), np.nan), (str(error),)
        return np.vstack([found.mean.values, found.variance.values**0.5]), found.problems

    def coloured(values: Floats, label: str) -> hv.Overlay:
        has_signs = np.any(values < 0) and np.any(values > 0)
        return sites.draw(
            values, (ColourScale.around_zero if has_signs else ColourScale.spanning)(label, values)
        )

    def coefficient(name: str, label: str) -> Viewable:
        return page.live_plot(
            lambda: coloured(table[name].sel(term=term.value).values, label), term.param.value
        )

    def ahead(part: int, label: str) -> Viewable:
        return page.live_plot(
            lambda: coloured(forecast(when.value)[0][part], label), when.param.value
        )

    problems = page.live_text(
        lambda: text.paragraphs(forecast(when.value)[1], "warning"), when.param.value
    )
    return [
        card("Coefficient", coefficient("estimate", "Estimate"), controls=(term,)),
        card("Its standard error", coefficient("standard_error", "Standard error")),
        card("Forecast", ahead(0, page.value_label), problems, controls=(when,)),
        card("Standard error of the forecast", ahead(1, with_unit("Standard error", page.unit))),
    ]
