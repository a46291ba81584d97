import tracemalloc

import numpy as np
import pandas as pd
import pytest

import engine
from engine.analysis.request import AnalysisRequest
from engine.analysis.search import models_for
from engine.io.examples import EXAMPLES
from engine.models import BUILT_IN
from engine.models.memory import linear_bytes


def network(sites, times):
    random = np.random.default_rng(0)
    places = pd.DataFrame(random.uniform(0, 800, (sites, 2)), columns=["x", "y"])
    values = random.gamma(4, 5, (times, sites)) + random.normal(0, 5, (times, 1)) + 30
    values[random.random(values.shape) < 0.08] = np.nan
    return engine.make_dataset(values, np.arange(times), places, coordinate_unit="km")


def traced_peak(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.fixture(scope="module")
def large():
    return network(500, 3_650)


@pytest.mark.parametrize("kind", BUILT_IN)
def test_an_estimate_grows_with_the_data_and_makes_no_matrix(kind):
    model, small, wide = kind(), network(10, 10), network(5_000, 10)
    assert model.memory_needed(small) < model.memory_needed(wide) < model.memory_needed(wide, 2)
    assert traced_peak(lambda: model.memory_needed(wide)) < 8 * 5_000**2 / 10


@pytest.mark.parametrize("question", ["place", "gaps", "forecast"])
def test_an_analysis_of_ten_years_at_500_sites_asks_for_under_three_gigabytes(large, question):
    request = AnalysisRequest(question)
    for model in models_for(large, request):
        assert model.aimed_at(request.scheme(large)).memory_needed(large, 2) < 3e9


@pytest.mark.parametrize("example", EXAMPLES)
def test_every_model_of_an_example_fits_in_one_gigabyte_with_eight_workers(example):
    data = engine.load(example)
    assert max(kind().memory_needed(data, 8) for kind in BUILT_IN) < 0.9e9


@pytest.mark.parametrize(
    ("preset", "settings", "sites", "times"),
    [
        ("anomalies", {}, 900, 6),
        ("state-space", {}, 900, 6),
        ("metric", {"neighbours": "all"}, 50, 50),
    ],
)
@pytest.mark.slow
def test_what_is_added_for_matrices_is_near_their_peak(preset, settings, sites, times):
    model, data = engine.make_model(preset, **settings), network(sites, times)

    def fold(values):
        model.fit(values).predict(values.isel(site=slice(5)))

    fold(network(10, 8))  # compiling takes memory too
    added = model.memory_needed(data) - linear_bytes(data)
    assert 1 <= added / traced_peak(lambda: fold(data)) <= 3
