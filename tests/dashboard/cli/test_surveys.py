"""The commands on a survey."""

import json

import pandas as pd
import pytest
from typer.testing import CliRunner

from dashboard.cli import app
from tests.samples import TIME_WORDS, survey


def run(folder, command, *arguments, sites=30):
    table = survey(sites).isel(time=0, drop=True).to_dataframe()
    table.rename(columns={"value": "zinc"}).to_csv(folder / "soil.csv")
    given = [command, folder / "soil.csv", "--variable", "zinc", *arguments]
    result = CliRunner().invoke(app, list(map(str, given)))
    assert result.exit_code == 0, result.output
    return result


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["inspect"], "none: a single survey"),
        (["variogram"], "\npairs,distance_km,gamma\n"),
        (["fit", "--model", "idw"], "Power"),
        (["cv", "--model", "idw", "--model", "metric"], "Use spatial-kriging."),
    ],
)
def test_no_command_speaks_of_time(tmp_path, arguments, expected):
    output = "\n" + run(tmp_path, *arguments).output
    assert expected in output
    assert not TIME_WORDS.findall(output)


def test_predict_counts_places_alone(tmp_path):
    path = tmp_path / "map.csv"
    result = run(tmp_path, "predict", "--model", "idw", "--grid", 0.5, "-o", path)
    assert result.stdout == f"Wrote {path}: {len(pd.read_csv(path))} places.\n"


def test_a_large_survey_is_validated_in_groups(tmp_path):
    record = json.loads(run(tmp_path, "cv", "--model", "mean", "--json", sites=250).stdout)
    assert (record["scheme"], record["folds"]) == ("site-folds", 10)
