"""What the commands say of wild values, bounds, known errors and very small or large numbers."""

import re

import pandas as pd
import pytest

from tests.dashboard.cli.test_cli import run
from tests.engine.io.files import network

TABLE = network(sites=8)


@pytest.fixture
def write(tmp_path):
    def written(**columns):
        TABLE.assign(**columns).to_csv(tmp_path / "data.csv", index=False)
        return tmp_path / "data.csv"

    return written


@pytest.fixture
def wild(write):
    return write(ozone=TABLE["ozone"].mask(TABLE.index == 2, 2_500))


@pytest.mark.parametrize(
    "command", ["inspect", "variogram", "fit --model mean", "cv --model mean --scheme site-folds"]
)
def test_a_wild_value_is_named_with_the_remedy(command, wild):
    assert re.search(
        "2,500 at 007 on 2020-03-07.*--wild-values drop", run(*command.split(), wild).stderr
    )


def test_dropping_a_wild_value_mends_the_standard_errors(wild, tmp_path):
    def standard_error(*options):
        run("predict", wild, "--model", "mean", "--grid", 400, "-o", tmp_path / "map.csv", *options)
        return pd.read_csv(tmp_path / "map.csv")["standard_error"].median()

    assert standard_error() > 200
    assert standard_error("--wild-values", "drop") == pytest.approx(25, rel=0.2)


def test_inspect_shows_bounds_and_errors(write):
    shown = run("inspect", write(sd=2.5), "--bounds", "-100", "none", "--column", "sd=error").stdout
    assert re.search(r"Bounds +at least -100\nStandard errors +2.5, from sd\n", shown)


@pytest.mark.parametrize(("scale", "exponent"), [(1e-15, "e-14"), (1e-6, "e-05"), (1e15, r"e\+16")])
def test_extreme_scales_are_in_scientific_notation(scale, exponent, write):
    shown = run("cv", write(ozone=TABLE["ozone"] * scale), "--model", "mean").stdout
    assert re.search(rf"\nmean +2\.\d+{exponent} ", shown)
    assert "0000" not in shown
