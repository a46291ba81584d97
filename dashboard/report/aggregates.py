"""The words and tables for the means over areas, and for a change between two periods."""

import numpy as np
import pandas as pd
import xarray as xr

from dashboard.plots.frame import with_unit
from dashboard.report.finding import PlaceTable
from engine.analysis.words import capitalised, spaced, steps_in_words, variable_in_words
from engine.data.dataset import is_survey
from engine.data.units import amount, format_alike
from engine.errors import counted

_BEYOND = " *"
_RANGES = {
    "covariance": "The true value lies within the range about 19 times in 20.",
    "held-out sites": "The ranges come from errors at hidden sites, and tend to be too wide.",
    "none": "This method cannot say how far off its estimates may be.",
}


def ranked(result: xr.Dataset) -> pd.DataFrame:
    """The areas, with the highest mean or the largest rise first."""
    table = result.reset_coords(drop=True).to_dataframe()
    return table.sort_values(
        "change" if "change" in table else "mean", ascending=False, kind="stable"
    )


def area_table(result: xr.Dataset, data: xr.Dataset, limit: float | None, most: int) -> PlaceTable:
    """The first `most` of the ranked areas. Counts are shown only if they are for this `limit`."""
    table, unit, is_change = ranked(result), data["value"].attrs["units"], "change" in result
    top, main = table[:most], "change" if is_change else "mean"
    # The decimals show two digits of a typical error, or else three of a typical value.
    error = table["standard_error"].median()
    typical, digits = (error, 2) if error > 0 else (table[main].abs().median(), 3)

    def numbers(column: str) -> list[str]:
        return [format_alike(v, typical, digits) if np.isfinite(v) else "–" for v in top[column]]

    label = with_unit("Change" if is_change else "Average", unit)
    names = [f"{name}{_BEYOND * flag}" for name, flag in top["extrapolated"].items()]
    columns = {"Area": names, label: numbers(main)}
    if table["standard_error"].notna().any():
        ends = zip(numbers("lower95"), numbers("upper95"), strict=True)
        columns["95% range"] = ["–" if low == "–" else f"{low} to {high}" for low, high in ends]
    if is_change:
        columns |= {"Before": numbers("before"), "After": numbers("after")}
    elif limit is not None and result.attrs.get("limit") == limit:
        if "times_above" in table and table["times_above"].notna().any():
            heading = f"{steps_in_words(data).capitalize()} above {limit:g}"
            columns[heading] = [f"{n:,.0f}" if np.isfinite(n) else "–" for n in top["times_above"]]
        elif table["exceedance"].notna().any():
            chances = [f"{p:.0%}" if np.isfinite(p) else "–" for p in top["exceedance"]]
            columns[f"Chance above {limit:g}"] = chances
    title = "Areas by their change" if is_change else "Areas, the highest first"
    if len(table) > most:
        title += f" ({most:,} of {len(table):,})"
    notes = [_RANGES.get(result.attrs["error_method"], "")]
    if top["extrapolated"].any():
        notes.append("* Mostly beyond what the sites cover.")
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    return PlaceTable(title, list(columns), rows, " ".join(notes))


def areas_headline(areas: xr.Dataset, data: xr.Dataset) -> str:
    """Which area is highest."""
    table, unit = ranked(areas).dropna(subset="mean"), data["value"].attrs["units"]
    if table.empty:
        return "No area could be estimated"
    name, value = table.index[0], amount(table["mean"].iloc[0], unit)
    if len(table) == 1:
        return f"{name} averaged {value}"
    if np.ptp(table["mean"]) <= 1e-9 * table["mean"].abs().max():
        return f"No difference between the {len(table):,} areas could be predicted"
    return f"Of {counted(len(table), 'area')}, {name} was highest, at {value}"


def areas_sentences(areas: xr.Dataset) -> list[str]:
    """How the averages are weighted, and how firm the first place is."""
    table, sentences = ranked(areas), _weighting(areas)
    rivals = int((table["upper95"][1:] >= table["lower95"].iloc[0]).sum())
    if rivals:
        sentences.append(
            f"The range of {table.index[0]} overlaps that of {counted(rivals, 'other area')}, so "
            "their order is in doubt."
        )
    return sentences


def _weighting(result: xr.Dataset) -> list[str]:
    if "weighted" not in result:
        return []
    sentence = f"Within each area, places count in proportion to “{result.attrs['weights']}”."
    if plain := int((~result["weighted"]).sum()):
        sentence += f" There is none of that in {counted(plain, 'area')}, where all count alike."
    return [sentence]


def areas_caption(areas: xr.Dataset, data: xr.Dataset) -> str:
    """How to read the map of the areas."""
    period = (
        "" if is_survey(data) else areas.attrs.get("period_words", f"for {areas.attrs['period']}")
    )
    return f"{spaced('The estimated average of each area', period)}.{_key(areas)}"


def _key(result: xr.Dataset) -> str:
    hatched = " Hatched parts are beyond what the sites cover, and less certain."
    return " Dots are the measuring sites." + (hatched if result["extrapolated"].any() else "")


def _period(change: xr.Dataset, name: str) -> str:
    return str(change.attrs.get(f"{name}_words") or f"for {change.attrs[f'period_{name}']}")


def _shares(change: xr.Dataset) -> xr.DataArray:
    """Each cell's or area's share of the ground that has an estimate."""
    sizes = change["change"].notnull() * (change["area_km2"] if "area" in change.dims else 1.0)
    if change.attrs.get("grid_axes") == "lon lat":
        sizes = sizes * np.cos(np.radians(change["lat"]))
    return sizes / sizes.sum()


def change_headline(change: xr.Dataset, data: xr.Dataset) -> str:
    """The average change, in one sentence."""
    overall = float((change["change"] * _shares(change)).sum())
    size, name = amount(abs(overall), data["value"].attrs["units"], 2), variable_in_words(data)
    return (
        f"{capitalised(name)} was on average {size} {'higher' if overall > 0 else 'lower'} "
        f"{_period(change, 'after')} than {_period(change, 'before')}"
    )


def change_sentences(change: xr.Dataset) -> list[str]:
    """Where the change is beyond doubt."""
    caveat = "This compares two periods, with their weather. It does not show a lasting trend."
    if change["standard_error"].isnull().all():
        return [_RANGES["none"], caveat]
    rose, fell = change["lower95"] > 0, change["upper95"] < 0
    if "area" in change.dims:
        up, down = (f"{int(flags.sum()):,}" for flags in (rose, fell))
        whole = f"the {counted(change.sizes['area'], 'area')}"
    else:
        up, down = (f"{float((flags * _shares(change)).sum()):.0%}" for flags in (rose, fell))
        whole = "the map"
    parts = [
        f"{verb} in {share}" for verb, share in (("rose", up), ("fell", down)) if share.strip("0%")
    ]
    if not parts:
        return ["Nowhere is the change larger than its margin of error.", caveat]
    rest = "" if (rose | fell).all() else " Elsewhere the change is within its margin of error."
    return [f"It clearly {' and '.join(parts)} of {whole}.{rest}", *_weighting(change), caveat]


def change_caption(change: xr.Dataset) -> str:
    """How to read the map of a change."""
    return f"The estimated change: red where it rose, and blue where it fell.{_key(change)}"
