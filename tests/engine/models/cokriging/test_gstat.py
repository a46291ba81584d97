"""Cokriging and the cross-variogram on meuse, against what gstat_reference.R prints."""

import numpy as np
import pandas as pd
import pytest

import engine

NUGGET = [[0.05, 0.045, 0.04], [0.045, 0.055, 0.035], [0.04, 0.035, 0.06]]
SPHERICAL = [[0.6, 0.54, 0.35], [0.54, 0.52, 0.3], [0.35, 0.3, 0.25]]
PLACES = {"x": [179500, 180000, 181000, 178700], "y": [330500, 332000, 333000, 330100]}
# The mean and the variance at those places, and at two sites that have no zinc.
GSTAT = [
    (5.19312418230, 0.177033598878),
    (5.58427411059, 0.199248220608),
    (5.57737326186, 0.147231871620),
    (6.07226631172, 0.337619851531),
    (6.83074913942, 0.0285531715799),
    (5.17813867047, 0.0234175602985),
]


@pytest.fixture
def meuse(shared):
    table = pd.read_csv(next((shared / "data" / "meuse").glob("*.csv")))
    return table[["site", "x", "y"]].join(np.log(table[["zinc", "lead", "copper"]]))


def test_predictions_from_three_networks_are_those_of_gstat(meuse):
    meuse.loc[meuse.index % 4 > 0, "zinc"] = meuse.loc[:29, "copper"] = np.nan
    data = engine.load(meuse, variable="zinc", crs="EPSG:28992")
    structures = [
        {"shape": "nugget", "sills": NUGGET},
        {"shape": "spherical", "range": 0.9, "sills": SPHERICAL},
    ]
    model = engine.make_model("cokriging", secondary=["lead", "copper"], structures=structures)
    places = pd.DataFrame(PLACES, list("abcd"))
    places = pd.concat([places, meuse.iloc[[1, 99]].set_index("site")[["x", "y"]]]) / 1000
    found = model.fit(data).predict(engine.make_targets(data, places, data["time"].values))
    moments = [part.sel(site=list(places.index))[0] for part in (found.mean, found.variance)]
    np.testing.assert_allclose(np.transpose(moments), GSTAT, rtol=0, atol=1e-8)


def test_the_cross_variogram_is_that_of_gstat(meuse):
    data = engine.load(meuse, variable="zinc", crs="EPSG:28992")
    table = engine.cross_variogram(data, "lead", width=0.3, cutoff=0.9)
    cross = table[table["first"] != table["second"]]
    assert cross["pairs"].tolist() == [696, 1408, 1625]  # gstat counts each pair twice
    np.testing.assert_allclose(cross["distance"], [0.202782090822, 0.454591678561, 0.750495389663])
    np.testing.assert_allclose(cross["gamma"], [0.218022603321, 0.398674322016, 0.559703197136])
    assert table["gamma"][0] == pytest.approx(0.250305072681)
