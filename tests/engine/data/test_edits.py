"""Subsets, exclusions and aggregation over periods."""

import numpy as np
import pytest
import xarray as xr

import engine
from engine import Aggregate, Exclude, Subset
from tests.samples import simulate


def test_a_period_includes_the_whole_of_its_end(de_pm10):
    summary = engine.summarise(Subset(start="2005-01-31", end="2005-02").apply(de_pm10))
    assert (summary["start"], summary["end"]) == ("2005-01-31", "2005-02-28")
    assert Subset(start=3, end="5").apply(simulate())["time"].values.tolist() == [3, 4, 5]


def test_sites_by_id_range_and_level(de_pm10):
    ids, high = de_pm10["site"].values, de_pm10["altitude"].values >= 500
    data = de_pm10.assign(kind=("site", np.where(high, "hill", "plain").astype(object)))
    for edit in (
        Subset(sites=tuple(ids[high])),
        Subset(attribute="altitude", low=500),
        Subset(attribute="kind", levels=("hill",)),
        Exclude(sites=tuple(ids[~high])),
    ):
        xr.testing.assert_equal(edit.apply(data), data.isel(site=high))


def test_excluding_a_value_leaves_the_original_whole(de_pm10):
    site, time, value = engine.extreme_values(de_pm10).iloc[0]
    changed = Exclude(values=((site, time),)).apply(de_pm10)
    assert value == de_pm10["value"].max() > changed["value"].max()
    assert changed["value"].count() == de_pm10["value"].count() - 1


@pytest.mark.parametrize("statistic", ["mean", "median", "min", "max", "sum"])
@pytest.mark.parametrize(("step", "rule"), [("month", "MS"), ("week", "W-MON")])
def test_aggregation_equals_plain_resampling(de_pm10, statistic, step, rule):
    data = de_pm10.isel(site=de_pm10["value"].count("time") > 300)
    data = data.assign(double=data["value"] * 2)
    periods = data["value"].to_pandas().resample(rule, closed="left", label="left")
    days = 7 if step == "week" else periods.size().to_numpy()[:, None]
    expected = periods.agg(statistic).where(periods.count() >= 0.75 * days).dropna(how="all")
    result = Aggregate(step=step, statistic=statistic).apply(data)
    np.testing.assert_allclose(result["value"], expected)
    np.testing.assert_array_equal(result["time"], expected.index)
    np.testing.assert_allclose(result["double"], 2 * periods.mean().loc[expected.index])


def test_completeness_goes_by_each_site_s_own_schedule(de_pm10):
    data = de_pm10.isel(site=de_pm10["value"].count("time") == 365).copy(deep=True)
    data["value"][np.arange(365) % 6 > 0, 0] = np.nan
    assert Aggregate(step="month").apply(data)["value"].notnull().all()


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (Subset(start="2010"), "No value"),
        (Subset(start="March"), "not a time such as"),
        (Subset(sites=("nowhere",)), "no site 'nowhere'"),
        (Subset(attribute="depth"), "no 'depth'"),
        (Subset(attribute="altitude", levels=("a",)), "give a range"),
        (Exclude(values=(("DEBB053", "2005"),)), "no single value"),
        (Aggregate(step="hour"), "at least the data's own, 1 day"),
        (Aggregate(step="fortnight"), "not a step"),
        (Aggregate(step="7"), "needs a unit"),
    ],
)
def test_an_edit_that_cannot_apply_says_why(de_pm10, edit, words):
    with pytest.raises(engine.InputError, match=words):
        edit.apply(de_pm10)
