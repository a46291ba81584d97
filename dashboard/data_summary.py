"""A data set's summary as rows of plain text. Nothing here imports a model."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from engine.data.units import format_number, range_text
from engine.numerics.arrays import Array


def readable_times(iso_times: Iterable[str]) -> Array:
    """ISO times as the dashboard shows them, with a space before the time of day.

    >>> readable_times(["2005-06-01T13:00:00", "2005-06-02"]).tolist()
    ['2005-06-01 13:00:00', '2005-06-02']
    """
    return np.array([time.replace("T", " ") for time in iso_times], str)


def summary_rows(summary: dict[str, Any]) -> list[tuple[str, str]]:
    """A label and a text for each fact about a data set."""
    unit = f" {summary['units']}".rstrip()
    mean, low, high = (format_number(summary[key]) for key in ("mean", "minimum", "maximum"))
    regular, bounds = summary["regular"], summary["bounds"]
    stated = [] if bounds == [None, None] else [("Bounds", f"{range_text(*bounds)}{unit}")]
    if errors := summary["errors"]:
        least, most = (format_number(errors[key]) for key in ("minimum", "maximum"))
        span = least if least == most else f"{least} to {most}"
        stated.append(("Standard errors", f"{span}{unit}, from {errors['column']}"))
    times = [("Time", summary["start"] or "none: a single survey")]
    missing = []
    if summary["step"] is not None:
        start, end = readable_times([str(summary["start"]), str(summary["end"])])
        times = [
            ("Times", f"{summary['n_times']:,}, from {start} to {end}"),
            ("Step", summary["step"] if regular else f"irregular; lags count in {summary['step']}"),
        ]
        missing = [("Missing", f"{summary['share_missing']:.1%}" if regular else "–")]
    return [
        ("Variable", summary["variable"]),
        ("Units", summary["units"] or "not stated"),
        ("Sites", f"{summary['n_sites']:,}"),
        *times,
        ("Values", f"{summary['n_obs']:,}"),
        *missing,
        ("Mean", f"{mean}{unit}"),
        ("Range", f"{low} to {high}{unit}"),
        *stated,
        ("Zeros", f"{summary['n_zero']:,}"),
        ("Negative values", f"{summary['n_negative']:,}"),
        (
            "Extreme values",
            f"{summary['n_extreme']:,} (over 3 interquartile ranges outside the quartiles)",
        ),
        (
            "Distances",
            "from x and y" if summary["distances"] == "projected" else "from lon and lat",
        ),
        ("Covariates", ", ".join(summary["covariates"]) or "none"),
        *(
            ("For cokriging", f"{name}: {own['n_obs']:,} values at {own['n_sites']:,} sites")
            for name, own in summary["secondary"].items()
        ),
    ]


def account_rows(account: dict[str, Any] | None) -> list[tuple[str, str]]:
    """What became of the cells that were read, in rows that add up to the first.

    >>> account_rows({"read": 1200, "kept": 1100, "merged": {}, "left_out": {"empty": 100}})
    [('Cells read', '1,200'), ('Kept', '1,100'), ('Left out: empty', '100')]
    """
    if account is None:
        return []
    counts = {
        "Cells read": account["read"],
        "Kept": account["kept"],
        **{f"Merged: {reason}": count for reason, count in account["merged"].items()},
        **{f"Left out: {reason}": count for reason, count in account["left_out"].items()},
    }
    return [(label, f"{count:,}") for label, count in counts.items()]
