"""Wild values and stated bounds, as they are read and as they pass through edits and studies."""

import numpy as np
import pytest

import engine
from engine.data.bounds import stated_bounds
from engine.data.dataset import values_of, with_values
from engine.io.options import ReadOptions
from engine.study.study import Origin
from tests.engine.io.files import csv, network, says

TABLE = network(sites=8)
WILD = TABLE.assign(ozone=TABLE["ozone"].mask(TABLE.index == 2, 2_500))
NAMED = "2,500 at 007 on 2020-03-07"


def test_a_wild_value_is_named_until_it_is_excluded():
    data = engine.load(csv(WILD))
    assert says(data, NAMED)
    assert says(engine.Subset(end="2020-03-15").apply(data), "--wild-values drop")
    assert engine.Exclude(values=[("007", "2020-03-07")]).apply(data).attrs["warnings"] == []


@pytest.mark.parametrize("options", [{}, {"step": "week", "completeness": 0}])
def test_dropping_a_wild_value_is_deleting_its_row(options):
    data = engine.load(csv(WILD.assign(error_sd=WILD.index)), wild_values="drop", **options)
    assert data.equals(engine.load(csv(WILD.assign(error_sd=WILD.index).drop(2)), **options))
    assert says(data, f"Left out 1 wild value: {NAMED}.")
    assert engine.summarise(data)["account"]["left_out"] == {"wild": 1}


def test_a_survey_loses_the_site_of_its_wild_value():
    survey = network(sites=30, times=1).drop(columns="date")
    survey.loc[4, "ozone"] = 1e6
    assert "011" not in engine.load(csv(survey), wild_values="drop")["site"]


@pytest.mark.parametrize(
    ("given", "held"),
    [((-100, 200), [-100, 200]), (("-100", "none"), [-100, None]), ((-np.inf, 200), [None, 200])],
)
def test_either_bound_may_be_open(given, held):
    summary = engine.summarise(engine.load(csv(TABLE), bounds=given))
    assert (summary["bounds"], summary["warnings"]) == (held, [])


@pytest.mark.parametrize("bounds", [(1, 1), (np.inf, None), (np.nan, 1), ("low", 1), (0,), 0, "01"])
def test_senseless_bounds_are_refused(bounds):
    with pytest.raises(engine.InputError, match="'bounds' cannot be"):
        engine.load(csv(TABLE), bounds=bounds)


def test_values_outside_the_bounds():
    data = engine.load(csv(TABLE), bounds=(0, None))
    count, lowest = (TABLE["ozone"] < 0).sum(), TABLE["ozone"].min()
    assert says(data, f"at least 0, exclude {count} of the {len(TABLE)} values: {lowest:.4g} at")
    with pytest.raises(engine.InputError, match="in the unit of the values"):
        engine.load(csv(TABLE), bounds=(0, 1))


def test_bounds_follow_the_scale_of_the_values():
    data = engine.load(csv(TABLE.assign(ozone=TABLE["ozone"].clip(0, 100))), bounds=(0, 100))
    means, sums = (engine.Aggregate(step="week", statistic=s).apply(data) for s in ("mean", "sum"))
    assert stated_bounds(sums) == (0, np.inf)
    assert says(sums, "upper bound, 100, does not hold for sums")
    residuals = with_values(data, values_of(data) - 30, long_name="Residual")
    assert stated_bounds(residuals) == (-np.inf, np.inf)
    assert stated_bounds(means) == stated_bounds(data) == (0, 100)


def test_a_study_and_its_script_keep_the_options(tmp_path):
    options = {"bounds": (-100, None), "wild_values": "drop"}
    origin = Origin(files=("ozone.csv",), options=ReadOptions(**options))
    study = engine.Study(engine.load(csv(WILD), **options), origin=origin)
    engine.save_study(study, tmp_path / "study.nc")
    saved = engine.open_study(tmp_path / "study.nc")
    assert stated_bounds(saved.data) == (-100, np.inf)
    assert "bounds=(-100.0, None), wild_values='drop'" in engine.as_code(saved)["analysis.py"]
