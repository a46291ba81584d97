import html
import re
from dataclasses import replace

import numpy as np
import pytest

import engine
from dashboard.report.document import omissions, report_html
from dashboard.report.slides import OPTIONAL_TOPICS, TOPICS, Deck
from engine.analysis.completion import complete_study
from engine.analysis.descriptions import model_labels
from engine.data.dataset import with_values
from engine.study.fingerprint import fingerprint
from engine.study.study import Story, Study
from tests.engine.analysis.samples import network
from tests.samples import simulate

DATA = simulate(sites=20, times=30)


def study_of(models, scheme="site-folds", data=DATA, **story):
    return Study(data, validation=engine.cross_validate(data, models, scheme), story=Story(**story))


@pytest.fixture(scope="module")
def kriged():
    """A study that recommends metric kriging, before its map is made."""
    return study_of(["metric", "mean"], limit=12)


def text_of(deck):
    slides = [deck.slide(topic) for topic in deck.topics]
    return " ".join(w for s in slides for w in (s.headline, *s.paragraphs, s.caption))


def page_of(study):
    body = re.sub(r"(?s)<(script|style)>.*?</\1>", "", report_html(study))
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body)).split())


@pytest.mark.slow
def test_the_slides_state_the_validation_s_numbers(kriged):
    study = complete_study(kriged)[0]
    deck = Deck(study)
    table = study.validation.compared[deck.findings.subject]
    words, happened = text_of(deck), table["observed"] > 12
    assert deck.topics == [topic for topic in TOPICS if topic not in OPTIONAL_TOPICS]
    assert f"off by {(table['mean'] - table['observed']).abs().mean():.2g}" in words
    foreseen = (happened & (table["mean"] > 12)).sum()
    assert f"Of {happened.sum()} values above 12 it foresaw {foreseen} and missed" in words
    assert f"runs from {study.surface['mean'].min():.3g} to" in words
    assert not re.search("RMSE|variogram|nan", words)


@pytest.mark.slow
def test_the_report_leads_with_the_finding_and_names_no_model():
    data = network(lapse=8, warnings=["Two were found. Set the variable (--variable)."])
    own = engine.make_model("spatial-kriging", name="mine 7", covariates=[engine.ELEVATION])
    study = complete_study(
        study_of([own, "spatial-kriging", "spatial-kriging"], data=data, limit=30)
    )[0]
    page = page_of(study)
    order = [
        "PM10 averaged",
        "the typical error",
        "Highest of the larger towns",
        "Can we trust it?",
    ]
    order += [
        "smaller than those of guessing",
        "and missed",
        "Technical appendix",
        "Two were found.",
    ]
    assert sorted(order, key=page.index) == order
    assert "It allows for the height of the ground" in page
    assert not re.search(r"mine 7|spatial-kriging|kriging 2|--|\bnan\b|None", page)
    edited = replace(study, story=study.story.replace(headline="Air & <water>"))
    assert "<h1>Air &amp; &lt;water&gt;</h1>" in report_html(edited)


def test_models_of_one_kind_are_told_apart_by_what_they_do():
    models = {
        "a": engine.make_model("metric"),
        "b": engine.make_model("sum-metric"),
        "c": engine.make_model("metric", transform="log", covariates=["height"]),
        "d": engine.make_model("idw", power=3),
        "e": engine.make_model("idw"),
    }
    assert list(model_labels(models, DATA).values()) == [
        "Kriging in space and time, Metric",
        "Kriging in space and time, Sum-metric",
        "Kriging in space and time, with height, on logarithms",
        "Average by distance, power 3",
        "Average by distance",
    ]


@pytest.mark.parametrize(
    "scheme", ["gaps", "forecast", "loo", pytest.param("random", marks=pytest.mark.slow)]
)
def test_every_question_has_its_story(scheme):
    study = study_of(["idw"], scheme)
    words = text_of(Deck(study))
    assert "was the only method compared" in words
    assert "It does not say how sure it is" in words
    assert ("easy test" in words) == (scheme == "random")
    kind = {"forecast": "forecast", "random": "estimated"}.get(scheme, "gap-filled")
    assert f"The {kind} average" in text_of(Deck(complete_study(study)[0]))


def test_a_forecast_is_compared_with_repeating_the_last_value():
    levels = with_values(DATA, DATA["value"].values + np.arange(20))
    beaten, better = (
        text_of(Deck(study_of([model], "forecast", levels)))
        for model in ("mean", "site-regression")
    )
    assert "It forecasts no better than repeating the last value" in beaten
    assert "so this method does worse." in beaten
    assert "so this method does better" in better


def test_a_tie_is_called_a_tie():
    twins = [engine.make_model("idw", power=power, anisotropy=30) for power in (2, 2)]
    assert "could be chance" in text_of(Deck(study_of(twins)))


def test_a_missing_covariate_is_said_to_the_analyst_and_not_to_the_reader():
    study = complete_study(study_of(["regression"]))[0]
    assert "'height'" in " ".join(omissions(study))
    assert not re.search("needs|Supply|--", page_of(study))


@pytest.mark.slow
def test_a_map_by_another_model_is_replaced(kriged):
    study = replace(kriged, story=Story())
    other = complete_study(study_of(["mean"]))[0].surface
    assert Deck(replace(study, surface=other)).findings.surface is None
    assert complete_study(replace(study, surface=other))[0].surface.attrs["model"] == "metric"


def test_partial_results_get_no_verdict_in_the_report():
    study = study_of(["mean", "nearest"])
    study = replace(
        study, validation=replace(study.validation, results=study.validation.results[:3])
    )
    page = page_of(study)
    assert "No method of prediction has been tested to the end" in page
    assert "guessing" not in page
    assert "incomplete" in omissions(study)[0]


def test_the_fingerprint_follows_the_data_and_not_their_layout():
    changed = DATA["value"].values.copy()
    changed[np.isfinite(changed).nonzero()[0][0]] *= 1 + 1e-15
    assert fingerprint(DATA) == fingerprint(DATA.transpose("site", "time").copy(deep=True))
    assert fingerprint(DATA) != fingerprint(with_values(DATA, changed))
    assert fingerprint(DATA) != fingerprint(DATA.assign(height=DATA["height"] + 1))


@pytest.mark.slow
@pytest.mark.parametrize(("lapse", "warns"), [(8, False), (0, True)])
def test_a_map_that_cannot_rank_the_sites_has_a_warning_on_its_first_page(lapse, warns):
    data = network(lapse=lapse, noise=3, days=40)
    data["value"].values += np.random.default_rng(2).normal(0, 1.5, 30)
    model = engine.make_model("spatial-kriging", covariates=[engine.ELEVATION])
    study = complete_study(study_of([model], data=data))[0]
    assert ("with caution" in page_of(study).partition("Can we trust it?")[0]) == warns
