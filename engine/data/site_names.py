"""What to call sites when people read about them."""

import re

import pandas as pd
import xarray as xr

from engine.data.dataset import covariate_names

_NAME_COLUMN = re.compile(
    r"name|(?<![a-z])(nom|nome|nombre|naam|navn|namn|nazwa|label)(?![a-z])", re.I
)
_SITE_WORD = re.compile(r"site|station|location|monitor|sensor|gauge|well|estaci|standort", re.I)
# A column such as "County name" repeats; the sites' own names seldom do.
_MIN_DISTINCT_SHARE = 0.8


def site_names(data: xr.Dataset) -> pd.Series:
    """The name of each site, indexed by id. A site without a name in the data gets its id.

    A name that several sites share is followed by the id.
    """
    ids = pd.Series(data["site"].values, data["site"].values, dtype=object)
    columns = [
        name
        for name in covariate_names(data)
        if data[name].dims == ("site",) and data[name].dtype == object and _NAME_COLUMN.search(name)
    ]
    for column in sorted(columns, key=lambda name: (not _SITE_WORD.search(name), len(name))):
        names = pd.Series(data[column].values, ids.index, dtype=object).str.strip()
        given = names[names != ""]
        if len(given) and given.nunique() >= _MIN_DISTINCT_SHARE * len(given):
            names = names.where(~names.duplicated(keep=False), names + " (" + ids + ")")
            return names.where(names.index.isin(given.index), ids)
    return ids
