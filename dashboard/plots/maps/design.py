"""A network design on the map: numbered new sites, and the existing ones that add least."""

from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr

from dashboard.plots.colours import RISK, UNCERTAINTY, ColourScale
from dashboard.plots.frame import name_renderer, once, tooltip, with_unit
from dashboard.plots.maps.site_map import dot_size
from dashboard.plots.maps.surface import SurfaceMap
from engine import NetworkDesign
from engine.mapping.design.result import percent

NEW_COLOUR, SPARE_COLOUR, KEPT_COLOUR = "#7a1fa2", "#e69f00", "#3c4248"
_MARKS = "design marks"


def layers_of(design: NetworkDesign) -> dict[str, str]:
    """The variables of the cells that can be shown, by their titles. The criterion comes first."""
    doubt = {"Doubt today": "doubt", "Doubt with the new sites": "doubt_after"}
    return ({} if design.limit is None else doubt) | {
        "Standard error today": "standard_error",
        "Standard error with the new sites": "standard_error_after",
        "Variance removed": "variance_removed",
    }


def design_map(design: NetworkDesign, data: xr.Dataset, layer: str) -> hv.Overlay:
    """One of the cells' variables, under the sites. Before and after share their colours."""
    cells = design.cells
    surface = SurfaceMap(cells, data, np.zeros(cells.sizes["site"], bool), "outline" in cells.attrs)
    surface.shows_stations = False
    values = cells[layer].values * (100 if layer == "variance_removed" else 1)
    base = surface.draw(values, _scale(cells, layer, values))
    new, existing = design.new_sites, design.existing_sites
    is_spare, size = existing["total_loss"].notna(), max(0.6 * dot_size(len(existing)), 3)

    def dots(sites: pd.DataFrame, column: str, label: str, **style: Any) -> hv.Points:
        names = [" ".join(pair).strip() for pair in sites[["name", "location"]].to_numpy()]
        table = (
            *surface.projection.positions(sites),
            sites.index.astype(str),
            names,
            [percent(share) for share in sites[column]],
        )
        tips = tooltip([("No.", "@rank"), ("Place", "@place"), (label, "@share")])
        return hv.Points(table, ["x", "y"], ["rank", "place", "share"]).opts(
            line_color="white", hooks=[tips, name_renderer(_MARKS)], **style
        )

    def number(plot: Any, _: Any) -> None:
        figure = plot.state
        for marks in figure.select(name=_MARKS):
            marks.level = "annotation"  # above the names of towns
        figure.text(
            *surface.projection.positions(new),
            [str(rank) for rank in new.index],
            anchor="center",
            text_color="white",
            text_font_size="11px",
            text_font_style="bold",
            level="annotation",
        )
        # Candidates from a list may lie outside the region.
        for axis in (figure.x_range, figure.y_range):
            axis.renderers = [*axis.renderers, figure.renderers[-1]]

    noun = "Variance" if design.limit is None else "Doubt"
    lost, spare = f"{noun} added without it", {"marker": "inverted_triangle", "size": 13}
    marks = [
        dots(existing[~is_spare], "loss", lost, color=KEPT_COLOUR, size=size),
        dots(existing[is_spare], "loss", lost, color=SPARE_COLOUR, **spare),
        dots(new, "gain", f"{noun} removed", color=NEW_COLOUR, size=20, line_width=1.5),
    ]
    options = base.opts.get(defaults=False).kwargs
    return hv.Overlay([*base, *marks]).opts(
        **options | {"hooks": [*options["hooks"], once(number)]}
    )


def _scale(cells: xr.Dataset, layer: str, values: np.ndarray) -> ColourScale:
    if layer == "variance_removed":
        return ColourScale.from_zero("Variance removed (%)", values, 0.002)
    name = layer.removesuffix("_after")
    both = np.append(cells[name], cells[f"{name}_after"])
    if name == "doubt":
        return ColourScale.from_zero("Doubt, p (1 − p)", both, 0.002, RISK)
    label = with_unit("Standard error", cells.attrs["units"])
    return ColourScale.spanning(label, both, 0.005, UNCERTAINTY)
