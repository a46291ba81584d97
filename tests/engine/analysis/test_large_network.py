import numpy as np
import pandas as pd
import pytest

import engine
from engine.analysis.request import AnalysisRequest
from engine.models.ensembles.inner_validation import InnerValidation
from engine.models.ensembles.proposals import challengers, is_large_network, search_space


def network(sites, times):
    random = np.random.default_rng(0)
    table = pd.DataFrame(random.uniform(0, 300, (sites, 2)), columns=["x", "y"])
    days = pd.date_range("1950", periods=times)
    return engine.make_dataset(
        random.normal(size=(times, sites)), days, table, coordinate_unit="km"
    )


@pytest.mark.parametrize(
    ("sites", "times", "folds"), [(100, 3_000, 5), (100, 2_000, 10), (30, 12_000, 10)]
)
def test_only_a_large_network_gets_fewer_folds(sites, times, folds):
    data = network(sites, times)
    assert is_large_network(data) == (folds == 5)
    assert len(engine.make_folds(data, AnalysisRequest().scheme(data))) == folds


@pytest.mark.parametrize(
    ("scheme", "left_out"), [("site-folds", {"state-space", "kernel"}), ("gaps", set())]
)
def test_a_large_network_spares_the_slow_challengers_for_new_places_only(scheme, left_out):
    space = search_space(InnerValidation.of(network(30, 40), engine.Scheme(name=scheme)), [], 0)
    usual, large = (
        {model.preset for model in challengers(space, lambda *_: 1.0, is_large)}
        for is_large in (False, True)
    )
    assert usual - large == left_out
