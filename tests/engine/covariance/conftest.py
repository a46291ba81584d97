import pytest

import engine


@pytest.fixture(scope="session")
def sample(de_pm10):
    """The sample variogram of Gräler, Pebesma and Heuvelink (2016)."""
    return engine.sample_variogram(de_pm10)
