"""The automatic search's accuracy on whole data sets, and its reports, without the dashboard.

A search for each of ten folds would take minutes, so one search of all the data serves them all.
Its scores are optimistic, and the bounds are lower to match. `python -m benchmarks.auto` gives the
scores with a search for each fold.
"""

from concurrent.futures import ThreadPoolExecutor

import pytest

import engine
from dashboard.report.document import write_report
from engine.analysis.request import AnalysisRequest
from engine.analysis.search import models_for
from engine.models.ensembles.auto import Auto
from engine.resources import resource
from tests.browser import extracts
from tests.browser.reports import checked_pages, span

pytestmark = pytest.mark.browser


@pytest.fixture
def analysed(browser, tmp_path, monkeypatch):
    """A function that gives the analysis of some files, and the words of its report's pages."""

    def analyse(*files):
        data, search, fits = engine.load(*files), Auto.fit, {}

        def fit(model, training):
            if model not in fits:
                fits[model] = search(model, data)
            return fits[model] if training is data else fits[model].with_data(training)

        monkeypatch.setattr(Auto, "fit", fit)
        with ThreadPoolExecutor(1) as pool:
            analysis = engine.analyse(data, executor=pool)
        assert analysis.model == "auto"
        write_report(analysis.study, tmp_path / "report.html")
        return analysis, *checked_pages(browser, tmp_path / "report.html")

    return analyse


def assert_accurate(validation, rmse):
    scores = validation.scores.loc["auto"]
    assert scores["rmse"] <= rmse
    assert 0.93 <= scores["coverage95"] <= 0.97


def test_german_pm10():
    """The search is as for a map, with the covariates that exist between the sites."""
    data = engine.load(resource("data/de-pm10"))
    search = models_for(data, AnalysisRequest())[-1]
    assert_accurate(engine.cross_validate(data, search, "site-folds", refit=False), 5.45)


def test_noaa(analysed, shared):
    analysis, first, second = analysed(shared / "data/noaa/tmax_july_1993.csv")
    assert_accurate(analysis.validation, 2.18)
    assert "in July 1993" in first
    assert span(first) == pytest.approx((75, 100), abs=5)
    assert "It allows for the height of the ground" in second


def test_croatia(analysed, shared, tmp_path):
    analysis, first, second = analysed(*extracts.croatia(shared, tmp_path))
    assert "across Croatia in 2008" in first
    means = analysis.study.data["value"].mean("time", skipna=False)
    assert span(first) == pytest.approx((float(means.min()), float(means.max())), abs=2.5)
    assert "smooths over single peaks" in second
    advice = "add a finer NetCDF grid with a variable called 'dem'"
    assert any(advice in check.message for check in analysis.checks)
