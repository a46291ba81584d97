"""Tables with unusual names, times and layouts read the same as the clean one."""

import numpy as np
import pandas as pd
import pytest

import engine
from engine.io.sources import Source
from tests.engine.io.files import assert_holds, csv, network, places_of, says, wide_of

DAYS, HOURS = network(), network(times=50, freq="h")
MONTHS = network(times=24, freq="MS", start="2018-01-01")
WEEKS = network(freq="W-MON", start="2019-12-02")
QUARTERS = network(freq="QS", start="2018-01-01")
# For a file at each time. They reach the 13th of the month, cross midnight and cross New Year.
FEW_DAYS = network(times=4, start="2020-03-10")
FEW_HOURS = network(times=5, freq="h", start="2020-03-05 22:00")
FEW_MONTHS = network(times=13, freq="MS", start="2018-01-01")
SITES = csv(places_of(DAYS), "sites.csv")
BARE = DAYS[["site", "date", "ozone"]]


def dated(table, **forms):
    columns = {name: table["date"].dt.strftime(form) for name, form in forms.items()}
    return table.drop(columns="date").assign(**columns)


@pytest.mark.parametrize(
    ("table", "forms"),
    [
        (DAYS, {"date": "%Y%j"}),
        (DAYS, {"date": "%d%m%Y"}),
        (DAYS, {"YYYY": "%Y", "MM": "%m", "DD": "%d"}),
        (DAYS, {"Year": "%Y", "Month": "%m", "Date": "%d"}),
        (DAYS, {"year": "%Y", "month": "%m", "doy": "%j"}),
        (DAYS, {"year": "%Y", "sampled_on": "%F"}),
        (DAYS, {"start_date": "1999-01-01", "measured": "%F"}),
        (HOURS, {"YY": "%Y", "MM": "%m", "DD": "%d", "hh": "%H", "mm": "%M"}),
        (HOURS, {"Date": "%F", "Time": "%H%M"}),
        (HOURS, {"Date": "%F", "Time": "%I %p"}),
        (HOURS, {"Date": "%F", "Start Time": "%H:%M"}),
        (HOURS, {"Date": "%F", "time": "%F %H:%M"}),
        (HOURS, {"Date GMT": "%F", "Time Local": "%M:%H", "Time GMT": "%H:%M"}),
        (HOURS, {"date": "%F %H:%M CST"}),
        (WEEKS, {"date": "%G-W%V"}),
        (WEEKS, {"year": "%G", "week": "%V"}),
        (MONTHS, {"date": "%Y.%m"}),
        (MONTHS, {"date": "%m.%Y"}),
        (MONTHS, {"date": "%YM%m"}),
    ],
)
def test_times_in_any_columns(table, forms):
    assert_holds(engine.load(csv(dated(table, **forms))), table)


def test_times_as_numbers():
    year, month = MONTHS["date"].dt.year, MONTHS["date"].dt.month
    for date in ((year + (month - 0.5) / 12).round(3), (year + month / 100).round(2)):
        assert_holds(engine.load(csv(MONTHS.assign(date=date))), MONTHS)
    quarters = dated(QUARTERS, year="%Y").assign(quarter=QUARTERS["date"].dt.quarter)
    assert_holds(engine.load(csv(quarters)), QUARTERS)
    fractions = dated(HOURS, date="%F").assign(Time=HOURS["date"].dt.hour / 24)
    assert_holds(engine.load(csv(fractions)), HOURS)
    nanoseconds = HOURS["date"].astype("datetime64[ns]").astype("int64")
    assert_holds(engine.load(csv(HOURS.assign(date=nanoseconds))), HOURS)


def test_hours_as_ranges_are_no_zone_offsets():
    ends = (HOURS["date"] + pd.Timedelta("1h")).dt.strftime("-%H:00")
    table = dated(HOURS, date="%F", hour="%H:00")
    assert_holds(engine.load(csv(table.assign(hour=table["hour"] + ends))), HOURS)


def test_a_minimum_is_no_minute():
    table = dated(HOURS, year="%Y", month="%m", day="%d", hour="%H")
    assert_holds(engine.load(csv(table.assign(min=HOURS.index % 7, max=9))), HOURS)


def test_times_across_a_change_of_the_clocks():
    hours = network(times=50, freq="h", start="2020-10-24")
    local = hours["date"].dt.tz_localize("UTC").dt.tz_convert("Europe/Berlin")
    assert_holds(engine.load(csv(hours.assign(date=local.dt.strftime("%F %H:%M %Z")))), hours)
    days = network(start="2020-03-20 09:00")
    local = days["date"].dt.tz_localize("Europe/Berlin")
    assert_holds(engine.load(csv(days.assign(date=local))), days)


def test_unclear_times_are_not_guessed():
    short = csv(dated(DAYS, date="%y-%m-%d"))
    with pytest.raises(engine.AmbiguityError, match="year-first"):
        engine.load(short)
    assert_holds(engine.load(short, date_order="year-first"), DAYS)
    with pytest.raises(engine.InputError, match="no year"):
        engine.load(csv(dated(network(times=50), month="%m", day="%d")))
    with pytest.raises(engine.InputError, match="'spring 2020', which is not read as a date"):
        engine.load(csv(dated(DAYS, date="spring %Y")))


@pytest.mark.parametrize(
    ("table", "name", "forms"),
    [
        (FEW_DAYS, "obs_%d%m%Y", {}),
        (FEW_DAYS, "%Y/%m/%d/obs", {}),
        (FEW_DAYS, "%d%b%Y", {}),
        (FEW_DAYS, "%Y%m%d_saved_2024-01-05", {}),
        (FEW_HOURS, "%Y%m%d_%H%M", {}),
        (HOURS, "%F", {"time": "%H:%M"}),
        (HOURS, "%F", {"hour": "%H"}),
        (FEW_MONTHS, "%b_%Y", {}),
        (MONTHS, "ozone_%Y", {"month": "%m"}),
    ],
)
def test_dates_in_file_names(table, name, forms):
    parts = table.groupby(table["date"].dt.strftime(name))
    assert_holds(engine.load(*(csv(dated(p, **forms), f"{n}.csv") for n, p in parts)), table)


def test_an_id_after_the_date_in_a_name_is_no_hour():
    parts = FEW_DAYS.groupby(["date", "site"])
    files = [csv(dated(part), f"{day:%Y%m%d}_{site[1:]}.csv") for (day, site), part in parts]
    assert_holds(engine.load(*files), FEW_DAYS)


@pytest.mark.parametrize(
    ("ids", "name"),
    [
        (["1", "2", "3", "4"], "2020_03_station{}"),
        (["Los Angeles", "New York", "San Jose", "York"], "ozone_{}"),
        (["a", "b", "c", "d"], "site={}/part-0"),
    ],
)
def test_sites_in_file_names(ids, name):
    table = DAYS.replace({"site": dict(zip(DAYS["site"].unique(), ids, strict=True))})
    files = [
        csv(part[["date", "ozone"]].assign(sunrise=f"06:1{n}"), name.format(s.replace(" ", "_")))
        for n, (s, part) in enumerate(table.groupby("site"))
    ]
    assert_holds(engine.load(*files, sites=places_of(table)), table)


@pytest.mark.parametrize(
    ("table", "rows", "columns"),
    [
        (MONTHS, {"year": "%Y"}, "%b"),
        (HOURS, {"date": "%F"}, "H%H"),
        (MONTHS, {}, "ozone_%Y%m"),
    ],
)
def test_times_across_the_page(table, rows, columns):
    wide = dated(table, **rows, label=columns).pivot(
        index=["site", "lon", "lat", *rows], columns="label", values="ozone"
    )
    assert_holds(engine.load(csv(wide.reset_index())), table)


def test_wide_tables():
    wide = wide_of(DAYS)
    data = engine.load(csv(wide.add_suffix(" (ppb)"), index=True), SITES)
    assert_holds(data, DAYS)
    assert data["value"].attrs["units"] == "ppb"
    headed = pd.concat([places_of(DAYS).set_index("site").T, wide])
    assert_holds(engine.load(csv(headed, index=True)), DAYS)
    ids, lon, lat, *rows = headed.rename_axis("date").to_csv().splitlines()
    assert_holds(engine.load(Source("a.csv", "\n".join([lon, lat, ids, *rows]).encode())), DAYS)
    parts = {"early.csv": wide[:8], "late.csv": wide[8:].assign(extra=np.nan)}
    assert_holds(engine.load(*(csv(p, n, index=True) for n, p in parts.items()), SITES), DAYS)


@pytest.mark.parametrize(
    "table",
    [
        DAYS.rename(columns={"lon": "dec_long_va", "lat": "dec_lat_va"}),
        DAYS.assign(lon=[f"{abs(x)}°{'W' if x < 0 else 'E'}" for x in DAYS["lon"]]),
        *(DAYS.rename(columns={"ozone": name}) for name in ("T", "NO", "HR", "AQI")),
        DAYS.rename_axis("No").reset_index(),
        DAYS.assign(east=np.sin(DAYS.index), north=np.cos(DAYS.index)),
        DAYS.assign(code="A").rename(columns={"site": "station_name"}),
        DAYS.assign(site=DAYS["site"].mask(DAYS["site"].duplicated())),
        DAYS.assign(datatype=np.where(DAYS.index % 2, "final", "provisional")),
    ],
)
def test_unusual_columns(table):
    assert_holds(engine.load(csv(table)), DAYS)


def test_coordinates_that_are_not_what_they_seem():
    places = places_of(DAYS)
    west = places.assign(lon=[70, 71, 72, 73]).rename(columns={"lon": "Longitude (°W)"})
    assert engine.load(BARE, sites=west)["lon"].values.tolist() == [-70, -71, -72, -73]
    coded = places.assign(x=[-9999, 4e5, 5e5, 6e5], y=[-9999, 5e6, 5e6, 6e6])[["site", "x", "y"]]
    for sites in (coded, places.assign(lat=[-999, 50, 51, 52])):
        assert engine.load(BARE, sites=sites, unplaced="drop").sizes["site"] == 3
    origin = places.assign(lon=[0, 1, 2, 3], lat=[0, 50, 51, 52])
    assert says(engine.load(BARE, sites=origin), "'007' lies at longitude 0")


def test_the_sites_table_is_joined_by_the_column_that_the_data_use():
    places = places_of(DAYS).rename(columns={"site": "name"})
    sites = places.assign(id=[*"abcd"], pop_2000=1, pop_2010=2, pop_2020=3)
    assert_holds(engine.load(csv(BARE), csv(sites, "sites.csv")), DAYS)
    table = DAYS.assign(site=(DAYS["site"].astype(int) - 6).astype(str))
    from_r = places_of(table).rename(columns={"site": "nr"})[::-1].set_axis([1, 2, 3, 4])
    data = engine.load(table[BARE.columns], sites=csv(from_r, index=True))
    assert_holds(data, table)


def test_variables_are_never_averaged_together():
    ozone = DAYS.rename(columns={"ozone": "value"})
    other = ozone.assign(value=ozone["value"] + 100)
    assert_holds(engine.load(csv(ozone, "o3.csv"), csv(other, "no2.csv"), variable="o3"), DAYS)
    both = pd.concat([ozone.assign(datatype="o3"), other.assign(datatype="no2")])
    assert_holds(engine.load(both, variable="o3"), DAYS)
    means = both.rename(columns={"value": "mean"}).assign(height=both["lat"])
    assert_holds(engine.load(means, variable="o3"), DAYS)
    assert says(engine.load(both.rename(columns={"datatype": "gas"})), "To analyse 'o3' instead")
    assert says(engine.load(both.rename(columns={"datatype": "lab"})), "differ in 'lab'")
    apart = DAYS.assign(parameter=np.where(DAYS["site"] < "009", "o3", "no2"), sd=DAYS["ozone"] / 9)
    assert_holds(engine.load(apart, variable="o3 ozone"), DAYS[DAYS["site"] < "009"])
    extremes = DAYS.rename(columns={"ozone": "T (max)"}).assign(**{"T (min)": DAYS["ozone"] - 9})
    assert_holds(engine.load(extremes, variable="T (max)"), DAYS)


def test_files_that_differ_in_letter_case_or_have_no_rows():
    files = [csv(DAYS[:30]), csv(DAYS[30:].rename(columns=str.upper), "b.csv")]
    data = engine.load(*files, csv(DAYS[:0], "c.csv"), Source("d.csv", b""))
    assert_holds(data, DAYS)
    assert says(data, "Skipped 'c.csv' and 'd.csv'")


@pytest.mark.parametrize("code", [9999, -99.9, -32768])
def test_a_likely_code_is_kept_and_pointed_out(code):
    data = engine.load(DAYS.assign(ozone=DAYS["ozone"].mask(DAYS.index == 3, code)))
    assert (data["value"] == code).sum() == 1
    assert says(data, f"holds {code} in 1 cell")
