"""The data check: what in a data set would mislead a model or its reader."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from engine.analysis.standards import pollutant_of
from engine.analysis.words import period_in_words, steps_in_words, time_in_words
from engine.data.accuracy import is_dominated, worst_share
from engine.data.dataset import step_of, values_of
from engine.data.edits import Edit, Exclude, Subset
from engine.data.geometry import Sites
from engine.data.site_names import site_names
from engine.data.steps import format_times
from engine.data.units import amount
from engine.errors import counted, joined
from engine.numerics.arrays import Array, Flags, Floats

# A wild value lies this many times as far from the median as 99% of the values do; or beyond a
# jump by this factor, as a code for missing values does however often it occurs.
_WILD_FACTOR, _WILD_JUMP = 8, 5
# It is real if the sites around it lie at least this share as far out.
_CONFIRMED = 0.25
# The network has collapsed at a time with at most this share of its usual sites.
_COLLAPSED = 0.25
_NEIGHBOURS, _MAX_NAMED, _MAX_EXCLUDED = 8, 3, 20_000
_LIKELY_UNITS = {
    r"temp|^t(max|min|avg|mean|as|2m|g|x|n)?$": ("°C", "°F"),
    r"rain|pre?ci?p|^(pr|rr|ppt)$": ("mm", "inches"),
    r"wind ?_?speed|^wind$": ("m/s", "km/h", "knots"),
}


@dataclass(frozen=True)
class Remedy:
    """What to do about a finding: apply an `edit`, state the `units`, or rank by a `score`."""

    label: str
    edit: Edit | None = None
    units: str | None = None
    score: str | None = None


@dataclass(frozen=True)
class Check:
    """A finding. The `message` is for the analyst, and any `caveat` for the readers of a report."""

    kind: str
    message: str
    caveat: str = ""
    remedies: tuple[Remedy, ...] = ()


def check_data(data: xr.Dataset) -> list[Check]:
    """The findings of the kinds ``units``, ``wild_values``, ``dominant_values`` and
    ``network_collapse`` that apply.
    """
    around = _neighbours_median(data)
    found = (_units(data), _wild(data, around), _dominant(data, around), _collapse(data))
    return [check for check in found if check is not None]


def collapsed_times(data: xr.Dataset) -> Flags:
    """The times at which only a small part of the network's usual sites have a value."""
    counts = np.isfinite(values_of(data)).sum(axis=1)
    return np.asarray(counts <= _COLLAPSED * _usual_count(counts))


def _usual_count(counts: Array) -> int:
    """The median number of sites, weighted by that number so that thin spells count little."""
    return int(np.quantile(counts, 0.5, weights=counts, method="inverted_cdf"))


def _neighbours_median(data: xr.Dataset) -> Floats:
    """For each cell, the median of the nearest other sites then; else that of all values."""
    values, positions = values_of(data), Sites.of(data).positions
    ranks = np.arange(1, min(_NEIGHBOURS + 1, len(positions)) + 1)
    around = np.empty(values.shape)
    for site, near in enumerate(KDTree(positions).query(positions, ranks)[1]):
        others = np.sort(values[:, near[near != site]], axis=1)  # gaps come last
        count, rows = np.isfinite(others).sum(axis=1), np.arange(len(values))
        around[:, site] = (others[rows, (count - 1) // 2] + others[rows, count // 2]) / 2
    return np.where(np.isnan(around), np.nanmedian(values), around)


def _units(data: xr.Dataset) -> Check | None:
    name = data["value"].attrs["long_name"]
    if data["value"].attrs["units"] or re.search("count|number|index|log", name, re.I):
        return None
    likely = next((units for key, units in _LIKELY_UNITS.items() if re.search(key, name, re.I)), ())
    if pollutant := pollutant_of(data):
        likely = ("µg/m³",) if pollutant.startswith("PM") else ("µg/m³", "ppb")
    return Check(
        "units",
        f"The file gives no unit for {name}, so maps and the report show bare numbers.",
        "The data do not state their unit. All figures are in the unit of the measurements.",
        tuple(Remedy(f"It is {unit}", units=unit) for unit in likely),
    )


def _wild(data: xr.Dataset, around: Floats) -> Check | None:
    values = values_of(data)
    median, unit = float(np.nanmedian(values)), data["value"].attrs["units"]
    distance = np.abs(values - median)
    is_wild = (distance > _wild_distance(distance[np.isfinite(distance)])) & (
        np.abs(around - median) < _CONFIRMED * distance
    )
    if not (count := int(is_wild.sum())):
        return None
    rows, columns = np.nonzero(is_wild)
    worst = np.argsort(-distance[rows, columns], kind="stable")[:_MAX_NAMED]
    names, texts = site_names(data).to_numpy(), _time_texts(data)
    places = [
        f"{amount(values[rows[at], columns[at]], unit)} at {names[columns[at]]}" for at in worst
    ]
    listed = [f"{place} on {texts[rows[at]]}" for place, at in zip(places, worst, strict=True)]
    more = [f"{count - len(worst):,} more"] if count > len(worst) else []
    lie = "One value lies" if count == 1 else f"{count:,} values lie"
    return Check(
        "wild_values",
        f"{lie} far from all others and from the sites nearby, where {amount(median, unit)} is "
        f"typical: {joined([*listed, *more])}. A fault would distort the models; a real local "
        "event cannot be predicted from other sites.",
        f"{lie} far from all others, such as {places[0]} "
        f"({time_in_words(data, data['time'].values[rows[worst[0]]])}), where "
        f"{amount(median, unit)} is typical. This may be a fault or a local event, which the "
        "estimates for other places do not foresee.",
        _excluding(data, is_wild, "Leave it out" if count == 1 else "Leave these values out"),
    )


def _wild_distance(distances: Floats) -> float:
    """How far from the median a value may lie. Where most values are equal, the others decide."""
    ordered = np.sort(distances[distances > 0])
    if len(ordered) < 20:
        return np.inf
    top = ordered[int(0.9 * len(ordered)) - 1 :]
    jumps = np.flatnonzero(top[1:] > _WILD_JUMP * top[:-1])
    return float(min([_WILD_FACTOR * np.quantile(ordered, 0.99), *top[jumps]]))


def _dominant(data: xr.Dataset, around: Floats) -> Check | None:
    values = values_of(data)
    if not is_dominated(values, around):
        return None
    by_site = pd.Series(np.nansum((values - around) ** 2, axis=0), data["site"].values)
    site, remedies = str(by_site.idxmax()), [Remedy("Rank by MAE", score="mae")]
    message = (
        f"The 1% of the values that differ most from the sites nearby make "
        f"{worst_share(values, around):.0%} of the squared differences, so the RMSE says little "
        "about the rest."
    )
    if (share := by_site.max() / by_site.sum()) > 0.5:
        name = site_names(data)[site]
        message += f" {name} alone makes {share:.0%}."
        remedies.append(Remedy(f"Leave out {name}", Exclude(sites=(site,))))
    caveat = "A few values are missed by far more than the typical error."
    return Check("dominant_values", message, caveat, tuple(remedies))


def _collapse(data: xr.Dataset) -> Check | None:
    values, is_collapsed = values_of(data), collapsed_times(data)
    observed, unit = np.isfinite(values), data["value"].attrs["units"]
    counts, rows = observed.sum(axis=1), np.flatnonzero(is_collapsed & observed.any(axis=1))
    if not len(rows):
        return None

    def average(times: Array) -> str:
        return amount(float(np.nanmean(values[times])), unit)

    fewest, most, texts = counts[rows].min(), counts[rows].max(), _time_texts(data)
    few = f"{fewest:,}" if fewest == most else f"{fewest:,} to {most:,}"
    sites = f"only {few} of the {counted(len(observed.T), 'site')}"
    when = f"At {texts[rows[0]]}"
    if len(rows) > 1:
        when = f"For {steps_in_words(data, len(rows))} from {texts[rows[0]]} to {texts[rows[-1]]}"
    thinnest = np.flatnonzero(counts == fewest)
    message = (
        f"{when}, {sites} have a value, against a usual {_usual_count(counts):,}. They average "
        f"{average(rows)}, against "
        f"{average(~is_collapsed)} at other times."
    )
    if fewest < most and len(thinnest) > 1 and np.ptp(thinnest) + 1 == len(thinnest):
        message += (
            f" From {texts[thinnest[0]]} to {texts[thinnest[-1]]} there are {fewest:,}, which "
            f"average {average(thinnest)}."
        )
    period = period_in_words(data, data["time"].values[rows])
    kept, label = np.flatnonzero(~is_collapsed), "Leave these times out"
    remedies = _excluding(data, observed & is_collapsed[:, None], label)
    if np.ptp(kept) + 1 == len(kept):
        remedies = (Remedy(label, Subset(start=texts[kept[0]], end=texts[kept[-1]])),)
    return Check(
        "network_collapse",
        f"{message} A map's default period leaves these times out.",
        f"For {steps_in_words(data, len(rows))} {period}, {sites} reported.",
        remedies,
    )


def _excluding(data: xr.Dataset, cells: Flags, label: str) -> tuple[Remedy, ...]:
    if cells.sum() > _MAX_EXCLUDED:
        return ()
    rows, columns = np.nonzero(cells)
    pairs = zip(
        data["site"].values[columns], np.array(_time_texts(data))[rows].tolist(), strict=True
    )
    return (Remedy(label, Exclude(values=tuple(pairs))),)


def _time_texts(data: xr.Dataset) -> list[str]:
    return [
        str(text).replace("T", " ") for text in format_times(data["time"].values, step_of(data))
    ]
