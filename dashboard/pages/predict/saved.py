"""A result from an opened study: the settings that make it again, and the map as it was saved."""

from typing import Any

import holoviews as hv
import numpy as np
import panel_material_ui as pmui
import xarray as xr
from panel.viewable import Viewable

from dashboard.pages.predict.places import places_table, towns_and_sites_table
from dashboard.pages.predict.point import PointCard
from dashboard.pages.predict.predicting import PredictPage
from dashboard.plots.maps.surface import SurfaceMap, scale_for
from dashboard.widgets import text
from dashboard.widgets.clicks import on_tap
from dashboard.widgets.layout import card, column, dropdown, row, with_min_height
from engine.analysis.request import MIN_CELLS, AnalysisRequest
from engine.analysis.words import spaced, steps_in_words
from engine.data.units import amount
from engine.geography.regions import Region
from engine.mapping.grids import cell_size_for_at_least

_SAVED = "This map was saved with the study. Press Predict for single times and for exports."


def restore_grid(
    saved: xr.Dataset,
    data: xr.Dataset,
    regions: dict[str, Any],
    where: pmui.Select,
    size: pmui.TextInput,
) -> None:
    """Enter a saved grid's region and cell size. A new region is added to `regions`."""
    region = AnalysisRequest.of_surface(saved, data).region
    if not isinstance(region, Region):
        return
    chosen = regions.setdefault(region.name, region)
    where.param.update(options=list(regions), value=region.name)
    if (cell_size := saved.attrs["cell_size"]) != cell_size_for_at_least(data, MIN_CELLS, chosen):
        size.value = f"{cell_size:g}"


def average_layers(result: xr.Dataset, data: xr.Dataset, about: str) -> dict[str, tuple[str, str]]:
    """The title and the hint of each layer that a period's averages have. `about` is the mean's."""
    limit = amount(result.attrs.get("limit", 0), data["value"].attrs["units"], 6)
    where, whose = (" at an average place", "area's ") if "area" in result.dims else ("", "")
    layers = {
        "mean": ("Average", about),
        "standard_error": ("Uncertainty", "The standard error: how far off it may well be."),
        "times_above": (
            "Times above the limit",
            f"The expected {steps_in_words(data)} above {limit}{where}.",
        ),
        "exceedance": ("Probability", f"That the {whose}average is above {limit}."),
    }
    return {n: w for n, w in layers.items() if n == "mean" or (n in result and result[n].count())}


class SavedMap:
    """The cards for the period's average that a study holds. Nothing is fitted for them."""

    def __init__(self, page: PredictPage, surface: xr.Dataset, point: PointCard) -> None:
        self._page, self._surface, self._point = page, surface, point
        period = "" if page.is_survey else surface.attrs.get("period_words", "")
        about = spaced(f"By {surface.attrs['model']}", period)
        self._layers = average_layers(surface, page.data, f"{about}.")
        self._map = SurfaceMap(surface, page.data, surface["extrapolated"].values)
        self.layer = dropdown(
            "Layer", {title: key for key, (title, _) in self._layers.items()}, width=210
        )

    def rows(self) -> list[Viewable]:
        """The map, and beside it the highest places and the series at a clicked point."""
        page, chosen = self._page, self.layer.param.value
        large = card(
            page.live_text(lambda: text.heading(*self._layers[self.layer.value]), chosen),
            page.live_plot(self._draw, chosen, self._point.param.marked),
            text.pane(text.paragraph(_SAVED, "hint")),
            controls=(self.layer,),
            share=3,
        )
        table = page.live_text(self._places, chosen, css_classes=["places"])
        places = card("Highest places", column(table, scroll=True), share=4)
        return [with_min_height(row(large, column(places, self._point.card(), share=2)), 470)]

    def _draw(self) -> hv.Overlay:
        surface, name = self._surface, self.layer.value
        values = surface[name].values
        scale = scale_for(name, values, self._page.data, surface.attrs.get("limit"))
        return on_tap(self._map.draw(values, scale, None, self._point.marked), self._point.click)

    def _places(self) -> str:
        surface, data = self._surface, self._page.data
        if "cell_size" not in surface.attrs:
            return places_table(surface, data, self.layer.value, ranks=True)
        within = data.isel(time=np.atleast_1d(surface.attrs.get("measured_rows", [])).astype(int))
        return towns_and_sites_table(surface, within, self.layer.value)
