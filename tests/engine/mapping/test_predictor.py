"""Batch prediction against ``fit.predict``, and averages against dense algebra and simulation."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import engine
from engine.analysis.request import AnalysisRequest
from engine.mapping.places import make_targets
from tests.samples import FIELD, part, separations, simulate

LASTING = engine.SumMetric(
    space=part("exponential", 1, 60),
    time=part("exponential", 0.5, 3),
    joint=part("exponential", 3, 90, 0.4),
    anisotropy=20,
)
DRIFTING = FIELD.replace(geometry=engine.Geometry(velocity_east=30, velocity_north=0))


def kriging(covariance=LASTING, **settings):
    return engine.make_model(covariance.family, covariance=covariance, **settings)


def places(data, times=None):
    """Three new places, one on a station's spot, and a station."""
    own = data.isel(site=0)
    x, y = float(own["x"]), float(own["y"])
    table = pd.DataFrame(
        {"x": [20, 100, 260, x, x], "y": [30, 110, 90, y, y], "height": 300.0},
        index=["a", "b", "c", "mast", "s000"],
    )
    table.loc["s000", "height"] = float(own["height"])
    return make_targets(data, table, times)


@pytest.fixture(scope="module")
def data():
    return simulate(LASTING)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"neighbours": 7},
        {"covariates": ["height"]},
        {"known_mean": 9.0},
        {"transform": "log"},
        {"neighbourhood": "past"},
    ],
    ids=str,
)
@pytest.mark.parametrize("times", [None, [-3, 4, 19, 25, 400], [2.5]], ids=str)
def test_many_places_at_once_equal_one_by_one(data, settings, times):
    fit, targets = kriging(**settings).fit(data), places(data, times)
    found, plain = engine.predict(fit, data, targets, limit=11), fit.predict(targets)
    np.testing.assert_allclose(found["mean"], plain.mean, atol=1e-8)
    np.testing.assert_allclose(found["standard_error"] ** 2, plain.variance, atol=1e-8)
    np.testing.assert_allclose(found["exceedance"][:, :4], 1 - plain.cdf(11)[:, :4], atol=1e-8)


def test_spatial_kriging_keeps_to_each_time(data):
    fit, targets = engine.make_model("spatial-kriging").fit(data), places(data)
    found, plain = engine.predict(fit, data, targets), fit.predict(targets)
    np.testing.assert_allclose(found["mean"], plain.mean, atol=1e-8)
    np.testing.assert_allclose(found["standard_error"] ** 2, plain.variance, atol=1e-8)


def test_a_record_without_gaps_shares_its_systems():
    data = simulate(LASTING, gaps=0)
    fit, targets = kriging(neighbours=20).fit(data), places(data)
    found = engine.predict(fit, data, targets)
    np.testing.assert_allclose(found["mean"], fit.predict(targets).mean, atol=1e-9)


def dense_standard_errors(fit, data, targets):
    """Kriging is linear, so its weights are its answers to data that are 1 at a single value."""
    observed = fit.observations.points
    points = fit.observations.frame.points(targets, np.ones(fit.predict(targets).mean.shape, bool))
    weights = []
    for unit in np.eye(len(observed)):
        weights.append(
            fit.with_data(observed.laid_on(data, unit)).predict(targets).mean.mean("time")
        )
    errors = []
    for site, own in enumerate(np.transpose(weights)):
        mine = points.take(np.flatnonzero(points.site == site))
        ids = np.append(observed.sites.ids[observed.site], mine.sites.ids[mine.site])
        xy = np.vstack([p.sites.positions[p.site] for p in (observed, mine)])
        step, apart = np.append(observed.step, mine.step), xy[:, None] - xy
        distance = np.maximum(np.linalg.norm(apart, axis=2), 1e-9 * (ids[:, None] != ids))
        along = apart @ [30, 0] if fit.covariance.geometry else None
        contrast = np.append(-own, np.full(len(mine), 1 / len(mine)))
        errors.append(contrast @ fit.covariance(distance, step[:, None] - step, along) @ contrast)
    return np.sqrt(errors)


@pytest.mark.parametrize(
    ("model", "irregular"),
    [
        (kriging(neighbours=8), False),
        (kriging(neighbours="all"), False),
        (kriging(neighbours=8, neighbourhood="octant"), False),
        (kriging(neighbours=8, covariates=["height"]), True),
        (kriging(DRIFTING, neighbours=8), False),
    ],
    ids=["local", "global", "octants", "irregular", "drift"],
)
def test_the_average_has_the_error_of_the_dense_gaussian(model, irregular):
    data = simulate(LASTING, sites=4, times=5, irregular=irregular)
    fit, targets = model.fit(data), places(data, np.arange(2, 8))
    found = engine.predict(fit, data, targets, average=True)
    expected = dense_standard_errors(fit, data, targets)
    np.testing.assert_allclose(found["standard_error"], expected, rtol=1e-4)
    assert "model's covariance" in found.attrs["notes"]
    decorrelates = fit.covariance(0, 1e6) == 0
    assert ("no lasting differences" in found.attrs["notes"]) == decorrelates


def test_the_average_of_a_smooth_field_lacks_the_noise(data):
    noisy, smooth = (
        engine.predict(kriging(target=kind).fit(data), data, places(data), average=True)
        for kind in ("measurement", "smooth")
    )
    lost = (noisy["standard_error"] ** 2 - smooth["standard_error"] ** 2)[:4]
    np.testing.assert_allclose(lost, LASTING.noise / 20, rtol=1e-3)


def conditional_draws(covariance, data, targets):
    """A field of mean 0 on (draw, time, site), given the data."""
    known, wanted = (
        table.to_dataframe(["time", "site"]).reset_index().assign(step=lambda t: t["time"])
        for table in (data, targets)
    )
    known = known.dropna(subset="value")
    across = covariance(*separations(known, wanted))
    weights = np.linalg.solve(covariance(*separations(known, known)), across)
    spread = covariance(*separations(wanted, wanted)) - across.T @ weights
    draws = np.random.default_rng(0).multivariate_normal(known["value"] @ weights, spread, 40_000)
    return draws.reshape(-1, targets.sizes["time"], targets.sizes["site"])


@pytest.mark.parametrize("transform", ["log", "sqrt"])
def test_a_transformed_average_matches_conditional_simulation(transform):
    covariance = engine.Metric(joint=part("exponential", 0.25, 80, 0.03), anisotropy=20)
    data = simulate(covariance, sites=6, times=10)
    targets, level = places(data).isel(site=[0, 1, 2]), 3.0
    undo = {"log": np.exp, "sqrt": np.square}[transform]
    fields = level + conditional_draws(covariance, data[["value"]] - 10, targets)
    draws = xr.DataArray(undo(fields).mean(axis=1), dims=("draw", "site"))
    data = data.assign(value=data["value"].copy(data=undo(data["value"].values - 10 + level)))
    fit = kriging(covariance, transform=transform, neighbours="all", known_mean=level).fit(data)
    found = engine.predict(fit, data, targets, average=True, limit=float(draws.mean()))
    np.testing.assert_allclose(found["mean"], draws.mean("draw"), rtol=0.01)
    np.testing.assert_allclose(found["standard_error"], draws.std("draw"), rtol=0.05)
    np.testing.assert_allclose(found["exceedance"], (draws > draws.mean()).mean("draw"), atol=0.02)


@pytest.mark.parametrize("preset", ["mean", "gam", "state-space", "spatial-kriging"])
def test_other_models_allow_for_autocorrelated_errors(preset):
    """Each site has a level of its own and a slow wander, which no average removes."""
    random = np.random.default_rng(1)
    noise = random.normal(size=(40, 160))
    wander = np.array(pd.DataFrame(noise).ewm(alpha=0.3).mean()) * 2
    values = 10 + 0.6 * random.normal(size=160) + wander
    sites = pd.DataFrame(random.uniform(0, 200, (160, 2)), columns=["x", "y"])
    whole = engine.make_dataset(values, np.arange(40), sites, coordinate_unit="km")
    data, hidden = whole.isel(site=slice(60)), whole.isel(site=slice(60, None))
    found = engine.predict(engine.make_model(preset).fit(data), data, hidden, average=True)
    scores = (found["mean"] - hidden["value"].mean("time")) / found["standard_error"]
    assert 0.75 < float(np.sqrt(np.mean(scores**2))) < 1.3
    assert "held-out sites" in found.attrs["notes"]


def test_a_model_without_uncertainty_says_so(data):
    data = data.isel(time=[0, 1])
    fit = engine.make_model("nearest").fit(data)
    found = engine.predict(fit, data, places(data), limit=10, average=True)
    assert found["mean"].notnull().all()
    assert found[["standard_error", "exceedance"]].to_array().isnull().all()
    assert "states no uncertainty" in found.attrs["notes"]


def test_the_default_grid_gives_a_plain_map(data):
    fit = kriging(neighbours=8).fit(data := data.isel(time=[0, 1]))
    surface = engine.predict(fit, data, AnalysisRequest().grid(data), limit=10, average=True)
    assert {array.dims for array in surface.variables.values()} == {("site",)}
    assert 5_000 <= surface.sizes["site"] < 6_000
    assert 0.1 < surface["extrapolated"].mean() < 0.5
    assert surface.attrs["period"] == "0 to 1"


def test_a_missing_time_leaves_no_average(data):
    fit = engine.make_model("spatial-kriging").fit(data)
    found = engine.predict(fit, data, places(data, [18, 19, 20]), average=True)
    assert found["mean"].isnull().all()
    assert "no neighbour" in found.attrs["notes"]
    with pytest.raises(engine.InputError, match="no prediction here"):
        engine.predict(fit, data, places(data, [30]))


def test_the_basis_model_gives_its_own_long_term_averages(data):
    fit, targets = engine.make_model("basis", functions=1).fit(data), places(data)
    found, exact = engine.predict(fit, data, targets, average=True), fit.long_term_averages(targets)
    np.testing.assert_allclose(found["mean"], exact["mean"])
    np.testing.assert_allclose(found["standard_error"] ** 2, exact["variance_new"])
