"""The table beside the map: towns and sites by name, or the places that were listed."""

import pandas as pd
import xarray as xr

from dashboard.plots.frame import with_unit
from dashboard.widgets import text
from engine.analysis.places import measured_sites, place_names, rank_places, towns_on
from engine.analysis.words import steps_in_words
from engine.data.dataset import is_survey
from engine.data.units import format_number

_MAX_LISTED = 200


def places_table(results: xr.Dataset, data: xr.Dataset, layer: str, ranks: bool) -> str:
    """The results at some places: the highest in a layer first, or in their own order."""
    table, names = results.reset_coords(drop=True).to_dataframe(), place_names(data)
    table["name"] = [names.get(site, site) for site in table.index] if ranks else table.index
    return _markup(rank_places(table, layer) if ranks else table, data, layer)


def towns_and_sites_table(results: xr.Dataset, data: xr.Dataset, layer: str) -> str:
    """The towns as a grid's `results` have them, and the sites as measured in `data`."""
    towns = towns_on(results, data).assign(kind="estimated")
    limit = results.attrs.get("limit") if "times_above" in results else None
    sites = measured_sites(data, limit).assign(kind="measured") if data.sizes["time"] else None
    return _markup(rank_places(pd.concat([towns, sites]), layer), data, layer)


def _markup(places: pd.DataFrame, data: xr.Dataset, layer: str) -> str:
    if places.empty:
        return text.paragraph("No town or site lies on this map.", "hint")
    labels = {
        "kind": "",
        "mean": with_unit("Value" if is_survey(data) else "Mean", data["value"].attrs["units"]),
        "standard_error": "Standard error",
        "times_above": f"{steps_in_words(data).capitalize()} above",
        "exceedance": "Probability",
    }
    if "kind" in places:  # room for the long names
        labels = {
            key: labels[key] for key in labels if key in ("kind", "mean", "times_above", layer)
        }
    columns = [key for key in labels if key in places and places[key].notna().any()]
    rows = [
        [place["name"], *(_cell(key, place[key]) for key in columns)]
        for _, place in places[:_MAX_LISTED].iterrows()
    ]
    numbers = [at for at, key in enumerate(columns, start=1) if key != "kind"]
    rest = f"These are the first {_MAX_LISTED}." if len(places) > _MAX_LISTED else ""
    header = ["Place", *(labels[key] for key in columns)]
    return text.table(rows, header=header, numbers=numbers) + text.paragraph(rest, "hint")


def _cell(column: str, value: float | str) -> str:
    formats = {"times_above": ",.0f", "exceedance": ".0%"}
    if column in formats and pd.notna(value):
        return format(value, formats[column])
    return format_number(value, 3)
