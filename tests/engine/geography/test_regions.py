"""Default regions, grids around the globe, and the towns in a country."""

import numpy as np
import pandas as pd
import pytest

import engine
from engine.analysis.places import towns_in_outline
from engine.analysis.request import AnalysisRequest
from engine.geography.regions import is_on_land
from engine.mapping.areas import default_region
from tests.engine.analysis.samples import network


@pytest.mark.slow
def test_the_default_region(de_pm10):
    assert default_region(de_pm10) == "Germany"
    assert default_region(engine.load("irish-wind")) == "Ireland"
    assert default_region(network(box=(-40, 10, -30, 20))) == "sites"
    grid = AnalysisRequest().grid(network(box=(-85, 31, -81.3, 34)))
    assert 5_000 <= grid.sizes["site"] < 6_200
    assert is_on_land(grid["lon"].values, grid["lat"].values).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "box", [(-180, -60, 180, 70), (0, -80, 360, 80), (-180, 66, 180, 84), (-180, -85, 180, -65)]
)
def test_global_and_polar_grids(box):
    data = network(box=box, days=3)
    grid = engine.make_grid(data, 500)
    found = engine.predict(engine.make_model("idw").fit(data), data, grid, average=True)
    assert found["mean"].notnull().all()
    assert -180 <= grid["lon"].min() < grid["lon"].max() <= 360
    assert np.ptp(grid["lon"].values) > 320
    if box[1] > 0:
        assert grid["lat"].max() > 86
        assert not found["extrapolated"][grid["lat"].values > 85].any()


def test_a_grid_may_reach_past_the_date_line_to_the_west():
    places = pd.DataFrame({"lon": [-179.9, -150, -160], "lat": [52, 60, 70]})
    data = engine.make_dataset(np.eye(3), range(3), places)
    assert engine.make_grid(data, 50)["lon"].min() < -180


def test_a_country_s_towns_include_its_ports_and_not_its_neighbours(de_pm10):
    def names(data, region):
        return set(towns_in_outline(engine.make_grid(data, 8, region=region), data)["name"])

    assert {"Berlin", "Kiel", "Aachen"} <= (german := names(de_pm10, "Germany"))
    assert not german & {"Venlo", "Salzburg", "Basel", "Strasbourg"}
    assert {"Split", "Zadar", "Dubrovnik"} <= names(network(box=(14, 43, 18, 46)), "Croatia")
