"""Cokriging against the plain equations, and against the truth of a simulation."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import approx_fprime
from scipy.spatial.distance import cdist

import engine
from engine.data.secondary.variables import SeriesTable
from engine.models.cokriging.coregionalisation import CoStructure
from engine.models.cokriging.likelihood import SeriesBlock, _Objective
from tests.coregionalised import (
    RECORD,
    SURVEY,
    as_dataset,
    covariance,
    draw,
    network,
    split,
    true_model,
    with_new_places,
)


def plain_cokriging(xy, values, places, steps, persistence):
    """One system of equations for all values, which lie over (variable, time, site)."""
    variable, time, site = np.nonzero(np.isfinite(values))
    lasting, changing = split(RECORD)

    def between(positions, times, variables):
        pairs = cdist(xy[site], positions), variable, variables
        lag = np.abs(time[:, None] - times)
        return covariance(lasting, *pairs) + persistence**lag * covariance(changing, *pairs)

    design = np.eye(2)[variable]
    system = np.block([[between(xy[site], time, variable), design], [design.T, np.zeros((2, 2))]])
    count = len(places) * len(steps)
    sides = between(np.tile(places, (len(steps), 1)), np.repeat(steps, len(places)), [0] * count)
    sides = np.vstack([sides, np.ones(count), np.zeros(count)])
    weights = np.linalg.solve(system, sides)
    total = sum(part["sills"][0][0] for part in RECORD)
    return values[variable, time, site] @ weights[:-2], total - np.sum(weights * sides, axis=0)


@settings(max_examples=12)
@given(st.integers(0, 1000), st.sampled_from([0, 0.3, 0.95]), st.sampled_from([0, 0.2, 0.6]))
def test_a_record_is_cokriged_as_by_one_system_of_all_values(seed, persistence, gaps):
    """At old and new sites, and at times with values, with secondary ones only, and with none."""
    sites, values = draw(9, 10, seed)
    values[:, 2:][np.random.default_rng(seed).random((2, 8, 9)) < gaps] = np.nan
    values[0, :, 4:] = values[1, :, 7:] = values[1, :, 0] = np.nan
    values[:, 4:6] = values[0, [7, 9]] = np.nan
    data, steps = as_dataset(sites, *values), np.arange(-2, 13)
    targets = engine.make_targets(data, sites, np.datetime64("2024-01-01") + steps)
    found = true_model(10).replace(persistence=persistence).fit(data).predict(targets)
    mean, variance = plain_cokriging(sites.values, values, sites.values, steps, persistence)
    np.testing.assert_allclose(found.mean.values.ravel(), mean, atol=1e-7)
    np.testing.assert_allclose(found.variance.values.ravel(), variance, atol=1e-7)


@pytest.mark.parametrize("times", [1, 12])
def test_the_gradient_is_that_of_the_objective(times):
    table = SeriesTable.of(network(6, 12, times, gaps=0.3), ["coarse"])
    block = (
        SeriesBlock.of_rows(table.series, table.values - np.nanmean(table.values, axis=0))
        if times > 1
        else SeriesBlock.of_one_draw(table.series, table.values[0], 0.0)
    )
    objective = _Objective([CoStructure(**part) for part in SURVEY], [block], 2.0)
    point = np.random.default_rng(0).normal(0, 0.3, (2, 4))
    slopes = approx_fprime(point.ravel(), lambda flat: objective(flat.reshape(2, 4))[0], 1e-7)
    np.testing.assert_allclose(objective(point)[1].ravel(), slopes, rtol=1e-3, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("few", "times"), [(30, 1), (12, 50)])
def test_it_comes_within_five_percent_of_the_true_model(few, times):
    models = [true_model(times), *(engine.make_model("cokriging", secondary=s) for s in (None, []))]
    squares = np.zeros(3)
    for seed in range(4):
        data, targets, truth = with_new_places(few, times, seed)
        squares += [
            np.mean((m.fit(data).predict(targets).mean.values - truth) ** 2) for m in models
        ]
    best, estimated, alone = np.sqrt(squares)
    assert estimated < 1.05 * best < alone


def test_the_parameters_of_a_record_are_recovered():
    fit = engine.make_model("cokriging", regional=False).fit(network(15, 40, 250))
    found = fit.parameter_table()["value"]
    assert found["persistence"] == pytest.approx(0.6, abs=0.05)
    assert found["anomalies.2.range"] == pytest.approx(25, rel=0.2)
    assert found["anomalies.2.correlation.1.2"] == pytest.approx(0.8, abs=0.05)
    assert found["anomalies.2.sill.2"] == pytest.approx(3.6, rel=0.2)
    assert found["anomalies.1.sill.1"] == pytest.approx(0.1, abs=0.04)


@settings(max_examples=8)
@given(st.integers(0, 1000), st.sampled_from([1, 6]), st.sampled_from([-3.0, 0.0, 1e6]))
def test_the_estimate_is_valid_even_if_one_variable_repeats_the_other(seed, times, slope):
    sites, (first, second) = draw(8, times, seed)
    data = as_dataset(sites, first, slope * first if slope else second)
    fit = engine.make_model("cokriging", secondary=["coarse"]).fit(data)
    for part in fit.coregionalisation.structures:
        assert part.matrix[0, 1] ** 2 <= part.matrix[0, 0] * part.matrix[1, 1]
    assert (fit.predict(engine.make_grid(data, 30)).variance > 0).all()


def test_the_units_of_the_variables_do_not_matter():
    sites, values = draw(14, 12, 0)
    values[0, :, 6:] = np.nan
    means = []
    for first, second in ((1, 1), (1e-4, -1e5)):
        data = as_dataset(sites, values[0] * first, values[1] * second)
        fit = engine.make_model("cokriging").fit(data)
        means.append(fit.predict(engine.make_grid(data, 30)).mean / first)
    np.testing.assert_allclose(*means, rtol=1e-4)


def test_networks_that_share_no_site_still_help_each_other():
    sites, values = draw(90, 40, 0)
    truth = values[0, :, 60:].copy()
    values[0, :, 12:] = values[1, :, :12] = values[1, :, 60:] = np.nan
    data = as_dataset(sites, *values)
    targets = engine.make_targets(data, sites[60:], data["time"].values)
    joint, alone = (
        engine.make_model("cokriging", secondary=names).fit(data).predict(targets).mean.values
        for names in (["coarse"], [])
    )
    assert np.mean((joint - truth) ** 2) < 0.95 * np.mean((alone - truth) ** 2)


def test_a_transform_applies_to_the_secondary_variable_too():
    sites, values = draw(12, 8, 0)
    values[0, :, 5:] = np.nan
    plain, raised = as_dataset(sites, *values), as_dataset(sites, *np.exp(values))
    grid = engine.make_grid(plain, 40)
    logs = true_model(8).replace(transform="log").fit(raised).predict(grid).quantile(0.5)
    np.testing.assert_allclose(np.log(logs), true_model(8).fit(plain).predict(grid).mean)


def test_the_cross_variogram_is_the_mean_over_pairs():
    sites, values = draw(7, 5, 0)
    values[np.random.default_rng(0).random(values.shape) < 0.2] = values[0, :, 5:] = np.nan
    table = engine.cross_variogram(as_dataset(sites, *values), "coarse", width=200, cutoff=200)
    steps = np.array([values[..., a] - values[..., b] for a, b in combinations(range(7), 2)])
    products = [steps[:, i] * steps[:, j] for i, j in ((0, 0), (0, 1), (1, 1))]
    np.testing.assert_allclose(table["gamma"], [np.nanmean(p) / 2 for p in products])
    assert table["pairs"].tolist() == [np.isfinite(p).sum() for p in products]


def test_the_true_variograms_follow_the_sample_ones():
    table = true_model(150).fit(network(30, 40, 150)).cross_variograms()
    ratio = (table["gamma"] / table["model"]).groupby([table["first"], table["second"]]).mean()
    np.testing.assert_allclose(ratio, [1, 1, 1], atol=0.2)


@pytest.mark.parametrize(
    ("structure", "reason"),
    [
        ({"shape": "nugget", "sills": [[1, 2], [2, 1]]}, "positive semi-definite"),
        ({"shape": "nugget", "sills": [[0, 1e-3], [1e-3, 1]]}, "positive semi-definite"),
        ({"shape": "nugget", "sills": [[1, 0.5], [0, 1]]}, "symmetric"),
        ({"shape": "nugget", "sills": [[1, 0], [0]]}, "square"),
        ({"shape": "nugget", "sills": [[1]]}, "need 2 rows"),
        ({"shape": "spherical", "sills": [[1, 0], [0, 1]]}, "needs a range"),
        ({"shape": "matern", "range": 1, "sills": [[1, 0], [0, 1]]}, "smoothness"),
    ],
)
def test_an_invalid_structure_is_refused(structure, reason):
    with pytest.raises(engine.InputError, match=reason):
        engine.make_model("cokriging", secondary=["coarse"], structures=[structure])


def test_an_unknown_variable_is_refused_with_the_known_ones():
    model = engine.make_model("cokriging", secondary=["ozone"])
    assert "'coarse'" in model.objection(network(), engine.Scheme())
    with pytest.raises(engine.InputError, match="'ozone' is not one"):
        model.fit(network())


def test_a_map_needs_no_secondary_variable():
    data, model = network(), engine.make_model("cokriging", secondary=["coarse"])
    blend = engine.make_model("stack", members=[model, "idw"])
    assert (blend.named_covariates(data), blend.secondary_variables(data)) == ([], ["coarse"])
    surface = engine.predict(*engine.fit_for_targets(model, data, engine.make_grid(data, 25)))
    assert (surface["standard_error"] > 0).all()


@pytest.mark.slow
def test_the_search_tries_it_only_where_the_other_variable_covers_more():
    data, search = network(15, 60, 1, gaps=0), engine.make_model("auto")
    fit, data, grid = engine.fit_for_targets(search, data, engine.make_grid(data, 25))
    assert pd.notna(fit.leaderboard["rmse"]["Cokriging with coarse"])
    assert np.isfinite(engine.predict(fit, data, grid)["mean"]).all()
    assert search.secondary_variables(network(15, 15, 1, gaps=0)) == []
