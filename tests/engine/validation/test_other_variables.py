"""Whether a held-out site's other variables are hidden too. Garbage shows what a fold sees."""

import numpy as np
import pytest

import engine
from tests.coregionalised import as_dataset, draw, true_model

SITES, VALUES = draw(14, 12, 0)
VALUES[0, :, 6:] = VALUES[0, 3] = np.nan
# An instrument with an id of its own, on the mast of the first site.
SITES.iloc[6] = SITES.iloc[0] + 0.001
ESTIMATED = engine.make_model("cokriging", secondary=["coarse"])


def is_seen(cells, scheme, model=None, refit=True, **settings):
    """Whether garbage in some secondary cells changes the first fold's predictions."""
    garbage = VALUES.copy()
    garbage[1][cells] += 1_000
    means = []
    for values in (VALUES, garbage):
        data = as_dataset(SITES, *values)
        folds = engine.make_folds(data, scheme, **settings)[:1]
        result = engine.cross_validate(data, model or true_model(12), folds, refit=refit)
        means.append(result.predictions["mean"])
    assert np.isfinite(means).all()
    return not means[0].equals(means[1])


def held_out_cells(scheme):
    data = as_dataset(SITES, *VALUES)
    row, column = np.nonzero(engine.make_folds(data, scheme)[0].held_out(data))
    return row + (row >= 3), column


@pytest.mark.parametrize("site", [0, 6])
def test_a_place_with_no_monitor_has_no_other_variable_either(site):
    assert not is_seen(np.s_[:, site], "site", ESTIMATED)
    assert not is_seen(np.s_[:, site], "site", refit=False)
    assert is_seen(np.s_[:, site], "site", other_variables="kept")


def test_the_other_network_stays_except_in_the_buffer():
    distance = np.hypot(*(SITES - SITES.iloc[0]).values.T)
    nearest = 7 + distance[7:].argmin()
    assert is_seen(np.s_[:, nearest], "site")
    assert not is_seen(np.s_[:, nearest], "site", buffer=distance[nearest] + 0.01)


@pytest.mark.parametrize("scheme", ["gaps", "times", "random"])
def test_in_a_gap_they_are_kept_unless_hidden(scheme):
    assert is_seen(held_out_cells(scheme), scheme)
    assert not is_seen(held_out_cells(scheme), scheme, ESTIMATED, other_variables="hidden")


def test_a_hidden_time_is_hidden_in_the_other_network_too():
    assert not is_seen(np.unique(held_out_cells("times")[0]), "times", other_variables="hidden")


@pytest.mark.parametrize("refit", [True, False])
def test_a_forecast_sees_no_secondary_value_after_its_origin(refit):
    origin = engine.make_folds(as_dataset(SITES, *VALUES), "forecast")[0].origin + 1
    assert not is_seen(np.s_[origin + 1 :], "forecast", ESTIMATED, refit)
    assert is_seen(np.s_[origin, 7:], "forecast", ESTIMATED, refit)


@pytest.mark.parametrize("scheme", ["site-folds", "gaps"])
def test_covariates_are_not_affected(scheme):
    data = as_dataset(SITES, *VALUES)
    model = engine.make_model("regression", covariates=["coarse"])
    means = [
        engine.cross_validate(data, model, engine.make_folds(data, scheme, other_variables=rule))
        for rule in (None, "hidden", "kept")
    ]
    assert all(run.predictions["mean"].equals(means[0].predictions["mean"]) for run in means)
    assert "For regression" not in str(means[0].verdict())


@pytest.mark.parametrize(
    ("scheme", "rule", "words"),
    [
        ("site", None, "'coarse' was hidden too at each held-out site"),
        ("site", "kept", "too good for a place with no monitor"),
        ("gaps", None, "'coarse' was kept where a value was held out"),
        ("gaps", "hidden", "hidden too wherever a value was held out"),
        ("random", None, "hidden too at sites that were held out whole"),
    ],
)
def test_the_verdict_says_which_and_the_study_remembers(scheme, rule, words, tmp_path):
    data, scheme = as_dataset(SITES, *VALUES), engine.Scheme(name=scheme, other_variables=rule)
    result = engine.cross_validate(data, true_model(12), engine.make_folds(data, scheme)[:2])
    study = engine.Study(data, models=result.models, validation=result)
    engine.save_study(study, tmp_path / "study.nc")
    opened = engine.open_study(tmp_path / "study.nc")
    assert opened.data.identical(data)
    assert opened.validation.models == result.models
    assert words in opened.validation.verdict()
    assert "measured at the same sites" not in str(result.verdict())
