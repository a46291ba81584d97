"""The bundled grid of elevation."""

import numpy as np
import pytest

import engine


@pytest.mark.parametrize(
    ("lon", "lat", "metres"),
    [
        (-104.99, 39.74, 1_609),
        (-68.19, -16.51, 4_061),
        (4.9, 52.37, 0),
        (0, -90, 2_835),
        (-30, 0, 0),
    ],
)
def test_known_heights(lon, lat, metres):
    """Denver, El Alto's airport, Amsterdam, the South Pole and the Atlantic."""
    assert engine.elevation_at(lon, lat) == pytest.approx(metres, abs=20 + 0.05 * metres)


def test_the_grid_is_in_register_with_the_stations(de_pm10):
    def misfit(east, north):
        heights = engine.elevation_at(de_pm10["lon"] + east / 12, de_pm10["lat"] + north / 12)
        return np.std(heights - de_pm10["altitude"].values)

    assert misfit(0, 0) < min(misfit(*shift) for shift in [(1, 0), (-1, 0), (0, 1), (0, -1)])


def test_elevation_goes_round_the_globe():
    lon = np.linspace(-180, 180, 500)
    np.testing.assert_allclose(engine.elevation_at(lon, 66.5), engine.elevation_at(lon + 360, 66.5))
