"""With its default settings, every preset predicts real data, and is judged against the mean."""

from functools import cache

import numpy as np
import pytest

import engine

EXAMPLES = ["irish-wind", "midwest-ozone"]
# The largest RMSE that is allowed, as a share of the mean's. Much of the wind's variance is the
# lasting difference between coast and inland, which its few sites cannot reveal at a new place.
MAX_RATIO = {"irish-wind": 0.95, "midwest-ozone": 0.6}
TRENDS = ["regression", "glm", "gam", "site-regression"]
# `auto` has tests of its own, as it fits all the others. So has `glmm`, which needs counts.
OTHERS = [name for name in engine.MODELS if name not in ("mean", "auto", "glmm", *TRENDS)]


@cache
def load(example):
    return engine.load(example).isel(time=slice(60), site=slice(40))


@cache
def validate(example, preset, scheme, folds=None):
    """The first `folds` folds of a scheme, or all of them. No value may go unpredicted."""
    data = load(example)
    result = engine.cross_validate(data, preset, engine.make_folds(data, scheme)[:folds])
    assert result.scores["failed"].item() == 0
    return result


def relative_rmse(example, preset):
    """The RMSE on one fold of sites, as a share of the mean's on the same fold."""
    rmse, baseline = (
        validate(example, name, "site-folds", 1).scores["rmse"].item() for name in (preset, "mean")
    )
    return rmse / baseline


@pytest.mark.parametrize("example", EXAMPLES)
@pytest.mark.parametrize("preset", OTHERS)
def test_presets_need_no_settings(preset, example):
    """Daily weather moves all sites together, so a model that follows it must beat the mean."""
    assert relative_rmse(example, preset) < MAX_RATIO[example]


def test_a_smooth_in_time_follows_the_ozone_episodes():
    assert relative_rmse("midwest-ozone", "gam") < 0.8


@pytest.mark.parametrize("example", EXAMPLES)
@pytest.mark.parametrize("preset", TRENDS)
def test_trends_are_no_worse_than_the_mean(preset, example):
    """A trend ignores nearby values, so it need not gain on the mean, and no margin is demanded.

    Errors at one site are dependent, so chance is measured between sites, over all folds: the MSE
    may exceed the mean's by two standard errors of the paired difference.
    """
    scheme = "gaps" if preset == "site-regression" else "site-folds"
    tables = (validate(example, name, scheme).predictions for name in (preset, "mean"))
    mse, baseline = (((t["mean"] - t["observed"]) ** 2).groupby(t["site"]).mean() for t in tables)
    excess = mse - baseline
    assert excess.mean() < 2 * excess.sem()


@pytest.mark.parametrize("example", EXAMPLES)
def test_the_error_of_the_mean_is_the_spread_of_the_values(example):
    rmse = validate(example, "mean", "site-folds").scores["rmse"].item()
    assert rmse == pytest.approx(np.nanstd(load(example)["value"]), rel=0.1)
