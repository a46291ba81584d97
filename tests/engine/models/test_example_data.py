import runpy

import numpy as np
import pandas as pd
import pytest

import engine
from engine.io.examples import EXAMPLES
from tests.conftest import ROOT


@pytest.fixture(scope="module", params=EXAMPLES)
def example(request):
    return engine.load(request.param)


@pytest.mark.parametrize("preset", ["glm", "gam", "state-space"])
def test_presets_need_no_settings(preset, example):
    fit = engine.make_model(preset).fit(example)
    some = example.isel(time=slice(-10, None))
    prediction = fit.predict_left_out(some)
    assert (fit.converged, prediction.problems) == (True, ())
    inside = (prediction.quantile(0.025) <= some["value"]) & (
        some["value"] <= prediction.quantile(0.975)
    )
    assert inside.sum() / some["value"].count() > 0.85
    assert np.isfinite(fit.predict(some).variance).all()


def test_the_counts_are_what_their_script_writes():
    tables = runpy.run_path(str(ROOT / "examples/make_synthetic.py"))["counts"]()
    for stem, table in tables.items():
        written = pd.read_csv(ROOT / f"data/synthetic-counts/{stem}.csv")
        pd.testing.assert_frame_equal(table.reset_index(), written)


def test_the_counts_are_over_dispersed_with_zeros_and_gaps():
    data = engine.load("synthetic-counts")
    assert (data["value"] == 0).any()
    assert data["value"].isnull().any()
    assert engine.make_model("glm", family="poisson").fit(data).dispersion_check().pearson_ratio > 2


def test_the_index_drives_the_grid_six_months_later():
    data = engine.load("synthetic-grid")
    east = data.isel(site=data["lon"] > -125)
    fits = [
        engine.make_model("glm", terms=[{"of": "oscillation", "lag": lag}]).fit(east)
        for lag in (5, 6, 7, 12)
    ]
    assert [fit.notes for fit in fits[:3]] == [()] * 3
    assert ["for long spells" in note for note in fits[3].notes] == [True]
    assert np.argmax([fit.objective for fit in fits]) == 1
