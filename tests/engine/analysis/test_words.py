"""Periods in everyday words."""

import numpy as np
import pytest

from engine.analysis.words import period_in_words, variable_in_words
from engine.data.dataset import values_of, with_values
from tests.engine.analysis.samples import network

DATA = network()


@pytest.mark.parametrize(
    ("start", "end", "words"),
    [
        ("2005-01-01", "2005-12-31", "in 2005"),
        ("2005-02-01", "2005-02-28", "in February 2005"),
        ("2005-02-01", "2005-04-30", "from February to April 2005"),
        ("2005-02-03", "2005-02-09", "from 3 to 9 February 2005"),
        ("2004-12-03", "2005-02-09", "from 3 December 2004 to 9 February 2005"),
        ("2005-02-03", "2005-02-03", "on 3 February 2005"),
    ],
)
def test_periods_in_words(start, end, words):
    assert period_in_words(DATA, np.array([start, end], "datetime64[s]")) == words


def test_a_unit_at_the_end_of_the_name_is_not_said_twice():
    rain = with_values(DATA, values_of(DATA), long_name="rain_mm", units="mm")
    assert variable_in_words(rain) == "rain"
