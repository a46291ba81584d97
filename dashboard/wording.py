"""Results as rows of plain text, worded alike in the dashboard and on the command line."""

import calendar
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from engine import Dependence, Fit, Validation, WaldTest
from engine.covariance.families.shapes import SHAPE_LABELS
from engine.data.units import Units, format_alike, format_number
from engine.errors import counted
from engine.models.glm import families
from engine.models.glm.fit import Dispersion
from engine.study.study import Estimates
from engine.validation.scores import SCORE_INFO

EXCEEDANCE_LABELS = {
    "hits": "Hits",
    "misses": "Misses",
    "false_alarms": "False alarms",
    "brier": "Brier score",
}
LEADING_SCORES = ("rmse", "mae", "bias", "correlation", "r2", "crps", "coverage95")
_KINDS = {
    "coverage": "share",
    "width": "unit",
    **dict.fromkeys(("hits", "misses", "false_alarms"), "count"),
}
MONTHS, WEEKDAYS = tuple(calendar.month_name[1:]), tuple(calendar.day_name)
ATTRIBUTE_LABELS = {"lon": "Longitude (°E)", "lat": "Latitude (°N)", "x": "x (km)", "y": "y (km)"}
_SITE_LABELS = {
    **{"site": "Site", "value": "Value", "n_obs": "Values", "start": "First", "end": "Last"},
    **{"mean": "Mean", "minimum": "Lowest", "maximum": "Highest", **ATTRIBUTE_LABELS},
}


def count_warning(expected: float, sites: pd.DataFrame, steps: int, noun: str) -> str:
    """A warning if a map's mean count above a limit, in so many `steps`, is unlike any site's.

    `sites` have their count ``times_above``, out of ``n`` values.

    >>> sites = pd.DataFrame({"times_above": [9, 10], "n": [60, 30]})
    >>> count_warning(32, sites, 60, "days").partition("place, ")[2]
    "but the sites' records give 9 to 20. Try another model."
    >>> count_warning(21, sites, 60, "days"), count_warning(np.nan, sites, 60, "days")
    ('', '')
    """
    if "times_above" not in sites or sites.empty:
        return ""
    counts = steps * sites["times_above"] / sites["n"]
    low, high = counts.min(), counts.max()
    if not (expected > 1.2 * high + 2 or expected < 0.8 * low - 2):
        return ""
    return (
        f"Do not rely on the counts above the limit: the map expects {expected:,.0f} {noun} at an "
        f"average place, but the sites' records give {low:,.0f} to {high:,.0f}. Try another model."
    )


def site_rows(sites: pd.DataFrame) -> tuple[list[str], list[list[str]], list[int]]:
    """The header, the rows and the numeric columns of a table of sites."""
    table = sites.reset_index()
    numbers = [index for index, kind in enumerate(table.dtypes) if kind.kind in "if"]
    columns = [
        [format_number(cell, 6 if name in ATTRIBUTE_LABELS else 4) for cell in column]
        for name, column in table.items()
    ]
    return (
        [_SITE_LABELS.get(name, name) for name in table.columns],
        list(map(list, zip(*columns, strict=True))),
        numbers,
    )


def attribute_label(data: xr.Dataset, name: str) -> str:
    """A covariate or coordinate, with its unit."""
    unit = data[name].attrs.get("units")
    return ATTRIBUTE_LABELS.get(name) or (f"{name} ({unit})" if unit else name)


def estimate_rows(table: pd.DataFrame, folds: pd.DataFrame) -> list[list[str]]:
    """A header, and for each row of a parameter table its interval and its range over folds."""

    def span(low: float, high: float) -> str:
        return "–" if np.isnan(low) else f"{format_number(low, 3)} to {format_number(high, 3)}"

    rows = [["Parameter", "Estimate", "95% interval", "Over folds"]]
    for name, row in table.iterrows():
        label = row["label"] + (f" ({row['unit']})" if row["unit"] else "")
        spans = span(row["lower95"], row["upper95"]), span(folds[name].min(), folds[name].max())
        rows.append([label, format_number(row["value"], 3), *spans])
    return rows


def parameter_rows(fit: Fit | Estimates) -> list[tuple[str, str, str]]:
    """The label, value ± standard error and unit of each parameter, then the fit's objective."""
    rows = [
        (
            row.label,
            (SHAPE_LABELS | families.LABELS).get(str(row.value))
            or _with_error(row.value, row.standard_error),
            row.unit,
        )
        for row in fit.parameters
    ]
    if fit.objective is not None and fit.objective_name:
        name = fit.objective_name[0].upper() + fit.objective_name[1:]
        rows.append((name, format_number(fit.objective), ""))
    return rows + [(name.upper(), format_number(value), "") for name, value in fit.criteria.items()]


def side_by_side_rows(fits: Mapping[str, Fit | Estimates]) -> list[list[str]]:
    """A header, and a row for each parameter that any of the fits has."""
    cells: dict[tuple[str, str], dict[str, str]] = {}
    for name, fit in fits.items():
        for label, value, unit in parameter_rows(fit):
            cells.setdefault((label, unit), {})[name] = value
    measures = {
        label for fit in fits.values() for label, *_ in parameter_rows(fit)[len(fit.parameters) :]
    }
    keys = sorted(cells, key=lambda key: key[0] not in measures)
    rows = [[*key, *(cells[key].get(name, "") for name in fits)] for key in keys]
    return [["Parameter", "Unit", *fits], *rows]


def p_text(p_value: float) -> str:
    """A p-value for a table.

    >>> p_text(0.04321), p_text(1e-9)
    ('0.043', '< 0.001')
    """
    return "< 0.001" if p_value < 0.001 else format_number(p_value, 2)


def _p_phrase(p_value: float) -> str:
    return f"p {'' if p_value < 0.001 else '= '}{p_text(p_value)}"


def coefficient_rows(table: pd.DataFrame) -> list[list[str]]:
    """A header, and a row for each coefficient. GLS stands beside OLS."""
    prefixes = {"OLS": "ols_", "GLS": ""} if "ols_estimate" in table else {"Estimate": ""}
    rows = [
        ["Term", *(heading for prefix in prefixes for heading in (f"{prefix} ± SE", "p")), "VIF"]
    ]
    for name, row in table.iterrows():
        cells = [
            cell
            for prefix in prefixes.values()
            for cell in (
                _with_error(row[f"{prefix}estimate"], row[f"{prefix}standard_error"]),
                p_text(row[f"{prefix}p_value"]),
            )
        ]
        rows.append([str(name), *cells, format_number(row["vif"], 3)])
    return rows


def _with_error(value: float | str, error: float | None) -> str:
    return format_number(value) + (f" ± {format_number(error, 2)}" if error and error > 0 else "")


def dispersion_sentence(check: Dispersion) -> str:
    """The outcome of the check for over-dispersion."""
    outcome = "more than" if check.p_value < 0.05 else "no more than"
    return (
        f"The values vary {outcome} the family's own variance allows: Pearson's χ² is "
        f"{format_number(check.pearson_ratio, 3)} and the deviance "
        f"{format_number(check.deviance_ratio, 3)} per degree of freedom, where about 1 is "
        f"expected ({_p_phrase(check.p_value)})."
    )


def dependence_rows(tests: Dependence) -> list[list[str]]:
    """A header, and a row for each test of dependence."""
    rows = [["Test", "Statistic", "Significant"]]
    if len(tests.by_time) == 1:
        row = tests.by_time.iloc[0]
        return rows + [
            [label, format_number(row[name], 3), _p_phrase(row[f"{name}_p"])]
            for name, label in (("moran", "Moran's I"), ("geary", "Geary's C"))
        ]
    repeated = {
        "moran": "Moran's I",
        "geary": "Geary's C",
        "durbin_watson": "Durbin-Watson",
        "ljung_box": "Ljung-Box",
    }
    for name, label in repeated.items():
        table, axis = (
            (tests.by_time, "times") if name in tests.by_time else (tests.by_site, "sites")
        )
        count = table[f"{name}_p"].count()
        share = f"{tests.significant(name).sum() / count:.1%} of {axis}" if count else "–"
        rows.append([f"{label}, median", format_number(table[name].dropna().median(), 3), share])
    joint = {
        "Moran's I in space-time": tests.space_time_moran,
        "Permutation F": tests.permutation_f,
    }
    return rows + [
        [label, format_number(t.statistic, 3), _p_phrase(t.p_value)] for label, t in joint.items()
    ]


def wald_sentence(test: WaldTest) -> str:
    """The outcome of a test of a nested model."""
    verdict = "speak against" if test.p_value < 0.05 else "give no reason to reject"
    freedom = f"{counted(test.degrees_of_freedom, 'degree')} of freedom"
    return (
        f"The data {verdict} the simpler model: Wald's statistic is "
        f"{format_number(test.statistic, 3)} on {freedom}, {_p_phrase(test.p_value)}."
    )


def score_label(name: str, unit: str, label: str = "") -> str:
    """A score's name, with the data's unit if it is in that."""
    label = label or SCORE_INFO[name].label
    return f"{label} ({unit})" if unit and _kind(name) == "unit" else label


def grouping_label(data: xr.Dataset, name: str) -> str:
    """A way of grouping held-out values, for an axis."""
    steps = Units.of(data).step.plural
    special = {"distance": "Distance to the nearest site (km)", "horizon": f"Horizon ({steps})"}
    if name in special or name in ("site", "time") or name not in data:
        return special.get(name) or name.capitalize()
    return attribute_label(data, name)


def leaderboard_rows(validation: Validation) -> list[list[str]]:
    """A header, and a row for each model from the lowest RMSE up."""
    scores, labels = validation.scores, {name: SCORE_INFO[name].label for name in LEADING_SCORES}
    rows = score_rows(scores[list(labels)], labels, validation.setup.data["value"].attrs["units"])
    counts = [
        [f"{row.folds}/{validation.n_folds}", f"{row.n:,}", f"{row.failed:,}"]
        for row in scores.itertuples()
    ]
    return [a + b for a, b in zip(rows, [["Folds", "Scored", "Failed"], *counts], strict=True)]


def score_rows(table: pd.DataFrame, labels: Mapping[str, str], unit: str) -> list[list[str]]:
    """A header, and a row for each model. All that is in the data's unit has the same decimals."""
    smallest = next(
        (table[name].abs().min() for name in table.columns if _kind(name) == "unit"), 1.0
    )
    formats = {"share": "z.1%", "count": ",.0f"}

    def cell(name: str, value: float) -> str:
        if not np.isfinite(value):
            return "∞" if np.isinf(value) else format_number(value)
        if (kind := _kind(name)) in formats:
            return format(value, formats[kind])
        return format_alike(value, smallest if kind == "unit" else 1.0)

    return [
        ["Model", *(score_label(name, unit, labels[name]) for name in table.columns)],
        *(
            [str(model), *(cell(str(name), value) for name, value in row.items())]
            for model, row in table.iterrows()
        ),
    ]


def _kind(score: str) -> str:
    return SCORE_INFO[score].kind if score in SCORE_INFO else _KINDS.get(score, "plain")


def length_text(km: float) -> str:
    """A length, in metres if it is short.

    >>> length_text(2.5), length_text(0.039)
    ('2.5 km', '39 m')
    """
    return f"{km:g} km" if km >= 1 else f"{1000 * km:g} m"


def duration(seconds: float) -> str:
    """A length of time, as exactly as anyone waiting cares to know.

    >>> duration(0.2), duration(42.4), duration(200)
    ('1 s', '42 s', '3 min')
    """
    return f"{max(seconds, 1):.0f} s" if seconds < 100 else f"{seconds / 60:.0f} min"
