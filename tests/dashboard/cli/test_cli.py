import html
import io
import json

import pandas as pd
import pytest
from typer.testing import CliRunner

import engine
from dashboard.cli import app
from engine.analysis.completion import complete_study
from engine.analysis.findings import Findings
from engine.folds.scheme import SCHEMES
from tests.samples import long_form, simulate


def run(*arguments, code=0):
    result = CliRunner().invoke(app, [str(argument) for argument in arguments])
    assert result.exit_code == code, result.output
    return result


@pytest.mark.slow
def test_cv_saves_a_study_whose_report_is_the_same_as_its_own(tmp_path):
    study, first, second = (tmp_path / name for name in ("study.nc", "first.html", "second.html"))
    models = ("--model", "mean", "--model", "nearest")
    run("cv", "synthetic-counts", *models, "--scheme", "blocks", "--save", study, "--report", first)
    run("report", study, "-o", second)
    saved = engine.open_study(study)
    assert saved.estimates["mean"].parameters[0].value == pytest.approx(saved.data["value"].mean())
    for report in (first, second):
        assert html.escape(Findings(complete_study(saved)[0]).headline) in report.read_text("utf-8")
    assert "one of the input files" in run("report", study, "-o", study, code=2).output


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


@pytest.fixture
def table():
    return long_form(simulate())[["site", "x", "y", "time", "value"]].assign(
        time=lambda t: pd.Timestamp("2020-01-01") + pd.to_timedelta(t["time"], "D"),
        zone=lambda t: (t["x"] > 100).map({True: "east", False: "west"}),
    )


@pytest.fixture
def small(table, tmp_path):
    table.to_csv(tmp_path / "small.csv", index=False)
    return [tmp_path / "small.csv", "--coordinate-unit", "km", "--variable", "value"]


def test_models_lists_every_preset():
    assert [line.split()[0] for line in run("models").stdout.splitlines()] == list(engine.MODELS)


def test_inspect():
    found = json.loads(run("inspect", "de-pm10", "--json").stdout)
    expected = {"variable": "PM10", "n_sites": 69, "n_times": 365, "n_obs": 23_230, "warnings": []}
    assert found.items() >= {**expected, "start": "2005-01-01", "end": "2005-12-31"}.items()
    assert "23,230" in run("inspect", "de-pm10").stdout


def test_variogram(de_pm10):
    printed = run("variogram", "de-pm10", "--width", 50, "--cutoff", 200, "--max-lag", 2).stdout
    expected = engine.sample_variogram(de_pm10, width=50, cutoff=200, max_lag=2).to_frame()
    assert printed.startswith("time_lag,pairs,distance_km,gamma\n")
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(printed)), expected)


def test_fit_takes_a_model_file(tmp_path):
    (tmp_path / "mine.toml").write_text('preset = "metric"\njoint_shape = "spherical"')
    found = json.loads(run("fit", "de-pm10", "--model", tmp_path / "mine.toml", "--json").stdout)
    assert found["name"] == "mine"
    assert found["parameters"]["joint.shape"] == "spherical"
    assert found["converged"]
    assert found["objective"] > 0


@pytest.mark.slow
def test_cv_prints_the_engines_scores_and_writes_predictions(de_pm10, tmp_path):
    options = ["--scheme", "site-folds", "--folds", 3, "--seed", 4, "--json"]
    out = tmp_path / "out.csv"
    printed = run(
        "cv", "de-pm10", "--model", "idw", "--model", "mean", *options, "--predictions", out
    )
    idw, mean = json.loads(printed.stdout)["models"]
    folds = engine.make_folds(de_pm10, "site-folds", folds=3, seed=4)
    assert idw["rmse"] == engine.cross_validate(de_pm10, "idw", folds).scores["rmse"].item()
    assert (idw["n"], idw["failed"], idw["crps"], mean["name"]) == (23_230, 0, None, "mean")
    table = pd.read_csv(out)
    assert list(table)[:7] == ["model", "fold", "site", "time", "observed", "mean", "variance"]
    assert len(table) == 2 * 23_230


@pytest.mark.parametrize("scheme", [name for name in SCHEMES if name != "holdout"])
def test_cv_runs_every_scheme(small, scheme):
    options = {
        "blocks": ["--buffer", 20, "--folds", 4],
        "gaps": ["--gap-length", 5],
        "forecast": ["--horizon", 5],
        "own": ["--groups", "zone"],
    }.get(scheme, [])
    models = ["--model", "mean", "--model", "nearest"]
    printed = run("cv", *small, *models, "--scheme", scheme, *options, "--json")
    found = strict(printed.stdout)
    folds = {"site": 12, "blocks": 4, "gaps": 4, "forecast": 2, "own": 2}.get(scheme, 10)
    assert (found["scheme"], found["folds"], found["refit"]) == (scheme, folds, scheme != "loo")
    assert found["recommended"] in ("mean", "nearest")
    assert ("are optimistic" in printed.stderr) == (scheme == "random")


def test_a_model_that_does_not_apply_keeps_its_row(small):
    models = ["--model", "site-regression", "--model", "mean", "--model", "nearest"]
    printed = run("cv", *small, *models, "--score", "crps", "--limit", 11, "--json")
    found = strict(printed.stdout)
    absent, mean, _ = found["models"]
    assert "site-regression does not apply" in printed.stderr
    assert list(absent) == list(mean)
    assert (absent["n"], absent["failed"], absent["rmse"], mean["excluded"]) == (0, 0, None, None)
    assert found["comparison"]["models"][0]["score"] == pytest.approx(mean["crps"])
    for row in found["exceedance"]["models"]:
        assert (
            sum(row[k] for k in ("hits", "misses", "false_alarms", "correct_rejections"))
            == (mean["n"])
        )


def test_cv_prints_tables_and_the_verdict(small):
    printed = run("cv", *small, "--model", "mean", "--model", "nearest", "--limit", 11).stdout
    assert all(words in printed for words in ("RMSE", "Above 11", "False alarms", "The RMSE of"))


@pytest.mark.parametrize("query", ["site < 's003'", "site == 's000'", "time >= '2020-01-20'"])
def test_cv_predicts_a_hold_out_file(small, table, tmp_path, query):
    hidden, file = table.eval(query), tmp_path / "hidden.csv"
    table[~hidden].to_csv(small[0], index=False)
    table[hidden].to_csv(file, index=False)
    arguments = ["cv", *small, "--model", "mean", "--holdout", file]
    (mean,) = strict(run(*arguments, "--json").stdout)["models"]
    assert mean["n"] == hidden.sum()
    assert mean["bias"] == pytest.approx(-table.groupby(hidden)["value"].mean().diff().iloc[1])
    assert "input files" in run(*arguments, "--predictions", file, code=2).stderr


def test_fit_tunes_for_the_scheme(small):
    place, future = (
        strict(run("fit", *small, "--model", "idw", *options, "--json").stdout)
        for options in ([], ["--scheme", "forecast"])
    )
    assert place["objective"] != future["objective"]
    assert "changes nothing" in run("fit", *small, "--model", "mean", "--scheme", "gaps").stderr


def test_site_names_do_not_become_spreadsheet_formulas(tmp_path):
    rows = [
        f"{name},{7 + i},50,2020-01-0{day},{i * day}"
        for i, name in enumerate(["=1+1", "@b", "c"])
        for day in (1, 2)
    ]
    (tmp_path / "in.csv").write_text("\n".join(["site,lon,lat,date,no2", *rows]))
    run("cv", tmp_path / "in.csv", "--model", "mean", "--predictions", tmp_path / "out.csv")
    assert set(pd.read_csv(tmp_path / "out.csv")["site"]) == {"'=1+1", "'@b", "c"}
    refused = run(
        "cv", tmp_path / "in.csv", "--model", "mean", "--predictions", tmp_path / "in.csv", code=2
    )
    assert "one of the input files" in refused.stderr


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("inspect nowhere.csv", "no file or folder 'nowhere.csv'"),
        ("inspect de-pm10 --variable ozone", "no variable 'ozone'"),
        ("inspect de-pm10 --crs nonsense", "not a known coordinate system"),
        ("fit de-pm10 --model krig", "no model 'krig'"),
        ("cv de-pm10 --model idw --scheme sight", "no scheme 'sight'"),
        ("cv de-pm10 --model site-regression", "does not apply"),
        ("cv de-pm10 --model idw --score r2", "cannot be ranked by 'r2'"),
        ("cv de-pm10 --model idw --limit nan", "finite number"),
        ("cv de-pm10 --model idw --horizon 2", "no use for the setting 'horizon'"),
        ("cv de-pm10 --model idw --scheme gaps --holdout x.csv", "cannot go with 'gaps'"),
        ("cv de-pm10 --model idw --holdout x.csv", "no file or folder 'x.csv'"),
        ("fit de-pm10 --model idw --scheme sight", "no scheme 'sight'"),
        ("variogram de-pm10 --width 0", "'width'"),
    ],
)
def test_bad_input_exits_with_one_message(arguments, words):
    result = run(*arguments.split(), code=2)
    assert result.stdout == ""
    assert words in result.stderr
    assert len(result.stderr.splitlines()) == 1


def test_predict_writes_times_between_the_steps(small, tmp_path):
    arguments = ["predict", *small, "--grid", 80, "-o", tmp_path / "out.csv", "--end", "2020-01-03"]
    arguments += ["--times-per-step", 2]
    assert "5 times" in run(*arguments, "--model", "idw").stdout
    assert "12:00" in pd.read_csv(tmp_path / "out.csv")["time"].unique()[1]
    assert "only at" in run(*arguments, "--model", "spatial-kriging", code=2).stderr
    assert "--average" in run(*arguments, "--model", "idw", "--average", code=2).stderr
