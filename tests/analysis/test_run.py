import json

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr

import engine
from engine.analysis.answer import make_answer
from engine.analysis.brief import Brief
from engine.analysis.findings import Findings
from engine.mapping.predictor import summaries
from tests.analysis.samples import network, with_value
from tests.test_cli import run, strict

DATA = network(sites=14, days=10, lapse=10)


@pytest.fixture(scope="module")
def found():
    return engine.analyse(DATA, limit=25)


def test_the_map_is_by_the_model_that_was_validated_and_recommended(found):
    assert list(found.validation.models) == ["mean", "idw", "spatial-kriging", "auto"]
    assert found.model == found.validation.compare().recommended == "auto"
    assert found.map.sizes["site"] >= 5_000
    some = found.map.isel(site=slice(0, None, 200))
    places = some.reset_coords()[["lon", "lat"]].to_dataframe()
    plain = found.validation.models["auto"].fit(DATA).predict(engine.make_targets(DATA, places))
    np.testing.assert_allclose(some["mean"], plain.mean.mean("time"), rtol=1e-6)
    np.testing.assert_allclose(some["times_above"], (1 - plain.cdf(25)).sum("time"), atol=1e-5)


def test_the_headline_names_the_highest_town(found):
    town = found.towns.iloc[0]
    assert town["times_above"] == found.towns["times_above"].max()
    assert (
        f"{town['name']} was most often above 25 µg/m³: about {town['times_above']:.0f} days"
        in found.headline
    )


def test_a_saved_analysis_says_the_same(found, tmp_path):
    engine.save_study(found.study, tmp_path / "study.nc")
    again = engine.open_study(tmp_path / "study.nc")
    assert again.surface.identical(found.map)
    assert Findings(again).headline == found.headline


def test_times_above_follows_the_released_columns_and_bands(found, tmp_path):
    for name in ("map.csv", "map.tif", "map.nc"):
        found.write(tmp_path / name)
    table = pd.read_csv(tmp_path / "map.csv")
    names = ["mean", "standard_error", "exceedance", "extrapolated", "times_above"]
    assert list(table)[-5:] == names
    np.testing.assert_allclose(table["times_above"], found.map["times_above"])
    with rasterio.open(tmp_path / "map.tif") as tif, xr.open_dataset(tmp_path / "map.nc") as nc:
        assert [label.split()[0] for label in tif.descriptions] == names
        assert (
            np.nanmax(tif.read(5))
            == nc["times_above"].max()
            == pytest.approx(table["times_above"].max())
        )


def test_times_above_holds_at_hidden_stations(de_pm10):
    model = engine.make_model("spatial-kriging", transform="sqrt", covariates=[engine.ELEVATION])
    rest, hidden = de_pm10.isel(site=np.arange(69) % 3 > 0), de_pm10.isel(site=slice(0, None, 3))
    expected = engine.predict(model.fit(rest), rest, hidden, limit=30, average=True)["times_above"]
    real = (hidden["value"] > 30).sum("time") * 365 / hidden["value"].count("time")
    assert float(expected.sum()) == pytest.approx(float(real.sum()), rel=0.15)
    assert np.corrcoef(expected, real)[0, 1] > 0.7


def test_held_out_counts_are_the_sums_of_the_folds_probabilities():
    result = engine.cross_validate(DATA, ["spatial-kriging", "idw"], "site-folds")
    table, own = result.times_above(25), [r for r in result.results if r.model != "idw"]
    chances = sum(summaries(r.distribution, 25)["exceedance"].sum() for r in own)
    assert table.loc["spatial-kriging", "expected"].sum() == pytest.approx(chances)
    assert table.loc["idw", "observed"].sum() == (DATA["value"] > 25).sum()
    assert table.loc["idw", "expected"].isna().all()


def test_a_long_period_is_sampled_without_changing_the_map():
    data = network(sites=8, days=1_500)
    fit, brief = engine.make_model("spatial-kriging").fit(data), Brief()
    sampled = brief.grid(data).isel(site=slice(0, None, 500))
    whole = engine.make_targets(data, sampled.reset_coords()[["lon", "lat"]].to_dataframe())
    ours, exact = (engine.predict(fit, data, t, limit=33, average=True) for t in (sampled, whole))
    assert sampled.sizes["time"] <= 402
    assert ours.attrs["period"] == exact.attrs["period"]
    np.testing.assert_allclose(ours["mean"], exact["mean"], atol=0.2)
    np.testing.assert_allclose(ours["times_above"], exact["times_above"], rtol=0.05)
    assert "of the 1,500 days" in brief.remarks(data, sampled)[0].message


def test_a_model_without_uncertainty_takes_it_from_its_test():
    result = engine.cross_validate(DATA, ["idw"], "site-folds")
    surface = make_answer(result, Brief()).surface(25)
    assert surface[["standard_error", "times_above"]].to_array().notnull().all()


def test_the_best_model_that_can_be_mapped_stands_in():
    data = DATA.assign(traffic=DATA["value"].mean("time"))
    best = engine.make_model("spatial-kriging", name="best", covariates=["traffic"])
    answer = make_answer(engine.cross_validate(data, [best, "idw", "mean"], "site-folds"), Brief())
    assert (answer.name, answer.instead_of) == ("idw", "best")
    assert "'traffic'" in answer.remarks[0].message
    with pytest.raises(engine.KrigeboardError, match="'traffic'"):
        make_answer(engine.cross_validate(data, [best, "mean"], "site-folds"), Brief())


def test_pure_noise_gets_the_mean_and_says_that_places_do_not_differ():
    noise = np.random.default_rng(0).normal(20, 1, (30, 14))
    data = with_value(network(sites=14, days=30), slice(None), slice(None), noise)
    result = engine.cross_validate(data, ["mean", "idw", "spatial-kriging"], "site-folds")
    study = engine.Study(
        data, validation=result, surface=make_answer(result, Brief()).surface(None)
    )
    assert Findings(study).subject == "mean"
    assert Findings(study).headline.endswith("no difference between places could be predicted")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"question": "why"}, "There is no question 'why'"),
        ({"region": "Germny"}, "Similar names"),
        ({"question": "gaps", "region": "Germany"}, "only with the question 'place'"),
        ({"question": "forecast", "end": "2021-03-05"}, "end"),
        ({"start": "soon"}, "is not a date"),
        ({"limit": np.nan}, "finite"),
    ],
)
def test_a_bad_request_is_refused_before_the_run(settings, words):
    with pytest.raises(engine.InputError, match=words):
        engine.analyse(DATA, on_scores=pytest.fail, **settings)


@pytest.fixture
def file(tmp_path):
    data = with_value(network(sites=8, days=16, units=""), [3, 4, 9], [1, 1, 5], np.nan)
    table = data["value"].rename("ozone").to_dataframe().dropna().reset_index()
    table.to_csv(tmp_path / "ozone.csv", index=False)
    return tmp_path / "ozone.csv"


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


def test_the_command_fills_gaps_and_forecasts(file, tmp_path):
    out, report = tmp_path / "out.csv", tmp_path / "report.html"
    assert "as .csv" in run("analyse", file, "--question", "gaps", "-o", "a.tif", code=2).output
    run("analyse", file, "--question", "gaps", "--limit", 33, "-o", out, "--report", report)
    assert pd.read_csv(out)["filled"].sum() == 3
    assert "Estimates fill 3 gaps" in report.read_text(encoding="utf-8")
    said = run(
        "analyse",
        file,
        "--question",
        "forecast",
        "--end",
        "2021-03-18",
        "-o",
        out,
        "--report",
        report,
    )
    assert set(pd.read_csv(out)["time"]) == {"2021-03-17", "2021-03-18"}
    assert "is forecast to average" in said.stdout
