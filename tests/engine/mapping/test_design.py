"""Network design against kriging done again for each candidate, and against simulation."""

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr, owens_t

import engine
from engine.data.dataset import with_values
from engine.geography.elevation import ELEVATION
from engine.geography.regions import is_on_water
from engine.mapping.design import network
from engine.mapping.design.baseline import sample_times
from engine.mapping.design.criteria import ExceedanceDoubt
from engine.mapping.design.places import locations
from tests.samples import part, simulate, survey

COVARIANCE = engine.Spatial(space=part("exponential", 4, 60, 0.5))


def kriging(covariance=COVARIANCE, **options):
    return engine.make_model("spatial-kriging", covariance=covariance, neighbours="all", **options)


def places(data, count, seed, prefix):
    columns = np.random.default_rng(seed).uniform(0, [200, 200, 900], (count, 3))
    ids = [f"{prefix}{number}" for number in range(count)]
    return engine.make_targets(data, pd.DataFrame(columns, ids, ["x", "y", "height"]))


def with_sites(data, added):
    added = added.assign(value=xr.ones_like(added["x"]).expand_dims(time=added["time"]))
    return xr.concat([data, added], "site")


def mean_variance(fit, data, cells):
    return fit.fitted_by.fit(data).predict(cells).distribution.variance.mean()


@pytest.fixture(scope="module")
def field():
    return simulate(COVARIANCE, sites=16, times=2, gaps=0)


@pytest.fixture(scope="module")
def ozone():
    return engine.load("midwest-ozone").isel(time=slice(20), site=slice(0, None, 6))


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        kriging(),
        kriging(known_mean=10),
        kriging(covariates=["height"]),
        kriging(COVARIANCE.replace(geometry=engine.Geometry(angle=30, ratio=2.5))),
    ],
    ids=["ordinary", "simple", "drift", "anisotropic"],
)
def test_both_rankings_are_those_of_kriging_again(field, model):
    field = field.isel(site=slice(8), time=[0])
    fit, cells, offered = model.fit(field), places(field, 40, 1, "c"), places(field, 5, 2, "n")
    design = engine.design_network(fit, field, cells, 2, candidates=offered)
    before, data, free = mean_variance(fit, field, cells), field, list(offered["site"].values)
    assert design.before == pytest.approx(before)
    for site in design.new_sites.itertuples():
        after = {
            n: mean_variance(fit, with_sites(data, offered.sel(site=[n])), cells) for n in free
        }
        assert site.site == min(after, key=after.get)
        assert site.total_gain == pytest.approx(1 - after[site.site] / before, rel=1e-4)
        data = with_sites(data, offered.sel(site=[free.pop(free.index(site.site))]))
    data = field
    for site in design.least_needed.itertuples():
        after = {n: mean_variance(fit, data.drop_sel(site=n), cells) for n in data["site"].values}
        assert site.site == min(after, key=after.get)
        assert site.total_loss == pytest.approx(after[site.site] / before - 1, rel=1e-4)
        data = data.drop_sel(site=site.site)


@pytest.mark.slow
def test_the_gain_is_the_fall_in_the_squared_errors_of_simulated_fields(field):
    fit, cells = kriging().fit(field), engine.make_grid(field, 30)
    design = engine.design_network(fit, field, cells, 5)
    xy = np.vstack(
        [np.column_stack([d["x"], d["y"]]) for d in (field, design.new_sites, design.cells)]
    )
    distance = np.linalg.norm(xy[:, None] - xy, axis=2) + 1e-9 * (1 - np.eye(len(xy)))
    draws = np.random.default_rng(0).multivariate_normal(
        np.zeros(len(xy)), COVARIANCE(distance, 0), 1_500
    )
    table = pd.DataFrame(xy, [f"p{n:03}" for n in range(len(xy))], ["x", "y"])
    truth = engine.make_dataset(draws, np.arange(1_500), table, coordinate_unit="km")
    hidden = truth.isel(site=slice(21, None))
    few = engine.make_model("spatial-kriging", covariance=COVARIANCE)
    before, after = (
        ((few.fit(truth.isel(site=slice(n))).predict(hidden).mean - hidden["value"]) ** 2).mean()
        for n in (16, 21)
    )
    assert design.new_sites["total_gain"].iloc[-1] == pytest.approx(
        float(1 - after / before), abs=0.01
    )


def test_the_expected_doubt_is_owens_t_and_that_of_simulation():
    z, shares = np.array([-2.0, 0, 0.7, 1.5]), np.array([0.1, 0.5, 0.8, 0.97])
    doubt = ExceedanceDoubt(ndtr(z)[:, None], np.ones(1))
    left = doubt.now - doubt.fall(shares[:, None])[:, 0]
    assert left == pytest.approx(2 * owens_t(z, np.sqrt((1 - shares) / (1 + shares))), abs=2e-5)
    news = np.random.default_rng(0).normal(size=(100_000, 1)) * np.sqrt(shares)
    p = ndtr((z + news) / np.sqrt(1 - shares))
    assert left == pytest.approx((p * (1 - p)).mean(axis=0), abs=1e-3)


def test_a_limit_draws_the_sites_to_where_values_are_near_it(field):
    data = with_values(field, field["value"].values + field["x"].values / 5)
    fit, cells = kriging(covariates=["x"]).fit(data), engine.make_grid(data, 15)
    for limit, x in ((20, 50), (40, 150)):
        design = engine.design_network(fit, data, cells, 3, limit=limit)
        assert np.abs(design.new_sites["x"] - x).max() < 25
    with pytest.raises(engine.InputError, match="sure that all values in the region are below"):
        engine.design_network(fit, data, cells, limit=1e4)


def test_rare_episodes_are_sampled_and_weighted_down():
    values = np.random.default_rng(0).normal(size=(1_000, 9))
    values[::100] += 20
    rows, weights = sample_times(values, 20)
    assert np.sum(rows % 100 == 0) >= 8
    assert weights[rows % 100 == 0].sum() == pytest.approx(0.01, abs=0.003)


def test_a_site_with_gaps_counts_for_its_share_of_the_times(field):
    data = field.copy(deep=True)
    data["value"][0, 3] = np.nan
    cells = places(data, 40, 1, "c")
    fit = kriging().fit(data)
    sites = engine.design_network(fit, data, cells, 1).existing_sites.set_index("site")
    loss = mean_variance(fit, data.drop_isel(site=3), cells) / mean_variance(fit, data, cells) - 1
    assert sites.loc["s003", ["completeness", "loss_alone"]].tolist() == pytest.approx(
        [0.5, loss], rel=1e-4
    )
    first_day = engine.design_network(fit, data, cells.isel(time=[0]), 1)
    assert "s003" not in first_day.existing_sites["site"].tolist()
    assert "leaves out 1 site" in first_day.notes[0]


def test_only_one_of_two_twins_is_spare(field):
    data = with_sites(field, field.drop_vars("value").isel(site=[5]).assign_coords(site=["twin"]))
    fit = kriging(engine.Spatial(space=part("exponential", 4, 60, 0.001))).fit(data)
    design = engine.design_network(fit, data, engine.make_grid(data, 20), 4)
    assert set(design.existing_sites.nsmallest(2, "loss_alone")["site"]) == {"s005", "twin"}
    assert design.least_needed["site"].isin(["s005", "twin"]).tolist() == [True, *[False] * 3]


def test_screening_finds_nearly_the_gain_of_a_full_search(field, monkeypatch):
    fit, cells = kriging().fit(field), engine.make_grid(field, 6)
    full = engine.design_network(fit, field, cells).new_sites["total_gain"]
    monkeypatch.setattr(network, "SCREENED_PAIRS", 0)
    assert cells.sizes["site"] > 800
    screened = engine.design_network(fit, field, cells).new_sites["total_gain"]
    assert screened.to_numpy() == pytest.approx(full.to_numpy(), rel=0.01)


def test_site_means_and_anomalies_are_kriged_separately(ozone):
    data = ozone.isel(site=ozone["value"].notnull().all("time").values)
    fit = engine.make_model("anomalies", transform="sqrt", covariates=[ELEVATION]).fit(data)
    cells = engine.make_grid(data, 90, data["time"].values[:1])
    design = engine.design_network(fit, data, cells, 3)
    columns = [d[["lon", "lat"]].to_dataframe() for d in (data, cells)]
    table = pd.concat([columns[0], design.new_sites[["lon", "lat"]], columns[1]])
    everywhere = engine.make_targets(data, table, cells["time"].values)
    points = fit.observations.frame.points(everywhere, np.ones((1, len(table)), bool))
    features, parameters = fit.detrending.targets(everywhere, points).features, fit.field.parameters
    n, means = data.sizes["site"], parameters.means(features, features)
    anomalies = parameters.anomaly_covariance(features, features)
    anomalies[range(n, n + 3), range(n, n + 3)] += max(
        np.median(parameters.extra_nuggets(features)[:n]), 0
    )

    def variances(matrix, count):
        cross = matrix[:count, n + 3 :]
        explained = np.sum(cross * np.linalg.solve(matrix[:count, :count], cross), axis=0)
        return np.diag(matrix)[n + 3 :] - explained

    before, after = (variances(means, k) + variances(anomalies, k) for k in (n, n + 3))
    assert design.cells["variance_removed"].values == pytest.approx(1 - after / before, abs=1e-6)


@pytest.mark.slow
def test_a_blend_uses_its_members_and_says_which_have_no_covariance(ozone):
    root = engine.make_model("anomalies", transform="sqrt", covariates=[ELEVATION])
    fit = engine.make_model("stack", members=[root]).fit(ozone)
    cells = engine.make_grid(ozone, 60, region="Missouri")
    blend, alone = (engine.design_network(f, ozone, cells, 3) for f in (fit, root.fit(ozone)))
    assert blend.notes == ()
    assert blend.before == pytest.approx(fit.predict(cells).distribution.variance.mean(), rel=0.1)
    assert blend.new_sites["gain"].tolist() == pytest.approx(alone.new_sites["gain"], rel=0.1)
    mixed = engine.make_model("stack", members=[root, "idw"]).fit(ozone)
    assert "of the blend's weight" in engine.design_network(mixed, ozone, cells, 3).notes[0]


def test_a_model_without_a_covariance_gives_way_and_says_so(ozone):
    for data, size, used in ((ozone, 80, "anomalies"), (survey(30), 0.3, "spatial-kriging")):
        fit = engine.make_model("nearest").fit(data)
        design = engine.design_network(fit, data, engine.make_grid(data, size), 2)
        assert design.model == used
        assert "'nearest' gives no covariance" in design.notes[0]


def test_candidates_take_a_missing_covariate_from_the_nearest_cell(field):
    fit, cells = kriging(covariates=["height"]).fit(field), places(field, 30, 1, "c")
    own = engine.design_network(fit, field, cells, 3)
    bare = engine.design_network(fit, field, cells, 3, candidates=cells.drop_vars("height"))
    assert bare.new_sites["gain"].tolist() == pytest.approx(own.new_sites["gain"])
    assert "without 'height'" in bare.notes[0]
    with pytest.raises(engine.InputError, match="needs 'height'"):
        engine.design_network(fit, field, cells.drop_vars("height"))


def test_places_in_words():
    lon, lat = [-89.589, -89.589, -140.0], [40.694, 40.739, -40.0]
    named = locations(xr.Dataset(coords={"lon": ("site", lon), "lat": ("site", lat)}))
    assert named == ["Peoria, IL", "2.4 km N of North Peoria, IL", "40.00° S, 140.00° W"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"count": 0}, "whole number from 1 to 200"),
        ({"count": 2.5}, "whole number"),
        ({"count": 9}, "9 new sites cannot be chosen from 8 places"),
        ({"limit": np.nan}, "finite"),
        ({"candidates": pd.DataFrame({"x": [1], "y": [1]})}, "make_targets"),
    ],
)
def test_bad_input_is_named(field, options, message):
    with pytest.raises(engine.InputError, match=message):
        engine.design_network(kriging().fit(field), field, places(field, 8, 1, "c"), **options)


@settings(max_examples=10)
@given(st.integers(0, 999), st.sampled_from([None, 10.0]), st.sampled_from([0, 0.5]))
def test_sites_never_harm_and_are_chosen_once(seed, limit, nugget):
    data = simulate(COVARIANCE, sites=6, times=3, seed=seed)
    fit = kriging(engine.Spatial(space=part("spherical", 4, 90, nugget))).fit(data)
    design = engine.design_network(fit, data, places(data, 6, seed + 1, "c"), 6, limit=limit)
    assert design.new_sites["site"].is_unique
    assert (design.new_sites["gain"] >= 0).all()
    assert design.new_sites["total_gain"].max() <= 1 + 1e-9
    assert (design.existing_sites[["loss", "loss_alone"]] >= 0).all(axis=None)


@pytest.mark.parametrize("limit", [None, 10.0])
def test_a_study_keeps_the_design(field, limit, tmp_path):
    cells = engine.make_grid(field, 40)
    design = engine.design_network(kriging().fit(field), field, cells, 2, limit=limit)
    engine.save_study(engine.Study(field, design=design), tmp_path / "study.nc")
    opened = engine.open_study(tmp_path / "study.nc").design
    pd.testing.assert_frame_equal(opened.table(), design.table())
    xr.testing.assert_identical(opened.cells, design.cells)
    assert (opened.summary(), opened.notes) == (design.summary(), design.notes)


@pytest.mark.slow
def test_no_site_is_put_in_a_lake_unless_it_was_listed(ozone):
    fit = engine.make_model("anomalies").fit(ozone)
    lake_and_shore = engine.Region("Lake Michigan", shapely.box(-87.4, 42.6, -86.0, 43.4))
    grid = engine.make_grid(ozone, 10, region=lake_and_shore)
    design = engine.design_network(fit, ozone, grid, 3)
    assert design.new_sites["lon"].min() > -86.45
    assert design.cells.sizes["site"] == grid.sizes["site"]
    assert any("in a lake" in note for note in design.notes)
    listed = engine.design_network(fit, ozone, grid, 3, candidates=grid)
    assert listed.new_sites["lon"].min() < -86.7


def test_water_is_the_sea_and_large_lakes():
    # Peoria, the middle of Lake Michigan, the Atlantic, and a few km off Chicago.
    lon, lat = np.array([[-89.6, 40.7], [-87.0, 43.0], [330.0, 30.0], [-87.55, 41.92]]).T
    assert is_on_water(lon, lat).tolist() == [False, True, True, True]
    assert is_on_water(lon, lat, offshore=0.1).tolist() == [False, True, True, False]


def test_the_stand_in_needs_no_covariate(ozone):
    data = ozone.assign(forest=("site", np.linspace(0, 1, ozone.sizes["site"])))
    fit = engine.make_model("nearest").fit(data)
    design = engine.design_network(fit, data, engine.make_grid(data, 80), 2)
    assert (design.model, design.asked_model) == ("anomalies", "nearest")
