"""The command `krigeboard analyse`, from a file to its outputs."""

import json
from functools import partial

import numpy as np
import pandas as pd
import pytest

import engine
from engine.analysis.request import QUESTIONS
from engine.analysis.search import models_for
from tests.dashboard.cli.test_cli import run, strict
from tests.engine.analysis.samples import network, with_value


@pytest.fixture
def short_search(monkeypatch):
    """The search's time is up after its first model."""
    search = engine.make_model("auto", budget=1e-9)
    monkeypatch.setattr("engine.analysis.run.models_for", partial(models_for, search=search))


@pytest.fixture
def file(tmp_path):
    data = with_value(network(sites=8, days=16, units=""), [3, 4, 9], [1, 1, 5], np.nan)
    table = data["value"].rename("ozone").to_dataframe().dropna().reset_index()
    table.to_csv(tmp_path / "ozone.csv", index=False)
    return tmp_path / "ozone.csv"


@pytest.mark.slow
@pytest.mark.usefixtures("short_search")
def test_the_command_writes_everything(file, tmp_path):
    names = {"--report": "report.html", "--save": "study.nc", "-o": "map.csv"}
    outputs = [part for flag, name in names.items() for part in (flag, tmp_path / name)]
    done = run("analyse", file, "--json", "--limit", 33, "--start", "2021-03-05", *outputs)
    record, table = strict(done.stdout), pd.read_csv(tmp_path / "map.csv")
    of_cv = json.loads(run("cv", file, "--model", "mean", "--limit", 33, "--json").stdout)
    assert record.keys() - of_cv.keys() == {"checks", "map", "headline"}
    assert of_cv.keys() < record.keys()
    assert [check["kind"] for check in record["checks"]][:1] == ["units"]
    assert record["map"]["model"] == record["recommended"]
    assert record["map"]["cells"] == len(table) >= 5_000
    assert record["map"]["maximum"] == pytest.approx(table["mean"].max())
    assert set(table["start"]) == {"2021-03-05"}
    assert engine.open_study(tmp_path / "study.nc").source == "ozone.csv"
    assert record["headline"] in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Scored: mean, 1 of 8 folds: RMSE" in done.stderr


@pytest.mark.slow
def test_the_command_fills_gaps(file, tmp_path, monkeypatch):
    monkeypatch.setitem(QUESTIONS, "gaps", QUESTIONS["gaps"].replace(folds=2))
    out, report = tmp_path / "out.csv", tmp_path / "report.html"
    assert "as .csv" in run("analyse", file, "--question", "gaps", "-o", "a.tif", code=2).output
    run("analyse", file, "--question", "gaps", "--limit", 33, "-o", out, "--report", report)
    assert pd.read_csv(out)["filled"].sum() == 3
    assert "Estimates fill 3 gaps" in report.read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.usefixtures("short_search")
def test_the_command_forecasts(file, tmp_path):
    out = tmp_path / "out.csv"
    outputs = ("-o", out, "--report", tmp_path / "report.html")
    said = run("analyse", file, "--question", "forecast", "--end", "2021-03-18", *outputs)
    assert set(pd.read_csv(out)["time"]) == {"2021-03-17", "2021-03-18"}
    assert "is forecast to average" in said.stdout
