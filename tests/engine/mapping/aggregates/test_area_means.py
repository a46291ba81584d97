import numpy as np
import pandas as pd
import pytest
import shapely
from scipy.signal import lfilter
from scipy.spatial.distance import cdist

import engine
from engine.io.writing.aggregates import write_aggregates
from engine.mapping.aggregates.correlation import kriging_errors

BOX = shapely.box(20, 20, 80, 70)
SPACE = engine.Component(shape="exponential", sill=4, range=40, nugget=0)
HALVES = "2021-01-01/2021-01-10", "2021-01-11/2021-01-20"


def field(seed=0, n_sites=25, n_days=20, extra=None):
    """Lasting levels plus an AR(1) field at random sites, and its values at `extra` points."""
    random = np.random.default_rng(seed)
    sites = random.uniform(0, 100, (n_sites, 2))
    points = sites if extra is None else np.vstack([sites, extra])
    factor = np.linalg.cholesky(np.exp(-cdist(points, points) / 40))
    draws = random.normal(size=(n_days + 1, len(points))) @ factor.T
    values = 20 + draws[0] + lfilter([1.5], [1, -0.5], draws[1:], axis=0)
    table = pd.DataFrame(sites, [f"s{k}" for k in range(n_sites)], ["x", "y"])
    days = pd.date_range("2021-01-01", periods=n_days)
    return engine.make_dataset(values[:, :n_sites], days, table), values[:, n_sites:]


def areas(data, times=None, **shapes):
    return engine.make_areas(data, [engine.Region(*pair) for pair in shapes.items()], times)


def kriging(space=SPACE, **settings):
    return engine.make_model("spatial-kriging", covariance=engine.Spatial(space=space), **settings)


@pytest.mark.slow
@pytest.mark.parametrize("covariates", [(), ("east",)])
def test_kriging_gives_the_plain_block_kriging_mean_and_variance(covariates):
    data = field(n_days=3)[0]
    data = data.assign(east=("site", data["x"].values))
    data["value"][1, :9] = np.nan
    targets = areas(data, box=BOX, beyond=shapely.box(120, 0, 160, 50))
    targets = targets.assign(east=("site", targets["x"].values))
    fit = kriging(covariates=covariates, neighbours=25).fit(data)
    result = engine.predict_areas(fit, data, targets)
    for time, area in np.ndindex(3, 2):
        known = data.isel(time=time).dropna("site")
        inside = targets.isel(site=targets["area_number"].values == area)
        sites, points = (np.column_stack([d["x"], d["y"]]) for d in (known, inside))
        w, size = inside["area_weight"].values, 1 + len(covariates)
        terms, own = (
            np.column_stack([np.ones(len(p)), p[:, 0]])[:, :size] for p in (sites, points)
        )
        system = np.block([[SPACE(cdist(sites, sites)), terms], [terms.T, np.zeros((size, size))]])
        right = np.append(SPACE(cdist(sites, points)) @ w, w @ own)
        solved = np.linalg.solve(system, right)
        variance = w @ SPACE(cdist(points, points)) @ w - solved @ right
        found = result.isel(time=time, area=area)
        assert found["mean"] == pytest.approx(solved[:-size] @ known["value"].values, rel=1e-6)
        assert found["standard_error"] == pytest.approx(variance**0.5, rel=1e-3)
    assert result["extrapolated"].values.tolist() == [False, True]
    assert "cover less than half of 1 area: 'beyond'" in result.attrs["notes"]


@pytest.mark.slow
def test_districts_agree_with_gstat(shared):
    folder = shared / "cases" / "analyses"
    data = engine.load(folder / "base.csv")
    fit = kriging(engine.Component(shape="exponential", sill=16, range=80, nugget=0.5)).fit(data)
    targets = engine.make_areas(data, folder / "districts.geojson", "2021-03-01")
    result = engine.predict_areas(fit, data, targets).isel(time=0)
    assert result["mean"].values == pytest.approx([21.50, 23.24], abs=0.05)
    assert result["standard_error"].values == pytest.approx([0.91, 0.80], abs=0.03)


@pytest.mark.parametrize("seed", range(3))
def test_kriging_errors_are_a_covariance_that_vanishes_at_exact_stations(seed):
    points = np.random.default_rng(seed).uniform(0, 100, (20, 2))
    points[-1] = points[0]
    errors = kriging_errors(SPACE(cdist(points, points)), np.zeros(12), np.ones((20, 1)))
    assert np.linalg.eigvalsh(errors).min() > -1e-8
    assert np.abs(errors[-1]).max() < 1e-5 < np.diag(errors)[:-1].min()


@pytest.mark.slow
@pytest.mark.parametrize("average", [False, True])
def test_a_tiny_area_is_a_point_and_a_large_one_is_better_known(average):
    data = field()[0]
    fit = engine.make_model("anomalies", transform="sqrt").fit(data)
    targets = areas(data, tiny=shapely.box(50, 50, 50.001, 50.001), large=BOX)
    result = engine.predict_areas(fit, data, targets, average=average, limit=20)
    place = engine.make_targets(data, pd.DataFrame({"x": [50.0], "y": [50.0]}))
    point = engine.predict(fit, data, place, average=average, limit=20).isel(site=0)
    for name in set(point.data_vars) - {"extrapolated"}:
        assert result[name].sel(area="tiny").values == pytest.approx(point[name].values, abs=0.02)
    assert (result["standard_error"].sel(area="large") < 0.6 * point["standard_error"]).all()


@pytest.mark.slow
def test_intervals_hold_the_simulated_means_and_changes():
    cells = (np.array(list(np.ndindex(21, 21))) + 0.5) * 100 / 21
    third = 100 / 3
    boxes = {
        f"{i}{j}": shapely.box(*third * np.array([i, j, i + 1, j + 1])) for i, j in np.ndindex(3, 3)
    }
    inside = np.array([shapely.contains_xy(box, *cells.T) for box in boxes.values()]) / 49
    scores = {"day": [], "period": [], "change": []}
    for seed in range(6):
        data, truth = field(seed, extra=cells)
        truth, targets = truth @ inside.T, areas(data, **boxes)
        fit = engine.make_model("anomalies", transform="sqrt").fit(data)
        results = (
            (engine.predict_areas(fit, data, targets), truth),
            (engine.predict_areas(fit, data, targets, average=True), truth.mean(axis=0)),
            (
                engine.predict_change(fit, data, targets, *HALVES).rename(change="mean"),
                truth[10:].mean(axis=0) - truth[:10].mean(axis=0),
            ),
        )
        for kind, (result, true) in zip(scores, results, strict=True):
            scores[kind].append(((result["mean"] - true) / result["standard_error"]).values)
    assert np.std(scores["day"]) == pytest.approx(1, abs=0.15)
    assert np.std(scores["period"]) == pytest.approx(1, abs=0.3)  # from 54 scores
    assert np.std(scores["change"]) == pytest.approx(1, abs=0.3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("members", "method"), [(["anomalies", "idw"], "covariance"), (["idw"], "held-out sites")]
)
def test_a_blend_uses_the_covariances_of_its_members(members, method):
    data = field(n_sites=15, n_days=10)[0]
    fit = engine.make_model("stack", members=members).fit(data)
    result = engine.predict_areas(fit, data, areas(data, box=BOX), average=True)
    assert result.attrs["error_method"] == method
    assert 0 < result["standard_error"].item() < 1.5


@pytest.mark.slow
def test_a_model_without_a_covariance_says_where_its_errors_come_from():
    data, far = field(n_days=4)[0], shapely.box(900, 0, 950, 50)
    model = engine.make_model("nearest")
    result = engine.predict_areas(model.fit(data), data, areas(data, box=BOX, far=far))
    assert result.attrs["error_method"] == "held-out sites"
    assert result["mean"].notnull().all()
    assert result["standard_error"].notnull().all("time").values.tolist() == [True, False]
    assert "so far from any: 'far'" in result.attrs["notes"]
    few = data.isel(site=slice(3))
    result = engine.predict_areas(model.fit(few), few, areas(few, box=BOX), average=True, limit=20)
    assert result.attrs["error_method"] == "none"
    assert np.isfinite(result["mean"].item())
    assert np.isnan(result["standard_error"].item())


@pytest.mark.slow
def test_a_change_is_the_difference_of_averages_and_lasting_errors_cancel(tmp_path):
    data = field()[0]
    data["value"] += 6 * np.random.default_rng(1).normal(size=25)
    fit, grid = engine.make_model("anomalies").fit(data), engine.make_grid(data, 25)
    change = engine.predict_change(fit, data, grid, *HALVES)
    first, second = (
        engine.predict(fit, data, grid.isel(time=rows), average=True)
        for rows in (slice(10), slice(10, 20))
    )
    assert change["change"].values == pytest.approx((second["mean"] - first["mean"]).values)
    assert (change["standard_error"] < first["standard_error"] / 3).all()
    for ending in ("nc", "tif", "csv"):
        write_aggregates(change, data, tmp_path / f"change.{ending}")
    table = pd.read_csv(tmp_path / "change.csv")
    assert table["change"].to_numpy() == pytest.approx(change["change"].values)


def test_bad_requests_are_refused():
    data = field(n_sites=6)[0]
    fit, box = engine.make_model("mean").fit(data), areas(data, box=BOX)
    refusals = {
        "periods are the same": lambda: engine.predict_change(fit, data, box, "2021-01", "2021"),
        "lack 10 times": lambda: engine.predict_change(
            fit, data, box.isel(time=slice(10)), *HALVES
        ),
        "not areas": lambda: engine.predict_areas(fit, data, data),
        "points are missing": lambda: engine.predict_areas(fit, data, box.isel(site=[0])),
        "'a' repeats": lambda: engine.make_areas(data, [engine.Region("a", BOX)] * 2),
    }
    for message, call in refusals.items():
        with pytest.raises(engine.InputError, match=message):
            call()
