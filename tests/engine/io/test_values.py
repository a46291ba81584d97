"""Non-detects, quality flags, missing-value codes, levels and directions."""

import numpy as np
import pandas as pd
import pytest

import engine
from tests.engine.io.files import assert_holds, csv, network, read, says

TABLE = network()


def two_by_three(header, cells, **options):
    """Site a's three cells and then site b's, under the columns of `header`."""
    starts = [f"{s};{n};50;2020-01-0{day}" for n, s in enumerate("ab") for day in (1, 2, 3)]
    rows = [f"{start};{cell}" for start, cell in zip(starts, cells, strict=True)]
    return read("\n".join([f"site;lon;lat;date;{header}", *rows]), **options)


def values(data):
    return data["value"].values.T.ravel()


@pytest.mark.parametrize(
    ("rule", "share"), [("half", 0.5), ("sqrt2", 0.5**0.5), ("limit", 1), ("zero", 0)]
)
def test_non_detects_are_kept_by_a_rule(rule, share):
    data = two_by_three("v", ["<0,5", "< 2", "ND", "3,5", "ND<0,5", "4"], non_detects=rule)
    np.testing.assert_allclose(
        values(data), [0.5 * share, 2 * share, 0.5 * share, 3.5, 0.5 * share, 4]
    )
    assert says(data, "4 values (67%) below the detection limit")


def test_without_any_limit_the_lowest_value_serves():
    data = two_by_three("v", ["BDL", "<LOD", "0.8", "3", "2", "4"])
    assert values(data).tolist() == [0.4, 0.4, 0.8, 3, 2, 4]
    assert says(data, "the lowest value measured, 0.8")


def test_a_column_of_signs_marks_non_detects():
    data = two_by_three("sign;v", ["<;1", ";2", ";3", "<;4", ";5", ";6"])
    assert values(data).tolist() == [0.5, 2, 3, 2, 5, 6]


def test_dropping_non_detects_on_request_warns_of_the_bias():
    assert says(two_by_three("v", ["<1", *"23456"], missing=["<1"]), "mean is now too high")


@pytest.mark.parametrize(
    ("header", "good", "bad"),
    [
        ("v;status", "ok", "Invalid"),
        ("v;valid", "Y", "N"),
        ("v;is_valid", "1", "0"),
        ("v;v_qc", "", "bad"),
    ],
)
def test_flags_whose_words_are_plain(header, good, bad):
    data = two_by_three(header, [f"{n};{bad if n == 2 else good}" for n in range(1, 7)])
    np.testing.assert_array_equal(values(data), [1, np.nan, 3, 4, 5, 6])


def test_an_unknown_flag_is_pointed_out_and_can_be_named():
    cells = [f"{n};{'Z' if n == 2 else 'A'};{n * n};A" for n in range(1, 7)]
    header = "v;v_flag;w;w_flag"
    assert says(two_by_three(header, cells, variable="v"), "have the flag 'Z' in 'v_flag'")
    assert np.isnan(values(two_by_three(header, cells, variable="v", invalid=["Z"]))[1])
    assert values(two_by_three(header, cells, variable="w", invalid=["Z"]))[1] == 4


def test_a_flag_can_be_ignored():
    cells = [f"{n};{'bad' if n == 2 else 'ok'}" for n in range(1, 7)]
    assert values(two_by_three("v;flag", cells, columns={"flag": "ignore"}))[1] == 2


def test_minus_99_is_missing_unless_other_values_come_near():
    assert np.isnan(values(two_by_three("v", ["-99.9", "-3", "-99.9", "700", "2", "4"]))).sum() == 2
    assert values(two_by_three("v", ["-99", "-80", "-99", "70", "2", "4"]))[0] == -99


def test_a_repeated_negative_among_amounts_is_pointed_out():
    table = TABLE.assign(ozone=TABLE["ozone"].abs().mask(TABLE.index % 7 == 3, -200))
    assert says(engine.load(table), "holds -200 in")


def test_a_longitude_of_minus_99_is_no_code():
    table = TABLE.assign(lon=TABLE["lon"].abs().mask(TABLE["site"] == "007", -99))
    assert_holds(engine.load(csv(table)), table)


def test_levels_are_asked_about():
    table = pd.concat(
        [TABLE.assign(**{"Depth (cm)": d}, ozone=TABLE["ozone"] + d - 30) for d in (5, 30, 100)]
    )
    with pytest.raises(engine.AmbiguityError) as asked:
        engine.load(csv(table))
    assert (asked.value.option, list(asked.value.choices)) == ("level", ["5", "30", "100", "all"])
    np.testing.assert_allclose(
        engine.load(csv(table), level="30.0")["value"], engine.load(TABLE)["value"]
    )
    np.testing.assert_allclose(
        engine.load(csv(table), level="all")["value"], engine.load(TABLE)["value"] + 15
    )


@pytest.mark.parametrize(
    "option",
    [
        {"level": "30"},
        {"invalid": ["X"]},
        {"missing": ["77"]},
        {"completeness": 0.5},
        {"coordinate_unit": "m"},
        {"header": ["a"]},
        {"non_detects": "zero"},
    ],
    ids=lambda option: next(iter(option)),
)
def test_an_option_without_effect_is_pointed_out(option):
    data = engine.load(csv(TABLE), **option)
    assert says(data, f"The option {next(iter(option))} ")
    assert_holds(data, TABLE)


def test_directions_are_not_averaged_through_south():
    cells = ["350", "10", "0", "340", "40", "10"]
    data = two_by_three("wind direction", cells)
    assert values(data).tolist() == [-10, 10, 0, -20, 40, 10]
    assert says(data, "'wind direction east' and 'wind direction north'")
    weekly = {"step": "week", "completeness": 0}
    for mean in (
        two_by_three("wind direction", cells, **weekly),
        engine.Aggregate(**weekly).apply(data),
    ):
        np.testing.assert_allclose(values(mean), [0, 10], atol=1e-8)


def test_a_direction_is_offered_as_components():
    data = two_by_three("WD (°)", ["0", "90", "270", "180", "30", "90"], variable="WD east")
    np.testing.assert_allclose(values(data), [0, 1, -1, 0, 0.5, 1], atol=1e-12)
    assert list(data.data_vars) == ["value"]


def test_a_direction_as_a_covariate_is_averaged_as_one():
    cells = ["1;350", "2;10", "3;0", "4;80", "5;100", "6;90"]
    data = two_by_three("v;wdir", cells, step="week", completeness=0)
    assert data["wdir"].values.tolist() == [0, 90]


def test_bad_air_is_no_bad_value():
    cells = [f"{n};{'bad' if n == 6 else 'good'}" for n in range(1, 7)]
    assert values(two_by_three("v;air quality", cells))[5] == 6


def test_a_comma_among_decimal_points_is_pointed_out():
    table = TABLE.assign(ozone=[f"+{number:04},1" for number in TABLE.index])
    assert says(engine.load(csv(table)), "'ozone' has commas within numbers")
