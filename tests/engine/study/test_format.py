"""A study comes back from its file as it was, and a damaged file is refused."""

import io
import json
from dataclasses import fields, is_dataclass, replace

import h5py
import numpy as np
import pytest
import xarray as xr

import engine
from engine import InputError, Study, open_study, save_study
from engine.analysis.answer import make_answer
from engine.analysis.request import AnalysisRequest
from engine.data.edits import Edit
from engine.io import limits
from engine.models.distributions import Distribution
from engine.study import vocabulary
from engine.study.container import write_groups
from engine.study.files import study_bytes
from engine.study.groups import pack, parts_of
from tests.engine.io.test_grids import grid
from tests.engine.study.samples import assert_same, full_study, measurements
from tests.samples import FIELD, simulate


@pytest.fixture(scope="module")
def study():
    return full_study()


@pytest.fixture(scope="module")
def content(study):
    return study_bytes(study)


def reopened(study):
    return open_study(study_bytes(study))


def altered(content, change):
    buffer = io.BytesIO(content)
    with h5py.File(buffer, "r+") as file:
        change(file)
    return buffer.getvalue()


def test_everything_comes_back(study, tmp_path):
    save_study(study, tmp_path / "study.nc")
    assert_same(study, open_study(tmp_path / "study.nc"))
    assert [path.name for path in tmp_path.iterdir()] == ["study.nc"]


def awkward():
    data = measurements()
    names = ["", " ", "a/b", "record", "site_code", "array_3", "attribute_9", "\ud800", "é" * 300]
    notes = np.array([["", "NaN", "00", "\0", "x" * 999]] * 5, object)
    data = data.assign({name: ("site", np.arange(5.0) + at) for at, name in enumerate(names)})
    data = data.assign(note=(("time", "site"), notes, {"none": np.empty(0), "one": np.ones(1)}))
    return data.assign_coords(site=np.array(["", " 1", "01", "1", "1\0"], object))


@pytest.mark.parametrize(
    "make",
    [
        awkward,
        lambda: simulate(irregular=True),
        lambda: engine.load(
            grid(time=xr.date_range("1201-02-25", periods=9, calendar="360_day", use_cftime=True))
        ),
    ],
)
def test_data_are_kept_exactly(make):
    assert_same(data := make(), reopened(Study(data)).data)


def test_a_predicted_map_is_kept_exactly():
    data = simulate(sites=5, times=4)
    validation = engine.cross_validate(data, [engine.make_model("regression", covariates=())])
    surface = make_answer(validation, AnalysisRequest()).surface(10)
    assert_same(surface, reopened(Study(data, surface=surface)).surface)


def test_models_are_written_with_every_setting():
    models = {preset: kind() for preset, kind in engine.MODELS.items()}
    models["set"] = engine.make_model(
        "metric", covariance=FIELD, bounds={"anisotropy": (1, 9)}, trend_model="regression"
    )
    assert reopened(Study(simulate(), models=models)).models == models
    member = vocabulary.pack_settings(engine.make_model("stack", members=["idw", "mean"]))
    assert set(member["members"][0]) == {"preset", *engine.MODELS["idw"].model_fields}


def test_the_format_has_a_name_for_every_class_and_field():
    def below(kind):
        return {other for own in kind.__subclasses__() for other in (own, *below(own))}

    for base, schemas in ((Distribution, vocabulary.DISTRIBUTIONS), (Edit, vocabulary.EDITS)):
        built_in = {kind for kind in below(base) if kind.__module__.startswith("engine.")}
        public = {kind for kind in built_in if not kind.__name__.startswith("_")}
        assert {schema.kind for schema in schemas.values()} == public
    single = [
        schema
        for schema in vars(vocabulary).values()
        if isinstance(schema, vocabulary.RecordSchema)
    ]
    for schema in (*single, *vocabulary.DISTRIBUTIONS.values(), *vocabulary.EDITS.values()):
        kind = schema.kind
        own = [field.name for field in fields(kind)] if is_dataclass(kind) else kind.model_fields
        assert set(schema.fields.values()) == set(own), kind


@pytest.mark.parametrize("scheme", ["site", "forecast", "loo"])
def test_a_partial_validation_resumes(scheme):
    data, models = simulate(sites=6), ["mean", engine.make_model("metric", covariance=FIELD)]
    whole = engine.cross_validate(data, models, scheme)
    part = replace(whole, results=whole.results[: len(whole.results) // 2])
    opened, fresh = reopened(Study(data, validation=part)), []
    resumed = engine.cross_validate(
        opened.data, models, scheme, resume=opened.validation, on_result=fresh.append
    )
    assert len(fresh) == len(whole.results) - len(part.results)
    assert resumed.predictions.equals(whole.predictions)
    assert resumed.intervals(0.8).equals(whole.intervals(0.8))


def test_other_tools_read_it(study, content):
    with xr.open_dataset(io.BytesIO(content), group="data", engine="h5netcdf") as seen:
        np.testing.assert_array_equal(seen["value"], study.data["value"])
        np.testing.assert_array_equal(seen["time"], study.data["time"])
        assert seen["value"].attrs["units"] == "µg/m³"
    with h5py.File(io.BytesIO(content)) as file:
        record = json.loads(file["study/record"][...].tobytes(), parse_constant=pytest.fail)
    assert record["estimates"]["Ünï"]["objective"] == {"$number": "-inf"}


def test_a_failed_write_leaves_the_earlier_file(study, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "study.nc").write_bytes(b"earlier")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(InputError, match="No space left"):
        save_study(study, path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"earlier"]


def test_a_study_that_contradicts_itself_is_not_written(study):
    with pytest.raises(InputError, match="other data"):
        study_bytes(replace(study, data=simulate()))
    with pytest.raises(InputError, match="needs the original"):
        study_bytes(replace(study, original=None))


def test_what_is_not_a_study_says_so(content, tmp_path):
    for other in (b"", b"site,time\n", bytes(grid().to_netcdf(engine="h5netcdf"))):
        with pytest.raises(InputError, match="not a Krigeboard study"):
            open_study(other)
    with pytest.raises(InputError, match="is a folder"):
        open_study(tmp_path)
    with pytest.raises(InputError, match="Cannot read"):
        open_study(tmp_path / "absent.nc")
    (tmp_path / "study.nc").write_bytes(content)
    with pytest.raises(InputError, match=r"is a Krigeboard study.*open_study"):
        engine.load(tmp_path / "study.nc")


def test_a_newer_version_asks_for_an_upgrade(content):
    newer = altered(content, lambda file: file.attrs.modify("krigeboard_study_version", 2))
    with pytest.raises(InputError, match=r"version 2, from a newer.*Upgrade"):
        open_study(newer)


def relink(file):
    del file["data/value"]
    file["data/value"] = h5py.ExternalLink("other.nc", "value")


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda file: file["data/value"].write_direct(np.zeros((4, 4))), "checksum"),
        (lambda file: file.pop("validation"), "'validation' is missing"),
        (lambda file: file["data"].pop("lon"), "'lon' is missing"),
        (relink, "links elsewhere"),
    ],
)
def test_damage_is_noticed(content, change, reason):
    with pytest.raises(InputError, match=f"damaged.*{reason}"):
        open_study(altered(content, change))


def test_a_file_cut_short_is_damaged(content):
    for end in (9, 2_000, len(content) // 2, len(content) - 1):
        with pytest.raises(InputError, match="damaged"):
            open_study(content[:end])


@pytest.mark.parametrize(
    ("entries", "changes", "reason"),
    [
        ("folds", {"origin": 99}, "outside the data"),
        ("folds", {"cells": [0, 1]}, "do not match their fold"),
        ("results", {"model": "unknown"}, "do not match its models"),
        ("results", {"rows": [0, 999]}, "cut short"),
        ("results", {"distribution": {"family": "os.system"}}, "unknown"),
    ],
)
def test_results_must_match_the_data(study, entries, changes, reason):
    groups = {name: pack(part) for name, part in parts_of(study).items()}
    groups["validation"].record[entries][0].update(changes)
    with pytest.raises(InputError, match=reason):
        open_study(write_groups(groups))


def test_size_is_checked_before_unpacking_and_before_writing(study, content, monkeypatch):
    def inflate(file):
        huge = file["data"].create_dataset("huge", (10**6, 10**6), "f8", chunks=(9, 9))
        huge.attrs["crc32"] = 0

    with pytest.raises(InputError, match=r"8,000\.0 GB, and the limit is 2 GB"):
        open_study(altered(content, inflate))
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 100)
    with pytest.raises(InputError, match="the limit"):
        study_bytes(study)
