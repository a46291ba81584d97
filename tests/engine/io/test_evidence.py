"""Roles follow from what the rows show, whatever the names suggest."""

import numpy as np
import pandas as pd
import pytest

import engine
from engine.io.sources import Source
from tests.engine.io.files import assert_holds, csv, network, places_of, read, says, wide_of

TABLE = network()
SURVEY = pd.DataFrame(np.random.default_rng(0).uniform(1, 9, (12, 3)).round(3))
SURVEY = SURVEY.set_axis(["lon", "lat", "zinc"], axis=1).assign(lat=lambda t: t["lat"] + 45)


@pytest.mark.parametrize("record", ["code", "name", "location"])
def test_an_id_of_each_record_is_no_site(record):
    table = TABLE.rename(columns={"site": "Bohrung"})
    table.insert(0, record, [f"R{number}" for number in range(len(table))])
    data = engine.load(csv(table.assign(Bohrung="B" + table["Bohrung"])))
    assert_holds(data, TABLE.assign(site="B" + TABLE["site"]))


def test_the_name_of_a_region_is_no_site():
    table = TABLE.rename(columns={"site": "punto"}).assign(punto="P" + TABLE["site"])
    data = engine.load(csv(table.assign(location=np.where(TABLE["site"] < "009", "west", "east"))))
    assert_holds(data, TABLE.assign(site="P" + TABLE["site"]))


def test_instruments_at_one_place_stay_sites_of_their_own():
    twins = pd.concat([TABLE, TABLE.assign(site=TABLE["site"] + "b")])
    assert engine.load(csv(twins)).sizes["site"] == 8


def test_the_join_takes_the_column_that_holds_the_listed_ids():
    values = TABLE.assign(key=TABLE["site"], site="Park " + TABLE["site"]).drop(
        columns=["lon", "lat"]
    )
    assert_holds(engine.load(csv(values), sites=places_of(TABLE)), TABLE)


@pytest.mark.parametrize(("column", "labels"), [("Stoff", ["O3", "CO"]), ("M", [14, 6])])
def test_a_column_that_separates_repeated_rows_names_the_variable(column, labels):
    both = [
        TABLE.assign(**{column: labels[0]}),
        TABLE.assign(**{column: labels[1]}, ozone=TABLE["ozone"] / 9),
    ]
    table = pd.concat(both).rename(columns={"ozone": "Messung"})
    assert_holds(engine.load(csv(table), variable=str(labels[0])), TABLE)


def test_replicates_are_still_merged():
    both = pd.concat([TABLE.assign(replicate="a"), TABLE.assign(replicate="b")])
    assert_holds(engine.load(csv(both)), TABLE)


def test_a_compact_date_beats_a_terse_name():
    table = TABLE.assign(date=TABLE["date"].dt.strftime("%Y%m%d"), T=TABLE["ozone"] / 3)
    data = engine.load(csv(table.rename(columns={"date": "Tag_ID"})))
    assert_holds(data, TABLE)
    assert "T" in data


def test_an_unrecognised_time_is_asked_for_and_not_averaged_away():
    table = TABLE.assign(date=TABLE["date"].dt.day * 1.5, T=TABLE["ozone"] // 30)
    with pytest.raises(engine.InputError, match="no column of times"):
        engine.load(csv(table.rename(columns={"date": "Kampagne"})))


def test_a_mistyped_column_of_a_wide_table_is_named_with_its_likely_site():
    table = TABLE.assign(site="Park" + TABLE["site"])
    wide = wide_of(table).rename(columns={"Park010": "Prak010"}).reset_index()
    data = engine.load(csv(wide), sites=places_of(table))
    assert says(data, "'Prak010'. It has 'Park010'")


def test_a_mistyped_id_in_a_long_table_is_pointed_out():
    table = TABLE.copy()
    table.loc[2, "site"] = "OO7"
    assert says(engine.load(csv(table)), "'007' and 'OO7' have the same position")


def test_hours_from_1_to_24_belong_to_their_date():
    rows = [
        f"{s},{s},50,2020-01-0{d},{h},{d * s}" for s in (1, 2) for d in (1, 2) for h in range(1, 25)
    ]
    data = read("\n".join(["site,lon,lat,date,hour,v", *rows]), step="day")
    assert data["value"].values.tolist() == [[1, 2], [2, 4]]


@pytest.mark.parametrize(
    "extra",
    [
        {},
        {"sno": range(3, 15)},
        {"date": "2020-06-01"},
        {"date": pd.date_range("2020", periods=12)},
    ],
    ids=["plain", "numbered", "one date", "own dates"],
)
def test_a_survey_has_one_time_and_attributes_by_site(extra):
    table = pd.concat([pd.DataFrame(extra, SURVEY.index), SURVEY], axis=1).assign(
        elev=SURVEY["lon"] * 9
    )
    data = engine.load(csv(table))
    assert (data["value"].attrs["long_name"], data.sizes["time"]) == ("zinc", 1)
    assert sorted(data["value"].values[0]) == sorted(SURVEY["zinc"])
    assert data["elev"].dims == ("site",)


def test_a_survey_takes_its_coordinates_from_a_sites_table():
    table = SURVEY.assign(site=list("abcdefghijkl"))
    data = engine.load(csv(table[["site", "zinc"]]), csv(places_of(table), "positions.csv"))
    assert data["value"].values.tolist() == [SURVEY["zinc"].tolist()]
    assert data["lon"].values.tolist() == SURVEY["lon"].tolist()


def test_dates_of_single_visits_are_kept_on_request_and_in_a_holdout_file():
    table = SURVEY.rename(columns={"zinc": "ozone"}).assign(date=pd.date_range("2020", periods=12))
    assert engine.load(csv(table), columns={"date": "time"}).sizes["time"] == 12
    assert engine.load_holdout(engine.load(TABLE), csv(table)).sizes["time"] == 12


@pytest.mark.parametrize(("origin", "distances"), [((5, 2), "chordal"), ((-1, -46), "projected")])
def test_x_and_y_are_degrees_on_land_but_not_from_an_origin(origin, distances):
    table = SURVEY.assign(x=SURVEY["lon"] + origin[0], y=SURVEY["lat"] + origin[1])
    assert engine.summarise(engine.load(table[["x", "y", "zinc"]]))["distances"] == distances


@pytest.mark.parametrize(
    ("name", "form"),
    [("WKT", "POINT Z ({0} {1} 3)"), ("geometry", "c({0}, {1})"), ("geo_point", "{1}, {0}")],
)
def test_a_position_in_one_column(name, form):
    points = [form.format(*pair) for pair in zip(TABLE["lon"], TABLE["lat"], strict=True)]
    assert_holds(
        engine.load(csv(TABLE.drop(columns=["lon", "lat"]).assign(**{name: points}))), TABLE
    )


@pytest.mark.parametrize("is_timed", [True, False])
def test_a_grid_in_a_table_is_a_covariate(is_timed):
    days = TABLE["date"].unique() if is_timed else TABLE["date"][:1]
    axes = {"lon": np.arange(-6, 15, 4.0), "lat": np.arange(41, 58, 4.0), "date": days}
    grid = pd.MultiIndex.from_product(list(axes.values()), names=list(axes)).to_frame(index=False)
    grid["model"] = 2 * grid["lon"] + grid["lat"] + grid["date"].dt.day
    data = engine.load(
        csv(TABLE), csv(grid if is_timed else grid.drop(columns="date"), "model.csv")
    )
    assert_holds(data, TABLE)
    expected = 2 * data["lon"] + data["lat"] + (data["time"].dt.day if is_timed else 5)
    np.testing.assert_allclose(data["model"], expected.transpose(*data["model"].dims))


def test_a_file_without_a_header_asks_for_names_and_loses_no_row():
    file = csv(TABLE, header=False)
    with pytest.raises(engine.InputError, match=r"no header in 'ozone\.csv'.*--header"):
        engine.load(file)
    with pytest.raises(engine.InputError, match=r"has 2 names, but .* 5 columns"):
        engine.load(file, header=["a", "b"])
    assert_holds(engine.load(file, header=["site,lon,lat,date,ozone"]), TABLE)
    roles = {"column 1": "site", "column 2": "lon", "column 3": "lat"}
    assert_holds(engine.load(file, columns=roles), TABLE)


def test_blank_cells_of_an_aligned_table_shift_no_column():
    rows = ["site  lon   lat  date        no2   o3"]
    rows += [
        f"{s}     {s}.0  50.0  2020-01-0{d}  {'    ' if d == 2 else f'{s}{d}.5'}  9{d}"
        for s in (1, 2)
        for d in (1, 2, 3)
    ]
    data = engine.load(Source("aligned.txt", "\n".join(rows).encode()), variable="no2")
    assert data["value"].values.tolist() == [[11.5, 21.5], [13.5, 23.5]]


def test_row_numbers_and_numeric_flags_are_not_the_variable():
    table = TABLE.rename(columns={"ozone": "TX"}).assign(Q_TX=9 * (TABLE.index % 7 == 0))
    table.insert(0, "RecordNo", range(500, 500 + len(table)))
    data = engine.load(csv(table))
    assert_holds(data, TABLE)
    assert says(data, "the flag '9' in 'Q_TX'")


@pytest.mark.parametrize(
    ("shared", "column", "labels", "rows", "variable"),
    [
        ({"parameter": "O3"}, "statistic", ["mean", "max"], None, "O3 mean"),
        ({}, "analyte_code", [44201, 88101], None, "44201"),
        ({}, "Stof", ["O3", "NO2"], 20, "O3"),
    ],
)
def test_other_things_in_one_column_of_values_stay_apart(shared, column, labels, rows, variable):
    first = TABLE.assign(**shared, **{column: labels[0]})
    second = first.assign(**{column: labels[1]}, ozone=first["ozone"] + 100)[:rows]
    table = pd.concat([first, second]).rename(columns={"ozone": "value"})
    assert_holds(engine.load(csv(table), variable=variable), TABLE)


def test_compact_dates_in_a_header_are_no_row_of_data():
    table = TABLE.assign(site="S" + TABLE["site"])
    wide = wide_of(table).T.rename(columns=lambda day: f"{day:%Y%m%d}").rename_axis("Messort")
    assert_holds(engine.load(csv(wide, index=True), sites=places_of(table)), table)


def test_a_sample_without_a_position_is_asked_about_even_in_the_last_row():
    table = pd.concat([SURVEY, pd.DataFrame({"zinc": [5.0]})])
    with pytest.raises(engine.AmbiguityError, match="--unplaced"):
        engine.load(csv(table))
