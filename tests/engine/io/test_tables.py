"""Times, roles, repeats and covariates in tables, and what is refused."""

import numpy as np
import pandas as pd
import pytest

import engine
from engine.io import limits
from tests.engine.io.files import assert_holds, csv, network, places_of, read, says


def two_sites(header, times):
    rows = [f"{s},{n},50,{t},{n + i}" for n, s in enumerate("ab") for i, t in enumerate(times)]
    return "\n".join([f"site,lon,lat,{header},ozone", *rows])


@pytest.mark.parametrize(
    ("header", "times", "start", "step"),
    [
        ("date", ["2020-01", "2020-02", "2020-04"], "2020-01-01", "1 month"),
        ("date", ["2020-01-31", "2020-02-29", "2020-03-31"], "2020-01-31", "1 month"),
        ("year", [1999, 2000, 2001], "1999-01-01", "1 year"),
        ("day", [1, 2, 5], "1", "1 step"),
        ("year,month,day", ["2020,2,28", "2020,2,29"], "2020-02-28", "1 day"),
        ("date,time", ["2020-01-01,24:00", "2020-01-02,01:00"], "2020-01-02T00:00:00", "1 hour"),
        (
            "t",
            ["2020-03-29T01:00+01:00", "2020-03-29T03:00+02:00"],
            "2020-03-29T00:00:00",
            "1 hour",
        ),
        ("date", [43831, 43838, 43845], "2020-01-01", "7 days"),
        ("date", ["03/04/2020", "17/04/2020"], "2020-04-03", "14 days"),
        ("Messtag", ["04/03/2020", "04/17/2020"], "2020-04-03", "14 days"),
    ],
)
def test_times(header, times, start, step):
    summary = engine.summarise(read(two_sites(header, times)))
    assert (summary["start"], summary["step"], summary["n_times"]) == (start, step, len(times))


def test_an_ambiguous_date_names_the_option_that_settles_it():
    text = two_sites("date", ["03/04/2020", "03/05/2020"])
    with pytest.raises(engine.AmbiguityError, match=r"03/04/2020.*--date-order"):
        read(text)
    assert engine.summarise(read(text, date_order="month-first"))["start"] == "2020-03-04"


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda t: t[t["site"] == "007"], "only one site"),
        (lambda t: t.assign(ozone=3.0), "constant at 3"),
        (lambda t: t.assign(ozone="high"), "no column of numbers"),
        (lambda t: t.assign(lat=t["lat"] + 50), "outside -90 to 90"),
        (lambda t: t.drop(columns=["lon", "lat"]), "no coordinates"),
        (
            lambda t: t.astype({"ozone": str}).replace({str(t["ozone"][3]): "low"}),
            "'low' at line 5",
        ),
        (lambda t: t.assign(unit=["ppb", "µg/m³"] * 2 + ["ppb"] * (len(t) - 4)), "different units"),
        (lambda t: t[:0], "no rows"),
    ],
)
def test_unusable_tables_get_a_sentence(change, words):
    with pytest.raises(engine.InputError, match=words):
        engine.load(csv(change(network())))


def test_repeats_are_averaged_and_counted():
    table = network()
    extra = table[:3].assign(ozone=table["ozone"][:3] + 2)
    data = engine.load(pd.concat([table, extra]))
    np.testing.assert_allclose(data["value"][:3, 0], table["ozone"][:3] + 1)
    assert says(data, "3 site-times")
    assert_holds(engine.load(pd.concat([table, extra]), duplicates="min"), table)
    with pytest.raises(engine.InputError, match="'007' has several values at 2020-03-05"):
        engine.load(pd.concat([table, extra]), duplicates="refuse")


def test_sites_at_one_location_stay_apart_and_can_be_kriged():
    table = network(sites=8, times=30)
    twin = table[table["site"] == "007"].assign(site="twin")
    data = engine.load(pd.concat([table, twin]))
    assert data.sizes["site"] == 9
    prediction = engine.make_model("metric").fit(data).predict(data, where=data["value"].isnull())
    assert np.isfinite(prediction.mean).sum() == data["value"].isnull().sum()


def test_longitudes_across_180_in_either_convention():
    table = network().assign(lon=lambda t: t["lon"] + 176)
    signed = table.assign(lon=(table["lon"] + 180) % 360 - 180)
    assert signed["lon"].min() < 0
    np.testing.assert_allclose(engine.load(signed)["lon"], engine.load(table)["lon"])


def test_projected_coordinates_state_the_unit_assumed():
    table = network().rename(columns={"lon": "x", "lat": "y"})
    table = table.assign(x=table["x"] * 1e4 + 5e5, y=table["y"] * 1e5)
    assert says(engine.load(table), "taken to be in m")
    assert "lon" not in engine.load(table)
    assert engine.load(table, crs="EPSG:32632")["lon"].values == pytest.approx(9, abs=2)


def test_sites_without_coordinates_are_dropped_only_on_request():
    table = network()
    values, sites = table[["site", "date", "ozone"]], places_of(table)[:-1]
    with pytest.raises(engine.AmbiguityError, match=r"site '010'.*--unplaced"):
        engine.load(values, sites=sites)
    data = engine.load(values, sites=sites, unplaced="drop")
    assert_holds(data, table[table["site"] != "010"])
    assert says(data, "Left out 1 site")


def test_other_variables_become_covariates_on_their_own_axes():
    table = network()
    table = table.assign(no2=table["ozone"] * 2, height=table["lat"] * 3, week=None)
    table = table.assign(kind="rural", index_of_day=table["date"].dt.day).drop(columns="week")
    data = engine.load(table, variable="ozone")
    dims = {name: data[name].dims for name in ("no2", "height", "kind", "index_of_day")}
    assert list(dims.values()) == [("time", "site"), ("site",), ("site",), ("time",)]
    np.testing.assert_array_equal(data["no2"], data["value"] * 2)


def test_covariates_with_other_steps_are_held_or_averaged():
    table = network(start="2020-03-25")
    monthly = pd.DataFrame({"date": ["2020-03-15", "2020-04-15"], "soi": [1.0, 2.0]})
    hours = pd.date_range("2020-03-25", periods=16 * 24, freq="h")
    hourly = pd.DataFrame({"date": hours, "wind": hours.day + hours.hour})
    data = engine.load(table, monthly, hourly)
    np.testing.assert_array_equal(data["soi"], data["time"].dt.month - 2)
    np.testing.assert_array_equal(data["wind"], data["time"].dt.day + 11.5)


def test_irregular_times_are_averaged_where_complete_enough():
    minutes = [1, 14, 31, 44, 62, 121, 136, 151]
    times = pd.Timestamp("2020-01-01") + pd.to_timedelta(minutes, "min")
    text = two_sites("date", times)
    assert not engine.summarise(read(text))["regular"]
    data = read(text, step="1 hour")
    assert data["value"].values[:, 0].tolist() == [1.5, 6]
    assert says(data, "Left out 2 values in 2 periods less than 75% complete")
    assert read(text, step="hour", completeness=0)["value"].values[:, 0].tolist() == [1.5, 4, 6]


@pytest.mark.parametrize("with_ids", [True, False])
def test_moving_sensors_are_offered_cells(with_ids, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CELLS", 1_000_000)
    random, count = np.random.default_rng(0), 2_100
    table = pd.DataFrame(
        {
            "time": pd.date_range("2020-01-01", periods=count, freq="7s"),
            "lon": random.uniform(8, 8.1, count),
            "lat": random.uniform(50, 50.1, count),
            **({"sensor": "bus 1"} if with_ids else {}),
        }
    ).assign(pm25=lambda table: table["lat"])
    with pytest.raises(engine.AmbiguityError, match="--cell-size"):
        engine.load(table)
    data = engine.load(table, cell_size=2, step="1 hour")
    assert 20 <= data.sizes["site"] <= 35
    assert float(abs(data["value"] - data["lat"]).max()) <= 1 / 111
    with pytest.raises(engine.AmbiguityError, match=r"nearly all empty.*--step"):
        engine.load(table, cell_size=0)
