"""The NOAA and SST examples of Wikle, Zammit-Mangion and Cressie (2019), chapter 3."""

import numpy as np
import pandas as pd

import engine

BASIS = {"kind": "spatial"}
CORRELATION = engine.Metric(
    joint=engine.Component(shape="gaussian", sill=1, range=0.5), anisotropy=1
)


def noaa(shared):
    """July 1993, with degrees taken for km, which gives the book's raw distances."""
    table = pd.read_csv(shared / "data/noaa/tmax_july_1993.csv", parse_dates=["date"])
    wide = table.pivot(index="date", columns="id", values="Tmax")
    sites = table.groupby("id")[["lon", "lat"]].first().set_axis(["x", "y"], axis=1)
    return engine.make_dataset(wide.to_numpy(), wide.index, sites, coordinate_unit="km")


def without_14_july(data):
    return data.drop_sel(time=np.datetime64("1993-07-14"))


def regression(**settings):
    """The book's 18 terms."""
    return engine.make_model("regression", **{"terms": [BASIS], "interactions": True, **settings})


def sst(shared):
    return engine.load(shared / "data/sst/anomalies.nc", shared / "data/sst/soi.csv")
