"""Cokriging in the dashboard and on the command line."""

import io
import json

import pandas as pd
import pytest

import engine
from dashboard.pages.models.diagnostics import DiagnosticsPage
from dashboard.state.files import Files
from dashboard.state.run import ValidationPlan
from dashboard.state.store import Store
from dashboard.widgets.plan_form import PlanForm
from tests.coregionalised import network
from tests.dashboard.cli.test_cli import run
from tests.dashboard.pages.test_looking import words_on
from tests.engine.io.test_secondary import long
from tests.samples import simulate


@pytest.mark.slow
@pytest.mark.parametrize("times", [1, 12])
def test_diagnostics_show_the_cross_variogram(times):
    store = Store(Files("air", data=network(12, 24, times)))
    store.add(engine.make_model("cokriging", secondary=["coarse"]))
    words = words_on(DiagnosticsPage(store))
    assert "Cross-variogram of fine and coarse" in words
    assert "Variogram of coarse" in words


def test_the_plan_asks_about_other_variables_only_if_there_are_any():
    plans = [ValidationPlan()]
    plain, joint = (
        PlanForm(data, plans.append, lambda: plans[-1])._settings._widgets
        for data in (simulate()[["value"]], network())
    )
    assert "other_variables" not in plain
    joint["other_variables"].value = "Kept"
    assert plans[-1].scheme.other_variables == "kept"


@pytest.mark.slow
def test_the_command_line_validates_and_prints_cross_variograms(tmp_path):
    long().to_csv(tmp_path / "air.csv", index=False)
    data = (tmp_path / "air.csv", "--variable", "PM2.5")
    hidden, kept = (
        json.loads(run("cv", *data, "--model", "cokriging", "--json", *flag).stdout)
        for flag in ((), ("--other-variables", "kept"))
    )
    assert (hidden["other_variables"], kept["other_variables"]) == ("hidden", "kept")
    assert kept["models"][0]["rmse"] < hidden["models"][0]["rmse"] / 2
    printed = run("variogram", *data, "--secondary", "PM10", "--cutoff", 200).stdout
    assert set(pd.read_csv(io.StringIO(printed))["second"]) == {"PM2.5", "PM10"}
