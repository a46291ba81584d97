"""Predictions come with a warning if their intervals fail on held-out values."""

import numpy as np
import pytest

import engine
from engine.models.ensembles.calibration import few_sites_notes
from tests.samples import FIELD, part, simulate

DATA = simulate(sites=20, times=40)
KNOWN = DATA.isel(site=slice(18), time=slice(38))


def notes(sill, nugget):
    covariance = engine.Metric(joint=part("exponential", sill, 40, nugget), anisotropy=25)
    fit = engine.make_model("metric", covariance=covariance, neighbours=15).fit(KNOWN)
    places, ahead = DATA.isel(site=[19], time=[3]), DATA.isel(site=[0], time=[39])
    results = [engine.predict(fit, KNOWN, targets) for targets in (places, ahead)]
    return [result.attrs["notes"] for result in (*results, engine.fill_gaps(fit, KNOWN))]


def test_the_true_model_gets_no_warning():
    assert not any("intervals" in note for note in notes(FIELD.joint.sill, FIELD.joint.nugget))


@pytest.mark.parametrize(("factor", "fault"), [(0.2, "too narrow"), (9, "wider than they need be")])
def test_each_kind_of_prediction_is_checked_on_its_own_kind_of_values(factor, fault):
    kinds = ["at held-out sites", "in past forecasts", "in held-out gaps"]
    for kind, note in zip(kinds, notes(4 * factor, 0.5 * factor), strict=True):
        assert f"probably {fault}: {kind} they held" in note


@pytest.mark.parametrize(
    ("sites", "lasting", "warns"), [(15, 2, True), (15, 0, False), (90, 2, False)]
)
def test_few_sites_with_lasting_errors_get_a_warning(sites, lasting, warns):
    random, site = np.random.default_rng(0), np.repeat(np.arange(sites), 40)
    errors = random.normal(size=len(site)) + lasting * random.normal(size=sites)[site]
    assert bool(few_sites_notes(errors, site)) == warns
