"""The world's towns of 15,000 people or more, from a bundled list."""

from functools import cache

import pandas as pd

from engine.data.space.geometry import near_meridian
from engine.resources import resource


def towns_within(west: float, south: float, east: float, north: float) -> pd.DataFrame:
    """The towns in a box of degrees, the largest first.

    The columns are `name`, `lon`, `lat`, `population`, and the codes of the `country` and, in the
    USA, the `state`. Longitudes follow those of the box, which may reach past 180°.

    >>> towns_within(9, 53, 11, 54)["name"].iloc[0]
    'Hamburg'
    """
    towns = _towns()
    towns = towns.assign(lon=near_meridian(towns["lon"].to_numpy(), (west + east) / 2))
    return towns[towns["lon"].between(west, east) & towns["lat"].between(south, north)]


@cache
def _towns() -> pd.DataFrame:
    return pd.read_csv(resource("assets/geography/towns.csv.gz"), keep_default_na=False)
