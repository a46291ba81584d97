"""Sites and times that have only other variables."""

import numpy as np
import pandas as pd
import pytest

import engine
from engine.data.secondary.storage import all_values
from engine.study.fingerprint import fingerprint

DAYS = pd.date_range("2024-01-01", periods=14)


def wide():
    """PM2.5 at three of six sites, and not on the third day or the last."""
    table = pd.MultiIndex.from_product([list("ABCDEF"), DAYS], names=["site", "date"]).to_frame()
    table, random = table.reset_index(drop=True), np.random.default_rng(0)
    number = table["site"].map("ABCDEF".index)
    table = table.assign(lon=8 + number / 3, lat=50 + number % 3 / 4)
    table["PM10"] = random.uniform(10, 40, len(table)).round(2)
    is_measured = (number < 3) & ~table["date"].isin(DAYS[[2, -1]])
    table["PM2.5"] = (0.6 * table["PM10"] + random.random(len(table))).round(2).where(is_measured)
    return table


def long():
    return wide().melt(["site", "date", "lon", "lat"], var_name="parameter").dropna()


def pm10(data):
    values = all_values(data, "PM10")
    index = [values.sites.index[values.site].tolist(), pd.DatetimeIndex(values.times)]
    return pd.Series(values.values, index).sort_index()


@pytest.mark.parametrize("layout", [wide, long])
@pytest.mark.parametrize("options", [{}, {"crs": "EPSG:32632"}])
def test_they_are_kept_and_the_rest_is_as_without_them(layout, options, tmp_path):
    layout().to_csv(tmp_path / "air.csv", index=False)
    data = engine.load(tmp_path / "air.csv", variable="PM2.5", **options)
    np.testing.assert_array_equal(pm10(data), wide()["PM10"])
    assert data.equals(engine.load(wide().dropna(), variable="PM2.5", **options))
    assert data.attrs["warnings"] == ["Kept 3 sites with 'PM10' but no 'PM2.5', for cokriging."]
    summary = engine.summarise(data)
    assert (summary["n_sites"], summary["n_times"]) == (3, 12)
    counts = {"n_obs": 84, "n_sites": 6, "n_further_sites": 3, "n_further_times": 2}
    assert summary["secondary"] == {"PM10": counts}
    sites, whole = all_values(data, "PM10").sites, engine.load(wide(), variable="PM10", **options)
    for axis in sites:
        np.testing.assert_allclose(sites[axis], whole[axis])


def test_a_network_that_shares_no_site_is_kept():
    table = long().query("parameter == 'PM2.5' or site > 'C'")
    assert len(pm10(engine.load(table, variable="PM2.5"))) == 3 * 14


def test_a_site_without_coordinates_stops_nothing():
    table = wide()
    table.loc[table["site"] == "F", ["lon", "lat"]] = np.nan
    data = engine.load(table, variable="PM2.5")
    assert len(pm10(data)) == 5 * 14
    assert "Left out 1 site with no value: 'F'." in data.attrs["warnings"]


def test_they_are_averaged_with_the_data():
    weekly = wide().groupby(["site", wide().index % 14 // 7])["PM10"].mean()
    read = engine.load(wide(), variable="PM2.5", step="1 week")
    np.testing.assert_allclose(pm10(read), weekly)
    edited = engine.Aggregate(step="1 week").apply(engine.load(wide(), variable="PM2.5"))
    np.testing.assert_allclose(pm10(edited)["D":], weekly["D":])


def test_edits_and_selections_apply_to_them():
    data, everything = (data := engine.load(wide(), variable="PM2.5")), pm10(data)
    dates = everything.index.get_level_values(1)
    for subset in (engine.Subset(end="2024-01-13").apply(data), data.isel(time=slice(-1))):
        assert pm10(subset).equals(everything[dates <= subset["time"].values[-1]])
    assert pm10(engine.Exclude(sites=("A", "F")).apply(data)).equals(everything["B":"E"])
    assert pm10(data.isel(site=[1, 2])).equals(everything["B":])


def test_they_count_in_the_fingerprint():
    changed = wide()
    changed.loc[changed["site"] == "F", "PM10"] += 1
    prints = [
        fingerprint(engine.load(t, variable="PM2.5")) for t in (wide(), wide()[::-1], changed)
    ]
    assert prints[0] == prints[1] != prints[2]
