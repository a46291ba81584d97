"""The role `error`, from every kind of file and through every change of the values."""

import numpy as np
import pandas as pd
import pytest

import engine
from engine.data.dataset import covariate_names
from engine.data.measurement_errors import error_column, error_variances
from engine.trend.choice import usable_covariates
from tests.engine.io.files import assert_holds, csv, cube_of, network, places_of, says, wide_of

TABLE = network(sites=6)
BY_ROW = np.random.default_rng(1).uniform(0.5, 3, len(TABLE)).round(2)
BY_SITE = TABLE["site"].astype(int) / 10


def errors_of(data):
    return np.where(data["value"].isnull(), np.nan, np.sqrt(error_variances(data)))


def assert_errors(data, expected):
    assert_holds(data, TABLE)
    np.testing.assert_allclose(errors_of(data), wide_of(TABLE.assign(ozone=expected)))


@pytest.mark.parametrize("name", ["error_sd", "Standard Error", "stderr", "ozone_se"])
def test_a_plain_name_gets_the_role_with_a_remark(name):
    data = engine.load(csv(TABLE.assign(**{name: BY_ROW})))
    assert_errors(data, BY_ROW)
    assert says(data, f"'{name}' was taken as the standard error")
    assert (error_column(data), covariate_names(data)) == (name, [])


@pytest.mark.parametrize("name", ["error", "sd", "Se", "uncertainty"])
def test_an_ambiguous_name_needs_the_role(name):
    file = csv(TABLE.assign(**{name: BY_ROW}))
    assert error_column(engine.load(file, variable="ozone")) is None
    data = engine.load(file, columns={name: "error"})
    assert_errors(data, BY_ROW)
    assert data.attrs["warnings"] == []


def test_the_role_can_be_taken_away():
    data = engine.load(csv(TABLE.assign(error_sd=BY_SITE)), columns={"error_sd": "covariate"})
    assert (error_column(data), usable_covariates(data)) == (None, ["error_sd"])


def test_errors_by_site_hold_in_gaps_and_are_no_trend():
    sites = csv(places_of(TABLE).assign(error_sd=BY_SITE), "sites.csv")
    wide = TABLE.assign(error_sd=BY_SITE).pivot(
        index=["site", "lon", "lat", "error_sd"], columns="date", values="ozone"
    )
    for files in (
        [csv(TABLE.assign(error_sd=BY_SITE))],
        [csv(wide_of(TABLE), index=True), sites],
        [csv(wide, index=True)],
    ):
        data = engine.load(*files)
        assert_errors(data, BY_SITE)
        assert (data["error_sd"].dims, usable_covariates(data)) == (("site",), [])


def test_errors_in_a_file_of_their_own():
    errors = TABLE[["site", "date"]].assign(error_sd=BY_ROW)[::-1]
    assert_errors(engine.load(csv(errors, "errors.csv"), csv(TABLE)), BY_ROW)
    named = csv(errors.rename(columns={"error_sd": "sd"}), "errors.csv")
    assert_errors(engine.load(named, csv(TABLE), columns={"sd": "error"}), BY_ROW)


def test_each_variable_has_its_own_errors():
    other = TABLE["ozone"] + 1
    beside = csv(TABLE.assign(no2=other, no2_se=9.0, ozone_se=BY_ROW, pm10=other))
    assert_errors(engine.load(beside, variable="ozone"), BY_ROW)
    assert error_column(engine.load(beside, variable="pm10")) is None
    parts = [TABLE.assign(parameter=p, error_sd=e) for p, e in (("no2", 9.0), ("o3", BY_ROW))]
    long = csv(pd.concat(parts).rename(columns={"ozone": "value"}))
    assert_errors(engine.load(long, variable="o3"), BY_ROW)


def test_a_cf_ancillary_variable():
    cube = cube_of(TABLE).assign(u=cube_of(TABLE.assign(ozone=BY_ROW))["ozone"])
    cube["no2"] = cube["ozone"] + 1
    cube["ozone"].attrs["ancillary_variables"] = "u"
    cube["u"].attrs["standard_name"] = "mole_fraction_of_ozone_in_air standard_error"
    assert_errors(engine.load(cube), BY_ROW)
    assert error_column(engine.load(cube, variable="no2")) is None
    survey = engine.load(cube.isel(time=0, drop=True), variable="ozone")
    np.testing.assert_allclose(survey["u"], cube["u"].sel(time=cube["time"][0]))
    with pytest.raises(engine.InputError, match="a standard error is a number of at least 0"):
        engine.load(cube.assign(u=cube["u"].copy(data=-cube["u"].values)))


def test_the_cells_of_a_grid_have_errors():
    axes = {"time": pd.date_range("2020", periods=2), "lat": [50.0, 51], "lon": [7.0, 8]}
    values = pd.Series(np.arange(8.0), pd.MultiIndex.from_product(axes.values(), names=list(axes)))
    data = engine.load(pd.DataFrame({"sst_stderr": values / 10, "sst": values}).to_xarray())
    np.testing.assert_allclose(errors_of(data), data["value"] / 10)


@pytest.mark.parametrize(("entry", "words"), [("-0.5", "at least 0"), ("good", "not a number")])
def test_a_wrong_entry_is_refused_with_its_line(entry, words):
    errors = np.where(np.arange(len(TABLE)) == 3, entry, "1.5")
    with pytest.raises(engine.InputError, match=f"'{entry}' at line 5.*{words}"):
        engine.load(csv(TABLE.assign(error_sd=errors)))


def test_an_empty_cell_is_an_unknown_error():
    errors = np.where(np.arange(len(TABLE)) < 2, np.nan, BY_ROW)
    data = engine.load(csv(TABLE.assign(error_sd=errors)))
    assert_errors(data, errors)
    assert says(data, "gives no error for 2 values")


def test_errors_in_another_unit():
    table = TABLE.rename(columns={"ozone": "ozone (ppb)"})
    data = engine.load(csv(table.assign(**{"error_sd (%)": 10})))
    assert_errors(data, TABLE["ozone"].abs() / 10)
    data = engine.load(csv(table.assign(**{"error_sd (ppm)": 10})))
    assert error_column(data) is None
    assert says(data, "they are in 'ppm'")


def test_the_mean_of_duplicates_has_a_smaller_error():
    twice = pd.concat([TABLE.assign(error_sd=3.0), TABLE.assign(error_sd=4.0)])
    assert_errors(engine.load(csv(twice)), 2.5)


@pytest.mark.parametrize("errors", [BY_ROW, BY_SITE])
def test_errors_are_combined_over_longer_steps(errors):
    table = TABLE.assign(error_sd=errors)
    squares = wide_of(TABLE.assign(ozone=errors**2)).resample("W")
    data = engine.load(csv(table))
    sums = engine.Aggregate(step="week", statistic="sum", completeness=0).apply(data)
    np.testing.assert_allclose(errors_of(sums), np.sqrt(squares.sum(min_count=1)))
    for means in (
        engine.Aggregate(step="week", completeness=0).apply(data),
        engine.load(csv(table), step="week", completeness=0),
    ):
        np.testing.assert_allclose(errors_of(means), errors_of(sums) / squares.count())
        assert says(means, "as if independent")


def test_the_errors_of_a_sites_table_are_combined_too():
    sites, weekly = places_of(TABLE).assign(error_sd=BY_SITE), {"step": "week", "completeness": 0}
    np.testing.assert_allclose(
        errors_of(engine.load(csv(TABLE), sites=sites, **weekly)),
        errors_of(engine.load(csv(TABLE.assign(error_sd=BY_SITE)), **weekly)),
    )


@pytest.mark.parametrize("errors", [BY_ROW, BY_SITE])
def test_errors_survive_a_hold_out_file_a_subset_and_a_study(errors, tmp_path):
    table, is_test = TABLE.assign(sd=errors), TABLE["site"] == "008"
    data = engine.load(csv(table[~is_test]), columns={"sd": "error"})
    for test in (table[is_test], table[is_test].rename(columns={"sd": "stderr"})):
        both = engine.add_holdout(data, engine.load_holdout(data, csv(test)))
        assert_errors(both, errors)
    engine.save_study(engine.Study(engine.Subset(start="2020").apply(both)), tmp_path / "s.nc")
    assert_errors(engine.open_study(tmp_path / "s.nc").data, errors)
