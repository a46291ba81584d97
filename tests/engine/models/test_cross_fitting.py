"""Kriging the held-out residuals of a trend model that interpolates."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import engine
from engine.data.dataset import values_of, with_values
from tests.samples import FIELD, simulate

DATA = simulate(sites=18, times=24, gaps=0.1)


@dataclass(frozen=True, kw_only=True)
class CopyFit(engine.Fit):
    """The closest value in space and time. With `kept` values, `with_data` cannot forget them."""

    kept: engine.Observations | None
    own_site_only: bool

    def _predict(self, targets, points):
        known = self.kept or self.observations
        distance = points.sites.distances(known.points.sites)[points.site][:, known.points.site]
        separation = distance + 40 * np.abs(points.step[:, None] - known.points.step)
        is_possible = (distance.min(axis=1) == 0) | (not self.own_site_only)
        mean = np.where(is_possible, known.values[separation.argmin(axis=1)], np.nan)
        return engine.MeanOnly(mean), ()


@dataclass(frozen=True, kw_only=True)
class UndeclaredCopyFit(CopyFit):
    interpolates = False


class Copy(engine.Model):
    preset, title, description = "copy", "Copy", "The closest value."

    keeps_values: bool = False
    own_site_only: bool = False
    declares: bool = True

    def fit(self, data):
        observations = engine.Observations.of(data)
        return (CopyFit if self.declares else UndeclaredCopyFit)(
            observations=observations,
            kept=observations if self.keeps_values else None,
            own_site_only=self.own_site_only,
        )


def coverage(trend, scheme, folds=3):
    folds = engine.make_folds(DATA, scheme, folds=folds)
    fit, covered = engine.make_model("metric", trend_model=trend).fit(folds[-1].training(DATA)), []
    for fold in folds:
        targets, cells = fold.targets(DATA)
        found = fit.with_data(fold.training(DATA)).predict(targets, cells).distribution
        errors = found.mean - values_of(targets).T[cells.T]
        covered.extend(errors**2 <= 1.96**2 * found.variance)
    return np.mean(covered)


@pytest.mark.parametrize(
    ("trend", "scheme"),
    [
        (Copy(), "site-folds"),
        (Copy(), "gaps"),
        (Copy(keeps_values=True), "site-folds"),
        (Copy(keeps_values=True, declares=False), "site-folds"),
        (Copy(own_site_only=True), "gaps"),
        pytest.param("basis", "site-folds", marks=pytest.mark.slow),
        pytest.param("idw", "forecast", marks=pytest.mark.slow),
        pytest.param("idw", "times", marks=pytest.mark.slow),
    ],
)
def test_intervals_hold_on_a_trend_that_interpolates(trend, scheme):
    assert 0.88 <= coverage(trend, scheme) <= 0.995


@pytest.mark.parametrize("trend", [Copy(), Copy(keeps_values=True), Copy(own_site_only=True)])
def test_values_that_are_taken_away_leave_no_trace(trend):
    model = engine.make_model("metric", covariance=FIELD, trend_model=trend)
    fold = engine.make_folds(DATA, "gaps", folds=3)[0]
    garbage = with_values(DATA, values_of(DATA) + 1_000 * fold.held_out(DATA))
    clean, poisoned = (
        model.fit(data).with_data(fold.training(DATA)).predict(*fold.targets(DATA))
        for data in (DATA, garbage)
    )
    assert_allclose(clean.mean, poisoned.mean)
    assert_array_equal(clean.variance, poisoned.variance)


@pytest.mark.parametrize("trend", [Copy(), Copy(own_site_only=True)])
def test_the_data_are_still_reproduced(trend):
    fit = engine.make_model("metric", covariance=FIELD, trend_model=trend).fit(DATA)
    seen = DATA["value"].notnull().values
    assert_allclose(fit.predict(DATA).mean.values[seen], values_of(DATA)[seen])


def test_a_trend_without_held_out_predictions_is_refused():
    model = engine.make_model("metric", covariance=FIELD, trend_model=Copy(own_site_only=True))
    with pytest.raises(engine.FitError, match="cannot predict all of them"):
        model.fit(DATA.isel(time=[0]))
