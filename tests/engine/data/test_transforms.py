"""The Box-Cox power, and the shift that a transform suggests."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import engine
from engine import Transform


def test_box_cox_finds_the_likeliest_power():
    values = np.random.default_rng(0).normal(10, 2, 5000) ** 2
    power = Transform(kind="box-cox").fit(values).power
    assert power == pytest.approx(stats.boxcox(values)[1], abs=1e-4)
    assert power == pytest.approx(0.5, abs=0.1)


@given(st.sampled_from(["log", "sqrt", "box-cox"]), st.floats(1e-6, 1e6), st.integers(0, 99))
def test_the_shift_on_offer_works(kind, scale, seed):
    values = np.append(np.random.default_rng(seed).normal(size=20) * scale, [-scale, np.nan])
    with pytest.raises(engine.InputError, match="Add a shift"):
        Transform(kind=kind).apply(values)
    shift = Transform(kind=kind).shift_needed(values)
    assert np.isfinite(Transform(kind=kind, shift=shift).apply(values)).sum() == 21
