"""The command for network design."""

import json

import pandas as pd
import pytest
from typer.testing import CliRunner

import engine
from dashboard.cli import app
from tests.dashboard.cli.test_surveys import run
from tests.samples import TIME_WORDS

OPTIONS = ("--model", "spatial-kriging", "--grid", 0.3, "--count", 2)


def test_the_json_the_table_and_the_study_agree(tmp_path):
    files = ("-o", tmp_path / "design.csv", "--save", tmp_path / "study.nc")
    record = json.loads(run(tmp_path, "design", *OPTIONS, *files, "--limit", 100, "--json").stdout)
    gains = [site["gain"] for site in record["new_sites"]]
    assert pd.read_csv(tmp_path / "design.csv")["gain"].dropna().tolist() == pytest.approx(gains)
    assert engine.open_study(tmp_path / "study.nc").design.new_sites["gain"].tolist() == gains
    assert (record["limit"], len(record["existing_sites"])) == (100, 30)


def test_listed_places_are_printed_by_name(tmp_path):
    (tmp_path / "farms.csv").write_text("id,x,y\nMill,1,1\nFarm,2,2\n")
    output = run(tmp_path, "design", *OPTIONS, "--candidates", tmp_path / "farms.csv").output
    assert "Mill (x " in output
    assert not TIME_WORDS.findall(output)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--count", "0"], "whole number"),
        (["-o", "design.nc"], "must end in .csv"),
        (["--candidates", "absent.csv"], "no file"),
        (["--grid", "3"], "larger cells"),
    ],
)
def test_bad_input_is_refused_before_the_search(options, message):
    result = CliRunner().invoke(app, ["design", "midwest-ozone", "--model", "auto", *options])
    assert result.exit_code == 2
    assert message in result.output
