"""``version-1.nc`` is never written again. Every release must read from it what is stated here."""

import hashlib
import json
from dataclasses import astuple
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy import inf, nan
from numpy.testing import assert_allclose, assert_array_equal, assert_equal

import engine
from engine.data.records import record_of
from engine.study.vocabulary import pack_settings

FILE = Path(__file__).with_name("version-1.nc")


@pytest.fixture(scope="module")
def study():
    return engine.open_study(FILE)


def test_the_file_is_unchanged():
    assert hashlib.sha256(FILE.read_bytes()).hexdigest().startswith("145ec71bcc290aeff6a39feb")


def test_data(study):
    data, original = study.data, study.original
    assert list(data["site"].values) == ["007", "7", "Köln/Süd ", "東京"]
    assert [str(time)[5:10] for time in data["time"].values] == ["02-26", "02-27", "02-28", "03-01"]
    assert_array_equal(
        data["value"], [[1, 2, 3, 5], [6, nan, 8, 10], [11, 12, 13, 15], [nan, 17, 18, 20]]
    )
    assert data["value"].attrs == {"long_name": "PM₁₀", "units": "µg/m³"}
    assert list(data["land use/cover"].values) == ["", "007", "Wald ü", "a\0"]
    assert_array_equal(data["height"], [10, nan, 30, 50])
    assert_array_equal([data["lon"], data["lat"]], [[7, 8, 9, 8.5], [50, 51, 50.5, 51.5]])
    assert (data.calendar, data.step_count, data.step_unit) == ("noleap", 1, "day")
    assert original.attrs["warnings"] == ["Merged 2 values."]
    assert_array_equal(record_of(original, "rain"), [0.5, 1, 2, 3, 4, inf])
    assert_array_equal(np.flatnonzero(original["is_held_out"]), [23, 24])


def test_origin_and_edits(study):
    origin = study.origin
    assert (study.source, origin.files) == ("Messungen.csv", ("Messungen.csv",))
    assert (origin.sites, origin.holdout) == ("Orte.csv", ("later.csv",))
    assert (origin.options.decimal, origin.options.missing) == ("comma", ("-99",))
    assert origin.options.columns == {"Ort": "site"}
    assert study.edits == (
        engine.Subset(end="2004-03-01", attribute="lon", low=0),
        engine.Exclude(sites=("x",), values=(("007", "2004-03-01"),)),
        engine.Aggregate(step="1 day", statistic="max", completeness=0.5),
    )
    assert study.exclusions[2] == "Max over 1 day, at least 50% complete"
    edited = study.original
    for edit in study.edits:
        edited = edit.apply(edited)
    assert edited.equals(study.data)


def holds(stored, found):
    """Later releases may add settings."""
    if isinstance(stored, dict):
        return all(holds(value, found[key]) for key, value in stored.items())
    if isinstance(stored, list):
        return all(holds(*pair) for pair in zip(stored, found, strict=True))
    return stored == found


def test_models(study):
    with h5py.File(FILE) as file:
        stored = json.loads(file["study/record"][...].tobytes())["models"]
    assert len(stored) == len(study.models) == 35
    assert holds(stored, pack_settings(study.models))
    assert (study.models["near"].preset, study.models["near"].power) == ("idw", 3)
    assert study.models["given metric"].covariance.anisotropy == 189
    found = study.estimates["Ünï"]
    assert_equal(
        [astuple(row) for row in found.parameters],
        [
            ("range", "Range", 12.5, "km", 0.5, (11, inf)),
            ("shape", "Shape", "nan", "", None, None),
            ("sill", "Sill", nan, "(µg/m³)²", None, None),
        ],
    )
    assert (found.objective, found.objective_name) == (-inf, "log-likelihood")
    assert (found.criteria, found.converged, found.notes) == ({"aic": 3.5}, False, ("!",))


def test_validation(study):
    validation = study.validation
    scheme, table = validation.setup.scheme, validation.predictions
    assert (scheme.name, scheme.folds, scheme.seed, scheme.gap_length) == ("gaps", 3, 7, 2)
    assert (validation.refit, validation.complete) == (False, False)
    assert validation.excluded == {"basis": "It needs more times."}
    assert validation.problems == ["a/b, in 1 fold: No neighbour."]
    assert validation.notes == ["a/b, in 1 fold: At its bound."]
    assert [(f.number, list(f.buffer), f.origin) for f in validation.setup.folds] == [
        (1, [], None),
        (2, [], 1),
        (5, [2], None),
    ]
    assert list(table["model"]) == ["a/b"] * 7 + ["Ünï"] * 7 + ["mean"] * 4
    assert list(table["observed"][:7]) == [1, 6, 13, 15, 2, 12, 17]
    assert_allclose(validation.scores["rmse"], [4.699291, 22.049496, 27.521204], atol=1e-6)
    assert validation.estimates("a/b")["range"][1] == 12.5
    assert (study.stale.setup.data is study.original, study.stale.results) == (True, ())


def test_every_family_of_distributions(study):
    first_of_each_fold = [
        (2, nan, nan),
        (12, 2, 14.771808),
        (5.5, 6.375, 11.110275),
        (2, 1, 4.570582),
        (6.872897, 19.911719, 18.187462),
        (3, 2.25, 6.575455),
        (2, 3.333333, 7),
        (5.5, 4.125, 10),
    ]
    for result, expected in zip(study.validation.results, first_of_each_fold, strict=True):
        found, stored = result.distribution, result.columns
        computed = [found.mean[0], found.variance[0], found.quantile(0.975)[0]]
        assert_allclose(computed, expected, atol=1e-6)
        assert_allclose([stored[key][0] for key in ("mean", "variance", "upper95")], computed)


def test_plan_map_and_story(study):
    scheme, story, surface = study.scheme, study.story, study.surface
    assert (scheme.name, scheme.folds, scheme.buffer, study.refit) == ("blocks", 4, 25, False)
    assert study.ticked == ("a/b", "near")
    assert (study.bins.width, study.bins.max_lag, study.variogram_model.neighbours) == (20, 2, 20)
    assert (story.title, story.notes, story.hidden_slides) == ("<Air>", "Line\n“two”", ("map",))
    assert (story.score, story.limit) == ("crps", 50)
    assert_array_equal(surface["mean"], [[1.5, nan]])
    assert (list(surface["far"].values), surface.attrs["model"]) == ([False, True], "Ünï")
