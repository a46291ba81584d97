"""R's .rds and .rda files, which are written here from the layout of R's serialisation."""

import bz2
import gzip
import lzma
import struct

import numpy as np
import pandas as pd
import pytest
import rdata

import engine
from engine.io import limits
from engine.io.inputs import open_inputs
from engine.io.sources import Source
from tests.engine.io.files import assert_holds, network, places_of, says, wide_of
from tests.engine.io.gis_files import projected

TABLE = network()
PLACES, VALUES = places_of(TABLE), TABLE.drop(columns=["lon", "lat"])
NA, NULL = -(2**31), struct.pack(">i", 254)


def words(*numbers):
    return struct.pack(f">{len(numbers)}i", *numbers)


def string(text):
    return words(9, -1) if text is None else words(0x8009, len(text.encode())) + text.encode()


def pairlist(items):
    pairs = (words(0x402, 1) + string(name) + value for name, value in items.items())
    return b"".join(pairs) + NULL


def node(kind, body, attributes):
    """An underscore in an attribute's name stands for a dot, or ends a Python keyword."""
    named = {name.replace("row_", "row.").rstrip("_"): value for name, value in attributes.items()}
    return words(kind | 0x200) + body + pairlist(named) if named else words(kind) + body


def texts(*values, **attributes):
    return node(16, words(len(values)) + b"".join(map(string, values)), attributes)


def integers(*values, **attributes):
    return node(13, words(len(values), *values), attributes)


def doubles(values, **attributes):
    return node(14, words(len(values)) + np.asarray(values, ">f8").tobytes(), attributes)


def a_list(items, **attributes):
    named = {"names": texts(*items)} if isinstance(items, dict) else {}
    body = b"".join(items.values() if named else items)
    return node(19, words(len(items)) + body, named | attributes)


def s4(name, **slots):
    return node(25, b"", slots | {"class": texts(name)})


def sequence(length):
    """1:length, in R's compact form."""
    kind = words(2, 1) + string("compact_intseq") + NULL
    return words(238) + kind + doubles([length, 1, 1]) + NULL


def seconds(times):
    return (pd.DatetimeIndex(times) - pd.Timestamp(0)).total_seconds()


def column(series):
    if series.dtype.kind == "M":
        return doubles(seconds(series) / 86_400, class_=texts("Date"))
    if series.dtype.kind == "f":
        return doubles(series)
    codes, levels = pd.factorize(series)
    return integers(*(codes + 1), levels=texts(*levels), class_=texts("factor"))


def frame(table, more=None, **attributes):
    usual = {"class_": texts("data.frame"), "row_names": integers(NA, -len(table))}
    return a_list(
        {name: column(table[name]) for name in table} | (more or {}), **usual | attributes
    )


def serialised(value):
    return b"X\n" + words(2, 0x40200, 0x20300) + value


def rds(value, pack=gzip.compress):
    return Source("data.rds", pack(serialised(value)))


def rda(**objects):
    return Source("data.RData", gzip.compress(b"RDX2\n" + serialised(pairlist(objects))))


def sp_points(table, ids=None, data=None):
    points = np.concatenate(projected(table["lon"], table["lat"], "EPSG:3857"))
    labels = a_list([NULL if ids is None else texts(*ids), texts("x", "y")])
    slots = {
        "coords": doubles(points, dim=integers(len(table), 2), dimnames=labels),
        "proj4string": s4("CRS", projargs=texts("+init=epsg:3857")),
    }
    if data is None:
        return s4("SpatialPoints", **slots)
    return s4("SpatialPointsDataFrame", data=frame(data), **slots)


def sf_points(table, **crs):
    points = np.column_stack(projected(table["lon"], table["lat"], "EPSG:3857"))
    geometry = a_list(list(map(doubles, points)), class_=texts("sfc_POINT", "sfc"), crs=a_list(crs))
    return frame(
        table.drop(columns=["lon", "lat"]),
        {"geom": geometry},
        class_=texts("sf", "data.frame"),
        sf_column=texts("geom"),
    )


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress])
def test_a_data_frame_with_a_factor_and_dates(pack):
    assert_holds(engine.load(rds(frame(TABLE), pack)), TABLE)


def test_a_file_that_r_wrote():
    (table,) = open_inputs([str(rdata.TESTDATA_PATH / "test_dataframe.rda")], None)
    assert table.frame.to_dict("list") == {"class": ["a", "b", "b"], "value": [1, 2, 3]}


def test_each_kind_of_column():
    instants, posix = [1_600_000_000, np.nan], texts("POSIXct", "POSIXt")
    missing = np.frombuffer(bytes.fromhex("7ff00000000007a2"), ">f8")
    columns = {
        "text": texts("Köln", None),
        "count": integers(3, NA),
        "real": doubles(np.concatenate([np.array([1.5], ">f8"), missing])),
        "sequence": sequence(2),
        "factor": integers(2, NA, levels=texts("a", "b"), class_=texts("ordered", "factor")),
        "day": integers(18_262, NA, class_=texts("IDate", "Date")),
        "month": doubles([2020 + 2 / 12, np.nan], class_=texts("yearmon")),
        "local": doubles(instants, class_=posix, tzone=texts("Europe/Berlin")),
        "instant": doubles(instants, class_=posix),
        "large": doubles(np.array([2**60, -(2**63)]).view(float), class_=texts("integer64")),
        "nested": a_list([integers(1), integers(2)]),
    }
    (table,) = open_inputs([rds(frame(pd.DataFrame(), columns, row_names=texts("p", "q")))], None)
    assert table.frame.astype(object).fillna("").T.to_numpy().tolist() == [
        ["p", "q"],
        ["Köln", ""],
        [3, ""],
        [1.5, ""],
        [1, 2],
        ["b", ""],
        ["2020-01-01", ""],
        ["2020-03-01", ""],
        ["2020-09-13T14:26:40+02:00", ""],
        ["2020-09-13T12:26:40", ""],
        [str(2**60), ""],
    ]
    assert table.notes[0].startswith("Skipped 'nested'")
    assert table.notes[1].startswith("'instant' of 'data.rds' has no time zone")


def test_a_workspace_or_a_list_holds_values_and_sites():
    objects = {"ozone": frame(VALUES), "places": frame(PLACES), "seed": integers(1)}
    for file in (rda(**objects), rds(a_list(objects))):
        assert_holds(data := engine.load(file), TABLE)
        assert says(data, "Skipped 'seed'")


def test_one_of_several_tables_is_chosen_by_its_path(tmp_path):
    (path := tmp_path / "a.rda").write_bytes(rda(ozone=frame(TABLE), grid=frame(PLACES)).content)
    with pytest.raises(engine.InputError, match=r"Choose one with a path such as 'a\.rda/ozone'"):
        engine.load(path)
    assert_holds(engine.load(path / "ozone"), TABLE)


@pytest.mark.parametrize(
    "value",
    [
        sp_points(TABLE, data=VALUES),
        sf_points(TABLE, input=texts("EPSG:3857"), wkt=texts("unused")),
        sf_points(TABLE, epsg=integers(3857), proj4string=texts("unused")),
    ],
    ids=["sp", "sf", "old sf"],
)
def test_points_are_converted_from_their_system(value):
    assert_holds(engine.load(rds(value)), TABLE)


@pytest.mark.parametrize("kind", ["STFDF", "STSDF", "STIDF"])
def test_the_classes_of_spacetime(kind):
    table = TABLE.assign(site="s" + TABLE["site"])
    wide, places = wide_of(table), places_of(table)
    slots = {"sp": sp_points(places, places["site"]), "data": frame(table[["ozone"]])}
    if kind == "STFDF":
        slots["data"] = frame(pd.DataFrame({"ozone": wide.to_numpy().ravel()}))
    elif kind == "STSDF":
        index = [wide.columns.get_indexer(table["site"]), wide.index.get_indexer(table["date"])]
        slots["index"] = integers(*np.concatenate(index) + 1, dim=integers(len(table), 2))
    else:
        slots |= {"sp": sp_points(table), "data": frame(table[["site", "ozone"]])}
    times = seconds(table["date"] if kind == "STIDF" else wide.index)
    time = integers(1, index=doubles(times, tclass=texts("Date"), tzone=texts("UTC")))
    assert_holds(engine.load(rds(s4(kind, time=time, **slots))), table)


@pytest.mark.parametrize(
    ("file", "message"),
    [
        (rds(a_list([NULL], class_=texts("lm"))), "no data frame of values or points, only 'lm'"),
        (rds(frame(TABLE)[:300]), "cannot be read as R data; it may be damaged"),
        (Source("a.rds", b"A\n3\n262658\n197888\n"), "without ascii = TRUE"),
        (Source("a.rds", b"site,value\na,1\n"), "is not R data"),
        (rds(sequence(2e9)), "2,000,000,... cells; the limit"),
        (rds(words(19, 2**31 - 1)), "cells; the limit"),
        (rds(frame(pd.DataFrame(), row_names=integers(NA, -(2**30)))), "cells; the limit"),
        (rds(sf_points(PLACES, wkt=texts("+proj=utm +nadgrids=own"))), "refer to other files"),
    ],
)
def test_a_bad_file_names_its_fault(file, message):
    with pytest.raises(engine.InputError, match=message):
        engine.load(file)


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_the_unpacked_size_is_limited(pack, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 10_000)
    with pytest.raises(engine.InputError, match="unpacked files pass the limit"):
        engine.load(rds(doubles(np.zeros(2_000)), pack))


def test_the_number_of_objects_is_limited(monkeypatch):
    monkeypatch.setattr(limits, "MAX_R_OBJECTS", 100)
    with pytest.raises(engine.InputError, match="over 100 different texts"):
        engine.load(rds(texts(*map(str, range(101)))))
