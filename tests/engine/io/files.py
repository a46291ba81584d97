"""A small network, and ways to write it down."""

import numpy as np
import pandas as pd

import engine
from engine.io.sources import Source


def network(seed=0, sites=4, times=16, freq="D", start="2020-03-05"):
    """A long table with gaps, in which every site and every time keeps a value."""
    random = np.random.default_rng(seed)
    places = pd.DataFrame(
        {
            "site": [f"{number:03}" for number in range(7, 7 + sites)],
            "lon": random.uniform(-5, 12, sites).round(4),
            "lat": random.uniform(42, 55, sites).round(4),
        }
    )
    dates = pd.DataFrame({"date": pd.date_range(start, periods=times, freq=freq)})
    table = places.merge(dates, how="cross")
    table["ozone"] = random.normal(30, 25, len(table)).round(2)
    kept = (table["site"] == "007") | (table["date"] == table["date"].min())
    return table[kept | (random.random(len(table)) > 0.2)].reset_index(drop=True)


def places_of(table):
    return table[["site", "lon", "lat"]].drop_duplicates()


def wide_of(table):
    return table.pivot(index="date", columns="site", values="ozone")


def cube_of(table):
    cube = wide_of(table).stack().rename("ozone").to_xarray().to_dataset().rename(date="time")
    places = places_of(table)
    return cube.assign_coords(lon=("site", places["lon"]), lat=("site", places["lat"]))


def csv(table, name="ozone.csv", **options):
    return Source(name, table.to_csv(**{"index": False, **options}).encode())


def read(text, **options):
    return engine.load(Source("data.csv", text.encode()), **options)


def assert_holds(data, table):
    """The data are exactly the long table, compared without any of the reader's code."""
    wide, places = wide_of(table), places_of(table).sort_values("site")
    assert data["site"].values.tolist() == wide.columns.tolist()
    np.testing.assert_array_equal(data["time"].values, wide.index.to_numpy())
    np.testing.assert_array_equal(data["value"].values, wide.to_numpy())
    np.testing.assert_array_equal([data["lon"], data["lat"]], places[["lon", "lat"]].T)


def says(data, words):
    return any(words in warning for warning in data.attrs["warnings"])
