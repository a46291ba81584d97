import re
from dataclasses import replace

import numpy as np
import pytest

import engine
from dashboard.report.completion import completed
from dashboard.report.document import report_html
from dashboard.report.slides import TOPICS, Deck
from engine.data.dataset import with_values
from engine.data.fingerprint import fingerprint
from engine.study.study import Story, Study
from tests.samples import simulate

DATA = simulate(sites=20, times=30)


def study_of(models, scheme="site-folds", **story):
    return Study(DATA, validation=engine.cross_validate(DATA, models, scheme), story=Story(**story))


def text_of(deck):
    slides = [deck.slide(topic) for topic in deck.topics]
    return " ".join(words for slide in slides for words in (slide.headline, *slide.paragraphs))


def test_the_slides_state_the_validation_s_numbers():
    study = completed(study_of(["metric", "mean"], limit=12))
    deck, table = Deck(study), study.validation.compared[Deck(study).comparison.recommended]
    words, happened = text_of(deck), table["observed"] > 12
    assert deck.topics == list(TOPICS)
    assert f"off by {(table['mean'] - table['observed']).abs().mean():.2g}" in words
    assert (
        f"Of {happened.sum()} values above 12 it foresaw {(happened & (table['mean'] > 12)).sum()},"
        in words
    )
    assert f"runs from {study.surface['mean'].min():.3g} to" in words
    assert not re.search("RMSE|variogram|nan", words)


@pytest.mark.parametrize("scheme", ["gaps", "forecast", "loo", "random"])
def test_every_question_has_its_story(scheme):
    words = text_of(Deck(study_of(["idw"], scheme, hidden_slides=["map"])))
    assert "was the only model compared" in words
    assert "It does not say how sure it is" in words
    assert ("easy test" in words) == (scheme == "random")


def test_a_tie_is_called_a_tie():
    twins = [engine.make_model("idw", power=power, anisotropy=30) for power in (2, 2)]
    assert "There is no clear winner" in text_of(Deck(study_of(twins)))


def test_a_map_that_needs_a_covariate_says_so():
    deck = Deck(completed(study_of(["regression"])))
    assert "'height'" in " ".join(deck.slide("map").paragraphs)


def test_partial_results_get_no_verdict_in_the_report():
    study = study_of(["mean", "nearest"])
    markup = report_html(
        replace(study, validation=replace(study.validation, results=study.validation.results[:3]))
    )
    assert "The validation is partial" in markup
    assert TOPICS["winner"] not in markup


def test_the_fingerprint_follows_the_data_and_not_their_layout():
    changed = DATA["value"].values.copy()
    changed[np.isfinite(changed).nonzero()[0][0]] *= 1 + 1e-15
    assert fingerprint(DATA) == fingerprint(DATA.transpose("site", "time").copy(deep=True))
    assert fingerprint(DATA) != fingerprint(with_values(DATA, changed))
    assert fingerprint(DATA) != fingerprint(DATA.assign(height=DATA["height"] + 1))
