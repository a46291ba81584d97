from dataclasses import replace

import numpy as np
import pytest

from engine import Observations
from engine.data import neighbours
from engine.data.neighbours import NeighbourSearch, TimeWindow
from tests.samples import simulate

SIMILARITIES = [
    lambda h, u: -np.hypot(h, 30 * u),
    lambda h, u: np.maximum(0, 1 - h / 90) * np.maximum(0, 1 - u / 3),
    lambda h, u: np.where(u == 0, -h, -np.inf),
]


@pytest.mark.parametrize("similarity", SIMILARITIES)
@pytest.mark.parametrize("window", [TimeWindow(), TimeWindow(future=False)])
@pytest.mark.parametrize("count", [1, 20])
def test_the_ranking_finds_what_the_general_search_does(similarity, window, count, monkeypatch):
    monkeypatch.setattr(neighbours, "_MIN_RANKED_SITES", 3)
    observed = Observations.of(simulate(sites=14, times=25, gaps=0.4)).points
    step, distance = np.arange(-12, 120) / 4, np.random.default_rng(0).uniform(0, 150, 14).round(-1)
    by_site = replace(window, now=np.ones(14, bool))
    expected = neighbours._general_search(observed, step, distance, similarity, by_site, count)
    found = NeighbourSearch(observed, similarity)(step, distance, count, window)
    np.testing.assert_array_equal(found, expected)
