"""The ways to split held-out values into groups."""

from itertools import pairwise

import numpy as np
import pandas as pd

from engine.data.dataset import COORDINATES, covariate_names, is_survey, step_of
from engine.data.time.calendars import parts
from engine.data.time.steps import is_numeric
from engine.data.units import format_number
from engine.errors import InputError, listing
from engine.validation.setup import ValidationSetup

SEASONS = ("Dec–Feb", "Mar–May", "Jun–Aug", "Sep–Nov")
_N_CLASSES = 5


def grouping_names(setup: ValidationSetup) -> list[str]:
    """The names of the groupings that apply to these data and folds."""
    data = setup.data
    names = ["site", *([] if is_survey(data) else ["time"]), "fold", "distance"]
    has_seasons = not is_numeric(data["time"].values) and step_of(data).unit != "year"
    if has_seasons and not is_survey(data):
        names.append("season")
    if setup.scheme.name == "forecast":
        names.append("horizon")
    return list(
        dict.fromkeys([*names, *covariate_names(data), *(n for n in COORDINATES if n in data)])
    )


def grouping_values(setup: ValidationSetup, name: str) -> pd.Series:
    """The grouping variable at each held-out value, before numbers are binned."""
    values, data = setup.values, setup.data
    if name not in (names := grouping_names(setup)):
        raise InputError(
            f"There is no grouping {listing([name])}. Choose from {listing(names, 30)}."
        )
    if name in ("site", "time", "fold", "distance", "horizon"):
        return values[name]
    if name == "season" and name not in data:
        month = parts(data["time"].values, step_of(data).calendar)[1][values["row"]]
        return pd.Series(pd.Categorical.from_codes(month % 12 // 3, pd.Index(SEASONS)), name=name)
    index = tuple(values["column" if dim == "site" else "row"] for dim in data[name].dims)
    return pd.Series(data[name].values[index], name=name)


def groups_of(setup: ValidationSetup, name: str) -> pd.Series:
    """Each held-out value's group. A number with many levels is binned at its quintiles."""
    entries = grouping_values(setup, name)
    if (
        name in ("site", "time", "fold", "horizon")
        or entries.dtype.kind != "f"
        or entries.nunique() <= _N_CLASSES
    ):
        return entries
    edges = np.unique(entries.quantile(np.linspace(0, 1, _N_CLASSES + 1)))
    digits = next(
        d for d in range(3, 18) if len({format_number(e, d) for e in edges}) == len(edges)
    )
    texts = [format_number(edge, digits) for edge in edges]
    labels = [f"{low} to {high}" for low, high in pairwise(texts)]
    return (
        pd.cut(entries, edges.tolist(), labels=labels, include_lowest=True) if labels else entries
    )
