"""The check of a covariance on held-out values, and the estimator that acts on it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import engine
from engine.covariance.families.geometry import LocalAxes
from engine.covariance.held_out import HeldOutBlocks, HeldOutErrors, Tolerance
from engine.data.dataset import values_of, with_values
from tests.samples import FIELD, simulate, survey

SWITCHED, WARNED = "so the covariance was estimated by", "this fit gives"
TOLERANCE = Tolerance(coverage=0.88, spread=0.72, loss=1.25, significance=0.005)


def network(kind, sites=10, times=120, seed=0):
    """A field with memory, made awkward in one way."""
    random = np.random.default_rng(seed)
    xy = random.uniform(0, 200, (sites, 2))
    factor = np.linalg.cholesky(np.exp(-np.linalg.norm(xy[:, None] - xy, axis=2) / 80))
    field, noise = random.normal(size=(2, times, sites))
    field, steps = field @ factor.T, np.arange(times)
    memory = 0.995 if kind == "own dates" else 0.7
    for t in steps[1:]:
        field[t] = memory * field[t - 1] + np.sqrt(1 - memory**2) * field[t]
    values = 3 * field + noise
    if kind == "cycle":
        values += 15 * np.sin(2 * np.pi * steps[:, None] / 24)
    elif kind == "skewed":
        values = np.exp(values / 3)
    elif kind == "heavy-tailed":
        values = 3 * field + 1.5 * random.standard_t(2.5, field.shape)
    elif kind == "own dates":
        values = 4 * factor @ noise[0] + field + 0.15 * noise
        values[random.random(field.shape) > 0.015] = np.nan
    table = pd.DataFrame(xy, [f"s{number}" for number in range(sites)], ["x", "y"])
    dates = pd.date_range("2020", periods=times)
    return engine.make_dataset(values, dates, table, coordinate_unit="km")


def says(fit, words):
    return any(words in note for note in fit.notes)


def coverage_in_gaps(fit, data):
    fold = engine.make_folds(data, "gaps", folds=3)[0]
    targets, cells = fold.targets(data)
    found = fit.with_data(fold.training(data)).predict(targets, cells).distribution
    errors = found.mean - values_of(targets).T[cells.T]
    return np.mean(errors**2 <= 1.96**2 * found.variance)


@pytest.mark.parametrize("irregular", [False, True])
@pytest.mark.parametrize("kind", ["values", "gaps", "sites", "forecasts"])
def test_the_errors_are_those_of_kriging_without_the_group(kind, irregular):
    data = simulate(gaps=0.1, irregular=irregular)
    observations = engine.Observations.of(data)
    points = replace(observations.points, sites=LocalAxes.of(data).sites(data))
    known = np.random.default_rng(0).uniform(0, 2, len(points))
    blocks = HeldOutBlocks(points, observations.values, known, 1, is_spatial=False, directed=False)
    index = blocks.index[0]
    site, slot = np.indices(index.shape)
    group = {
        "values": index,
        "gaps": site * 10 + slot // 2,
        "sites": site,
        "forecasts": np.where(slot >= 6, 0, -1),
    }[kind].ravel()
    index = index.ravel()
    distance = points.sites.distances(points.sites)[np.ix_(*[points.site[index]] * 2)]
    matrix = FIELD(distance, points.step[index, None] - points.step[index]) + np.diag(known[index])
    expected = []
    for cell in (cell for cell in np.argsort(index) if group[cell] >= 0):
        seen = group != group[cell]
        system = np.pad(matrix[np.ix_(seen, seen)], (0, 1), constant_values=1)
        system[-1, -1], right = 0, np.append(matrix[seen, cell], 1)
        weights = np.linalg.solve(system, right)
        values = observations.values[index]
        error = values[cell] - weights[:-1] @ values[seen]
        expected.append((error, matrix[cell, cell] - weights @ right))
    found = blocks.errors(FIELD)[kind]
    assert_allclose(np.column_stack([found.errors, found.sd**2]), expected, atol=1e-4)


@pytest.mark.parametrize(
    ("count", "sd", "naive", "fault"),
    [
        (1_000, 1, 1, None),
        (1_000, 0.6, 1, "narrow"),
        (20, 0.75, 1, None),
        (1_000, 2, 1, "wide"),
        (1_000, 1, 0.6, "inaccurate"),
    ],
)
def test_a_fault_must_be_large_and_beyond_chance(count, sd, naive, fault):
    errors, others = np.random.default_rng(0).normal(size=(2, count))
    held_out = HeldOutErrors(errors, np.full(count, sd), naive * others, np.arange(count)[None])
    assert held_out.fault(TOLERANCE) == fault


def test_one_odd_site_is_no_fault():
    site = np.arange(1_000) // 200
    errors = np.random.default_rng(0).normal(size=1_000) + 4 * (site == 0)
    assert HeldOutErrors(errors, np.ones(1_000), errors, site[None]).fault(TOLERANCE) is None


@pytest.mark.parametrize("kind", ["plain", "skewed", "heavy-tailed"])
@pytest.mark.parametrize("preset", ["metric", "spatial-kriging"])
def test_a_sound_least_squares_fit_is_kept(kind, preset):
    data = network(kind)
    default, named = (
        engine.make_model(preset, estimator=name).fit(data) for name in ("auto", "least-squares")
    )
    assert (default.covariance, default.notes) == (named.covariance, named.notes)
    assert not says(default, WARNED)


@pytest.mark.slow
@pytest.mark.parametrize(
    "preset", [name for name, model in engine.MODELS.items() if "bins" in model.model_fields]
)
def test_the_fits_to_german_pm10_are_least_squares(preset):
    fit = engine.make_model(preset).fit(engine.load("de-pm10"))
    assert fit.objective_name == "weighted MSE"
    assert not says(fit, WARNED)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "data"),
    [("separable", network("cycle")), ("sum-metric", network("own dates", sites=25, times=1_200))],
    ids=["cycle", "own dates"],
)
def test_a_miscalibrated_fit_goes_on_to_a_likelihood_unless_its_estimator_is_named(preset, data):
    model = engine.make_model(preset)
    named = model.replace(estimator="least-squares")
    default, named = (engine.make_model(**m.to_settings()).fit(data) for m in (model, named))
    assert says(default, SWITCHED)
    assert 0.88 <= coverage_in_gaps(default, data) <= 0.99
    assert named.objective_name == "weighted MSE"
    assert says(named, WARNED)
    assert not 0.88 <= coverage_in_gaps(named, data) <= 0.99


def test_a_survey_is_checked_too():
    data = survey(150, range_=0.3)
    bins = {"edges": [0.8, 1.0, 1.2, 1.4], "robust": True}  # it all but ignores the high values
    data = with_values(data, values_of(data) ** 3)
    assert says(engine.make_model("spatial-kriging", bins=bins).fit(data), "On held-out values")


def test_a_fault_that_no_estimate_mends_is_a_warning():
    model = engine.make_model("spatial-kriging", fixed={"space.sill": 0.5, "space.nugget": 0.1})
    assert says(
        model.fit(network("plain", times=30)), f"{WARNED} 95% intervals that are too narrow"
    )


def test_intervals_that_one_wild_value_widens_are_named():
    data = network("plain", sites=20, times=30)
    data["value"][7, 3] = 2_500
    assert says(engine.make_model("spatial-kriging").fit(data), "far too wide")
