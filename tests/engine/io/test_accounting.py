"""Every cell that is read is kept, merged or left out for a reason, in every layout."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import engine
from tests.engine.io.files import csv, cube_of, network, places_of, read, wide_of
from tests.engine.io.test_round_trips import LAYOUTS

CODED = "with a missing-value code"


def account_of(data):
    return engine.summarise(data)["account"]


@pytest.mark.parametrize("layout", [*LAYOUTS, cube_of])
@settings(max_examples=3)
@given(st.integers(0, 999), st.integers(0, 3))
def test_each_layout_accounts_for_its_cells(layout, seed, coded):
    table = network(seed, sites=3, times=5, start="2020-03-10")
    table.loc[1:coded, "ozone"] = -999
    parts = layout(table)
    if isinstance(parts, xr.Dataset):
        account = account_of(engine.load(parts))
    else:
        account = account_of(engine.load(*(csv(t, f"{name}.csv") for name, t in parts.items())))
    assert (account["kept"], account["merged"]) == (len(table) - coded, {})
    assert account["left_out"].pop(CODED, 0) == coded
    assert account["left_out"].pop("empty", 0) == account["read"] - len(table)
    assert account["read"] in (len(table), wide_of(table).size)
    assert account["left_out"] == {}


@settings(max_examples=12)
@given(st.integers(0, 999), *[st.integers(0, 3)] * 5)
def test_every_fate_of_a_row_is_counted(seed, empty, invalid, undated, repeated, unplaced):
    good = network(seed)[["site", "date", "ozone"]].assign(flag="ok")
    extra = good.head(3)
    table = pd.concat(
        [
            good.head(5),
            extra.head(empty).assign(ozone=np.nan),
            extra.head(invalid).assign(flag="invalid"),
            extra.head(undated).assign(date=pd.NaT),
            extra.head(repeated),
            extra.head(unplaced).assign(site="nowhere"),
            good[5:],
        ]
    )
    account = account_of(engine.load(csv(table), sites=places_of(network(seed)), unplaced="drop"))
    left_out = {
        "empty": empty,
        "marked as invalid": invalid,
        "in rows without 'date'": undated,
        "at sites without coordinates": unplaced,
    }
    assert account == {
        "read": len(table),
        "kept": len(good),
        "merged": {"duplicates": repeated} if repeated else {},
        "left_out": {reason: count for reason, count in left_out.items() if count},
    }


def test_averaging_merges_complete_periods_and_leaves_out_the_rest():
    rows = [f"{s},{s},50,2020-01-{day:02},{day + s}" for s in (1, 2) for day in range(6, 15)]
    account = account_of(read("\n".join(["site,lon,lat,date,v", *rows]), step="week"))
    assert account == {
        "read": 18,
        "kept": 2,
        "merged": {"averaged over 7 days": 12},
        "left_out": {"in incomplete periods": 4},
    }
