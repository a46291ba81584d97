"""The data check: what in a data set would mislead a model or its reader."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from engine.analysis.standards import pollutant_of
from engine.analysis.words import period_in_words, steps_in_words, time_in_words
from engine.data.accuracy import largest_errors_share, outliers_dominate
from engine.data.dataset import is_survey, step_of, values_of
from engine.data.edits import Edit, Exclude, Subset
from engine.data.site_names import site_names
from engine.data.time.steps import format_times
from engine.data.units import amount
from engine.data.wild_values import farthest_first, neighbours_median, outliers, wild_values_note
from engine.errors import counted
from engine.numerics.arrays import Array, Flags

# The network has collapsed at a time with at most this share of its usual sites.
_COLLAPSED_SHARE = 0.25
_MAX_EXCLUDED = 20_000
_LIKELY_UNITS = {
    r"temp|^t(max|min|avg|mean|as|2m|g|x|n)?$": ("°C", "°F"),
    r"rain|pre?ci?p|^(pr|rr|ppt)$": ("mm", "inches"),
    r"wind ?_?speed|^wind$": ("m/s", "km/h", "knots"),
}


@dataclass(frozen=True)
class Remedy:
    """A way to deal with a finding of the data check. One of its last three fields is set.

    Attributes
    ----------
    label : str
        The remedy in a few words, as on a button.
    edit : Subset or Exclude, optional
        An edit to apply to the data.
    units : str, optional
        A unit to state for the values.
    score : str, optional
        A score to rank the models by.

    Examples
    --------
    >>> import engine
    >>> data = engine.load("midwest-ozone").isel(site=slice(20), time=slice(20))
    >>> data["value"][3, 5] = -999
    >>> remedy = engine.check_data(data)[0].remedies[0]
    >>> remedy.label
    'Leave it out'
    >>> engine.check_data(remedy.edit.apply(data))
    []
    """

    label: str
    edit: Edit | None = None
    units: str | None = None
    score: str | None = None


@dataclass(frozen=True)
class Check:
    """A finding about the data, or about the answer of an analysis.

    Attributes
    ----------
    kind : str
        One of the kinds of `check_data`. An analysis may add `"reliability"`, `"period"`,
        `"heights"`, `"covariates"` and `"stand_in"`.
    message : str
        The finding, for the analyst.
    caveat : str
        The same for the readers of a report, or empty if they need not know.
    remedies : tuple of Remedy
        What can be done about it.

    Examples
    --------
    >>> import engine
    >>> data = engine.load("midwest-ozone").isel(site=slice(20), time=slice(20))
    >>> data["value"].attrs["units"] = ""
    >>> check = engine.check_data(data)[0]
    >>> check.kind, [remedy.units for remedy in check.remedies]
    ('units', ['µg/m³', 'ppb'])
    """

    kind: str
    message: str
    caveat: str = ""
    remedies: tuple[Remedy, ...] = ()


def check_data(data: xr.Dataset) -> list[Check]:
    """Look for features of a data set that would mislead a model or its reader.

    Parameters
    ----------
    data : xarray.Dataset
        Values by time and site, as from `load` or `make_dataset`.

    Returns
    -------
    list of Check
        At most one finding of each of these kinds:

        - `"units"`: the variable has no unit.
        - `"wild_values"`: outliers lie far from all other values and from the nearby sites.
        - `"dominant_values"`: 1% of the values make most of the squared differences from the
          nearby sites, so that the RMSE says little about the rest.
        - `"network_collapse"`: at some times, at most a quarter of the usual sites have a value.

    Examples
    --------
    >>> import engine
    >>> data = engine.load("midwest-ozone").isel(site=slice(20), time=slice(20))
    >>> data["value"][3, 5] = -999
    >>> [check.kind for check in engine.check_data(data)]
    ['wild_values', 'dominant_values']
    """
    checks = (
        _check_units(data),
        _check_outliers(data),
        _check_dominant_values(data),
        _check_network_collapse(data),
    )
    return [check for check in checks if check is not None]


def collapsed_times(data: xr.Dataset) -> Flags:
    """The times at which only a small part of the network's usual sites have a value."""
    counts = np.isfinite(values_of(data)).sum(axis=1)
    return np.asarray(counts <= _COLLAPSED_SHARE * _usual_count(counts))


def _usual_count(counts: Array) -> int:
    """The median number of sites, weighted by that number so that thin spells count little."""
    return int(np.quantile(counts, 0.5, weights=counts, method="inverted_cdf"))


def _check_units(data: xr.Dataset) -> Check | None:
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


def _check_outliers(data: xr.Dataset) -> Check | None:
    is_outlier = outliers(data)
    if not (count := int(is_outlier.sum())):
        return None
    values, unit = values_of(data), data["value"].attrs["units"]
    median = float(np.nanmedian(values))
    row, column = (index[0] for index in farthest_first(data, is_outlier))
    example = f"{amount(values[row, column], unit)} at {site_names(data).iloc[column]}"
    if not is_survey(data):
        example += f" ({time_in_words(data, data['time'].values[row])})"
    cause = "hot spot" if is_survey(data) else "event"
    subject = "One value lies" if count == 1 else f"{count:,} values lie"
    return Check(
        "wild_values",
        f"{wild_values_note(data, is_outlier)} A fault would distort the models; a real local "
        f"{cause} cannot be predicted from other sites.",
        f"{subject} far from all others, such as {example}, where "
        f"{amount(median, unit)} is typical. This may be a fault or a local {cause}, which the "
        "estimates for other places do not foresee.",
        _exclusion_remedy(
            data, is_outlier, "Leave it out" if count == 1 else "Leave these values out"
        ),
    )


def _check_dominant_values(data: xr.Dataset) -> Check | None:
    values, local_median = values_of(data), neighbours_median(data)
    if not outliers_dominate(values, local_median):
        return None
    by_site = pd.Series(np.nansum((values - local_median) ** 2, axis=0), data["site"].values)
    site, remedies = str(by_site.idxmax()), [Remedy("Rank by MAE", score="mae")]
    message = (
        f"The 1% of the values that differ most from the sites nearby make "
        f"{largest_errors_share(values, local_median):.0%} of the squared differences, so the RMSE "
        "says little about the rest."
    )
    if (share := by_site.max() / by_site.sum()) > 0.5:
        name = site_names(data)[site]
        message += f" {name} alone makes {share:.0%}."
        remedies.append(Remedy(f"Leave out {name}", Exclude(sites=(site,))))
    caveat = "A few values are missed by far more than the typical error."
    return Check("dominant_values", message, caveat, tuple(remedies))


def _check_network_collapse(data: xr.Dataset) -> Check | None:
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
    remedies = _exclusion_remedy(data, observed & is_collapsed[:, None], label)
    if np.ptp(kept) + 1 == len(kept):
        remedies = (Remedy(label, Subset(start=texts[kept[0]], end=texts[kept[-1]])),)
    return Check(
        "network_collapse",
        f"{message} A map's default period leaves these times out.",
        f"For {steps_in_words(data, len(rows))} {period}, {sites} reported.",
        remedies,
    )


def _exclusion_remedy(data: xr.Dataset, cells: Flags, label: str) -> tuple[Remedy, ...]:
    if cells.sum() > _MAX_EXCLUDED:
        return ()
    rows, columns = np.nonzero(cells)
    if is_survey(data):
        return (Remedy(label, Exclude(sites=tuple(data["site"].values[columns]))),)
    pairs = zip(
        data["site"].values[columns], np.array(_time_texts(data))[rows].tolist(), strict=True
    )
    return (Remedy(label, Exclude(values=tuple(pairs))),)


def _time_texts(data: xr.Dataset) -> list[str]:
    return [
        str(text).replace("T", " ") for text in format_times(data["time"].values, step_of(data))
    ]
