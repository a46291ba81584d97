"""The report and the slides of a survey."""

import re

import holoviews as hv
import pytest

import engine
from dashboard.report.document import report_html
from dashboard.report.slides import Deck
from engine.analysis.completion import complete_study
from tests.samples import TIME_WORDS, survey

pytestmark = pytest.mark.slow


def study_of(data, scheme, *models):
    validation = engine.cross_validate(data, models, scheme)
    story = engine.Story(limit=150)
    return complete_study(engine.Study(data, validation=validation, story=story))[0]


def test_the_report_maps_the_chance_of_exceedance_and_says_nothing_of_time():
    study = study_of(survey(30), "loo", "mean", "nearest", "idw", "regression", "spatial-kriging")
    markup = re.sub(r"<(script|style)>.*?</\1>", "", report_html(study), flags=re.DOTALL)
    words = re.sub("<[^>]+>", " ", markup)
    assert not TIME_WORDS.findall(words)
    share = f"{study.surface['exceedance'].mean():.0%}"
    assert re.search(f"{share} +of the area is expected to be above 150 mg/kg", words)
    assert "the typical error at a place that was not sampled" in words
    deck = Deck(study)
    assert list(deck.layers) == ["mean", "exceedance", "standard_error"]
    for slide in map(deck.slide, deck.topics):
        assert not TIME_WORDS.findall(slide.caption)
        assert hv.render(slide.draw(), backend="bokeh").renderers


def test_a_model_that_needs_another_column_is_not_the_one_that_is_mapped():
    helped = engine.make_model("regression", name="helped", covariates=["cadmium"])
    study = study_of(survey(30, date="2020-06-01"), "site-folds", helped, "idw")
    assert (study.surface.attrs["model"], study.surface.attrs["instead_of"]) == ("idw", "helped")
    assert "over the mapped area on 1 June 2020. " in Deck(study).findings.headline
