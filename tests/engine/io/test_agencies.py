from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import engine
from engine.io.sources import Source
from tests.engine.io.files import csv, says


@pytest.mark.slow
@pytest.mark.parametrize(
    ("path", "variable", "sites", "values", "mean"),
    [
        ("agency/epa_daily_pm10_california_2019.csv", None, 125, 16_034, 19.0377),
        ("agency/epa_daily_pm25_houston_2023.csv", None, 13, 4_283, 10.6382),
        ("agency/ghcn_daily_colorado.csv", "TMAX", 28, 869, 50.7146),
        ("agency/cf_timeseries_climate_divisions.nc", None, 344, 512_904, 2.9749),
        ("agency/openaq", None, 4, 207, None),
        ("sst", None, 2_261, 2_261 * 399, None),
        ("mesa_nox", "log_nox", 25, 4_577, None),
        ("noaa", None, 133, 4_122, None),
        ("wren", None, 68, 783, None),
        ("piemonte_pm10", None, 22, 22 * 366, None),
        ("de_pm10", None, 69, 23_230, None),
        ("irish_wind", None, 12, 12 * 6_574, None),
    ],
)
def test_files_open_as_downloaded(shared, path, variable, sites, values, mean):
    summary = engine.summarise(engine.load(shared / "data" / path, variable=variable))
    assert (summary["n_sites"], summary["n_obs"]) == (sites, values)
    assert mean is None or summary["mean"] == pytest.approx(mean, abs=5e-5)


def test_one_uk_air_file_is_one_site_and_two_are_a_network(shared):
    path = shared / "data/agency/ukair_hourly_one_site.csv"
    with pytest.raises(engine.InputError, match="only one site, 'Dundee Mains Loan'"):
        engine.load(path)
    other = path.read_bytes().replace(b"Dundee Mains", b"Perth").replace(b"56.47", b"56.39")
    data = engine.load(path, Source("other.csv", other))
    assert data["value"].attrs == {"long_name": "Nitrogen dioxide", "units": "µg/m³"}
    assert data["lat"].values.tolist() == [56.475434, 56.395434]
    assert data["Site Type"].values.tolist() == ["Urban Background"] * 2
    assert data["value"].sel(time="2024-01-01 02:00").values.tolist() == [11.39067] * 2


def uk_air():
    head = "All Data GMT hour ending\nSite Name,,A,,,,B,\nLatitude,,51,,,,52,\nLongitude,,0,,,,1,\n"
    head += "Date,Time,Ozone,Status,PM<sub>10</sub>,Status,Ozone,Status\n"
    rows = [
        f"2024-01-0{day},{hour:02}:00:00,{day},V ugm-3,No data,,{10 * day},P ugm-3 (Ref.eq)"
        for day in (1, 2)
        for hour in range(1, 25)
    ]
    return Source("uk.csv", (head + "\n".join(rows) + "\n\nEnd\n").encode())


def test_hours_that_end_at_midnight_belong_to_the_day_before():
    hourly = engine.load(uk_air())
    assert engine.summarise(hourly)["end"] == "2024-01-03T00:00:00"
    for daily in (engine.load(uk_air(), step="day"), engine.Aggregate(step="day").apply(hourly)):
        assert daily["value"].values.tolist() == [[1, 10], [2, 20]]


def test_a_logger_names_its_site_above_the_header():
    files = [
        Source(
            f"{name}.csv",
            f"# Lat: {lat}\n# Lon: 8\ndate,t2m\n2020-01-01,1\n2020-01-02,{lat}".encode(),
        )
        for name, lat in (("north", 52), ("south", 48))
    ]
    data = engine.load(*files)
    assert data["site"].values.tolist() == ["north", "south"]
    assert data["value"].values[1].tolist() == data["lat"].values.tolist() == [52, 48]


@pytest.mark.parametrize("key", ["Sampling Point Id", "Air Quality Station EoI Code"])
def test_eea_parquet_joins_its_station_table(key):
    codes, start = ["DEBB021", "DEBY004"], pd.date_range("2023-01-01", periods=4, freq="h")
    files = []
    for number, code in enumerate(codes):
        table = pd.DataFrame(
            {
                "Samplingpoint": f"DE/SPO.DE_{code}_PM1_dataGroup1",
                "Pollutant": 5,
                "Start": start,
                "End": start + pd.Timedelta("1h"),
                "Value": [Decimal(f"{v + number}.250000000000000000") for v in (1, 2, 3, 4)],
                "Unit": "ug.m-3",
                "AggType": "hour",
                "Validity": [1, -1, 2, 1],
                "Verification": 1,
                "ResultTime": start[0],
                "DataCapture": None,
                "FkObservationLog": "a-b-c",
            }
        )
        files.append(Source(f"{code}.parquet", table.to_parquet()))
    ids = [f"SPO.DE_{code}_PM1_dataGroup1" for code in codes] if "Point" in key else codes
    stations = pd.DataFrame(
        {"Country": "Germany", key: ids, "Longitude": [13, 9], "Latitude": [52, 50]}
    )
    stations = pd.concat([stations.assign(Year=year) for year in (2022, 2023)])
    for data in (
        engine.load(*files, csv(stations, "DataExtract.csv")),
        engine.load(*files, sites=stations),
    ):
        assert data["value"].attrs == {"long_name": "PM10", "units": "µg/m³"}
        np.testing.assert_array_equal(data["value"], [[1.25, 2.25], [3.25, 4.25], [4.25, 5.25]])
        assert data["lon"].values.tolist() == [13, 9]
        assert says(data, "2 values marked as invalid")


def at_two_sites(header, first, second, **options):
    """Each row's ``{s}`` is the number of its site."""
    rows = [row.format(s=site) for site in (1, 2) for row in (first, second)]
    return engine.load(Source("download.csv", "\n".join([header, *rows]).encode()), **options)


PLACES = pd.DataFrame({"site": ["1", "2"], "lon": [5.0, 6], "lat": [52.0, 51]})


def test_isd_splits_scales_and_checks_its_fields():
    header = "STATION,DATE,LATITUDE,LONGITUDE,TMP,WND,AA1"
    first = '{s},2020-01-01T00:00:00,5{s},4,"-00{s}5,1","270,1,N,0046,1","01,0000,9,5"'
    second = '{s},2020-01-01T01:00:00,5{s},4,"+0999,3","999,9,C,9999,9",'
    data = at_two_sites(header, first, second, variable="TMP")
    assert data["value"].values.tolist() == [[-1.5, -2.5]]
    assert (data["WND speed"].values.tolist(), "AA1" in data) == ([4.6, 4.6], False)


def test_knmi_has_traces_calms_and_hours_that_end():
    header, first, second = (
        "# STN,YYYYMMDD,HH,DD,RH",
        "{s},20200101,23,0,-1",
        "{s},20200101,24,90,{s}",
    )
    data = at_two_sites(header, first, second, sites=PLACES, variable="RH")
    assert data["value"].values.tolist() == [[0, 0], [1, 2]]
    assert (data["value"].attrs["units"], data.attrs["time_stamp"]) == ("0.1 mm", "end")
    assert np.isnan(data["DD"].values[0]).all()


def test_meteo_france_leaves_out_doubtful_values():
    header = "NUM_POSTE;LAT;LON;AAAAMMJJ;RR;QRR;TN;QTN"
    rows = "{s};4{s};2;20200101;{s}.5;9;3;2", "{s};4{s};2;20200102;80;2;4;1"
    assert at_two_sites(header, *rows, variable="RR")["value"].values.tolist() == [[1.5, 2.5]]


def test_eccc_gives_directions_in_tens_of_degrees():
    header = "Longitude (x),Latitude (y),Climate ID,Date/Time,Wind Dir (10s deg),Wind Dir Flag"
    rows = "-7{s},45,{s},2020-01-01,1{s},", "-7{s},45,{s},2020-01-02,18,M"
    assert at_two_sites(header, *rows)["value"].values.tolist() == [[110, 120]]


def test_usgs_words_are_no_values_and_its_codes_mark_limits():
    header = "agency_cd\tsite_no\tdatetime\t7_00060_00003\t7_00060_00003_cd"
    rows = "USGS\t{s}\t2020-01-01\t{s}\tA:<", "USGS\t{s}\t2020-01-02\tIce\tP"
    assert at_two_sites(header, *rows, sites=PLACES)["value"].values.tolist() == [[0.5, 1]]


def test_ghcn_by_year_needs_no_header():
    rows = [
        f"USC0000000{s},2020010{d},TMAX,{s}{d},,{'X' if d == 3 else ''},7,"
        for s in (1, 2)
        for d in (1, 2, 3)
    ]
    sites = PLACES.assign(site="USC0000000" + PLACES["site"])
    data = engine.load(Source("2020.csv", "\n".join(rows).encode()), sites=sites)
    assert data["value"].values.tolist() == [[11, 21], [12, 22]]


def test_the_water_quality_portal_keeps_non_detects_and_drops_blanks():
    header = (
        "MonitoringLocationIdentifier,ActivityStartDate,ActivityTypeCode,CharacteristicName,"
        "ResultDetectionConditionText,ResultMeasureValue,DetectionQuantitationLimitMeasure/MeasureValue"
    )
    first = "{s},2020-01-01,Sample-Routine,Lead,Not Detected,,{s}"
    second = "{s},2020-01-02,Quality Control Sample-Field Blank,Lead,,0.01,"
    assert at_two_sites(header, first, second, sites=PLACES)["value"].values.tolist() == [[0.5, 1]]
