"""The answer that follows from a validation, and its expected numbers of exceedances."""

import numpy as np
import pytest

import engine
from engine.analysis.answer import make_answer
from engine.analysis.findings import Findings
from engine.analysis.request import AnalysisRequest
from engine.mapping.predictor import summaries
from tests.engine.analysis.samples import network, with_value

DATA = network(sites=14, days=10, lapse=10)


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
    fit, request = engine.make_model("spatial-kriging").fit(data), AnalysisRequest()
    sampled = request.grid(data).isel(site=slice(0, None, 500))
    whole = engine.make_targets(data, sampled.reset_coords()[["lon", "lat"]].to_dataframe())
    ours, exact = (engine.predict(fit, data, t, limit=33, average=True) for t in (sampled, whole))
    assert sampled.sizes["time"] <= 402
    assert ours.attrs["period"] == exact.attrs["period"]
    np.testing.assert_allclose(ours["mean"], exact["mean"], atol=0.2)
    np.testing.assert_allclose(ours["times_above"], exact["times_above"], rtol=0.05)
    assert "of the 1,500 days" in request.remarks(data, sampled)[0].message


@pytest.mark.slow
def test_a_model_without_uncertainty_takes_it_from_its_test():
    result = engine.cross_validate(DATA, ["idw"], "site-folds")
    surface = make_answer(result, AnalysisRequest()).surface(25)
    assert surface[["standard_error", "times_above"]].to_array().notnull().all()


@pytest.mark.slow
def test_the_best_model_that_can_be_mapped_stands_in():
    data = DATA.assign(traffic=DATA["value"].mean("time"))
    best = engine.make_model("spatial-kriging", name="best", covariates=["traffic"])
    answer = make_answer(
        engine.cross_validate(data, [best, "idw", "mean"], "site-folds"), AnalysisRequest()
    )
    assert (answer.name, answer.instead_of) == ("idw", "best")
    assert "'traffic'" in answer.remarks[0].message
    with pytest.raises(engine.KrigeboardError, match="'traffic'"):
        make_answer(engine.cross_validate(data, [best, "mean"], "site-folds"), AnalysisRequest())


def test_pure_noise_gets_the_mean_and_says_that_places_do_not_differ():
    noise = np.random.default_rng(0).normal(20, 1, (30, 14))
    data = with_value(network(sites=14, days=30), slice(None), slice(None), noise)
    result = engine.cross_validate(data, ["mean", "idw", "spatial-kriging"], "site-folds")
    study = engine.Study(
        data, validation=result, surface=make_answer(result, AnalysisRequest()).surface(None)
    )
    assert Findings(study).subject == "mean"
    assert Findings(study).headline.endswith("no difference between places could be predicted")


def test_the_filled_record_is_summarised_for_any_limit_without_predicting_again(monkeypatch):
    data = with_value(DATA, [3, 4, 9], [1, 1, 5], np.nan)
    validation = engine.cross_validate(data, "spatial-kriging", engine.Scheme(name="gaps", folds=2))
    answer = make_answer(validation, AnalysisRequest("gaps"))
    records = {limit: engine.fill_gaps(answer.fit, data, limit=limit) for limit in (20, 25)}
    monkeypatch.setattr(engine.Fit, "predict", lambda *_: pytest.fail("It predicted again."))
    for limit, record in records.items():
        surface = answer.surface(limit)
        np.testing.assert_array_equal(surface["mean"], record["value"].mean("time"))
        np.testing.assert_array_equal(surface["times_above"], record["exceedance"].sum("time"))
