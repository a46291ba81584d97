import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

import engine
from engine.data.dataset import values_of, with_values
from engine.data.points import ReferenceFrame
from tests.samples import simulate

SEEDS = st.integers(0, 99)
DATA = simulate()
SETS = st.sampled_from(
    [DATA, simulate(irregular=True), simulate(gaps=0.8), simulate(gaps=0.7, irregular=True)]
)


def observed(data):
    return ~np.isnan(values_of(data))


def masks(data, *scheme, **settings):
    return np.array([f.held_out(data) for f in engine.make_folds(data, *scheme, **settings)])


def part(data, cells):
    kept = with_values(data, np.where(cells, values_of(data), np.nan))
    return kept.isel(time=cells.any(axis=1), site=cells.any(axis=0))


@pytest.mark.parametrize("scheme", ["site", "site-folds", "blocks", "times", "random", "loo"])
@given(SETS, SEEDS)
def test_every_value_is_held_out_once_and_the_seed_fixes_how(scheme, data, seed):
    held = masks(data, scheme, seed=seed)
    assert (held.sum(axis=0) == observed(data)).all()
    assert held.any(axis=(1, 2)).all()
    assert np.array_equal(held, masks(data, scheme, seed=seed))


@pytest.mark.parametrize("scheme", ["site-folds", "blocks", "gaps", "times", "random"])
def test_another_seed_gives_other_folds(scheme):
    assert not np.array_equal(*(masks(DATA, scheme, folds=4, seed=seed) for seed in (0, 1)))


@pytest.mark.parametrize("scheme", ["site", "blocks", "gaps", "times", "random", "forecast"])
@pytest.mark.parametrize("data", [DATA, simulate(gaps=0.7, irregular=True)])
def test_training_data_hold_just_the_values_seen(scheme, data):
    for fold in engine.make_folds(data, scheme):
        seen, kept = fold.seen(data), values_of(fold.training(data))
        assert not (seen & fold.held_out(data)).any()
        assert np.array_equal(kept[~np.isnan(kept)], values_of(data)[seen])


@given(SEEDS, st.floats(1, 60), st.sampled_from(["site", "site-folds", "blocks"]))
def test_a_buffer_hides_the_close_sites_and_no_others(seed, buffer, scheme):
    xy = np.column_stack([DATA["x"], DATA["y"]])
    for fold in engine.make_folds(DATA, scheme, seed=seed, buffer=buffer):
        far = cdist(xy, xy[fold.sites]).min(axis=1) > buffer
        assert np.array_equal(fold.seen(DATA).any(axis=0), far)


@given(SEEDS)
def test_each_site_lies_closest_to_the_centre_of_its_block(seed):
    xy = np.column_stack([DATA["x"], DATA["y"]])
    folds = engine.make_folds(DATA, "blocks", folds=3, seed=seed)
    closest = cdist(xy, [xy[fold.sites].mean(axis=0) for fold in folds]).argmin(axis=1)
    assert all((closest[fold.sites] == at).all() for at, fold in enumerate(folds))


@given(SEEDS, st.integers(1, 5), st.integers(2, 4))
def test_gaps_are_runs_of_the_length_asked_for(seed, length, count):
    data = simulate(sites=4, gaps=0)
    held = masks(data, "gaps", gap_length=length, folds=count, seed=seed)
    assert (held.sum(axis=0) == 1).all()
    for record in held.argmax(axis=0).T:
        assert set(np.diff(np.flatnonzero(np.diff(record)))) == {length}


@given(SETS, SEEDS)
def test_a_gap_leaves_its_site_some_values(data, seed):
    held = masks(data, "gaps", seed=seed)
    assert (held.sum(axis=0) <= observed(data)).all()
    assert ((observed(data) & ~held).any(axis=1) | ~held.any(axis=1)).all()


@given(SETS, SEEDS)
def test_times_are_hidden_whole(data, seed):
    assert masks(data, "times", seed=seed).any(axis=2).sum(axis=0).max() == 1


@given(SETS, st.integers(1, 2))
def test_forecasts_lie_within_the_horizon_after_their_origin(data, horizon):
    steps, folds = (
        ReferenceFrame.of(data).steps(data),
        engine.make_folds(data, "forecast", horizon=horizon),
    )
    assert sum(fold.held_out(data) for fold in folds).max() == 1
    for fold in folds:
        ahead = steps[fold.held_out(data).any(axis=1)] - steps[fold.origin]
        assert 0 < ahead.min() <= ahead.max() <= horizon
        assert fold.training(data)["time"].max() == data["time"][fold.origin]
        assert fold.seen(data)[:, fold.sites].any(axis=0).all()


def test_origins_span_the_second_half():
    folds = engine.make_folds(DATA, "forecast", horizon=2)
    assert [fold.origin for fold in folds] == [9, 11, 13, 15, 17]


@pytest.mark.parametrize("dims", [("site",), ("time",), ("time", "site")])
def test_own_folds_follow_the_column(dims):
    shape = [DATA.sizes[dim] for dim in dims]
    data = DATA.assign(group=(dims, np.arange(np.prod(shape)).reshape(shape) * 7.0 // 3 % 3))
    group = data["group"].broadcast_like(data["value"]).transpose("time", "site").values
    expected = [observed(data) & (group == entry) for entry in range(3)]
    assert np.array_equal(masks(data, groups="group"), expected)
    plan = engine.plan_validation(
        data,
        ["mean", "site-regression", "spatial-kriging"],
        engine.make_folds(data, groups="group"),
    )
    excluded = {("site",): ["site-regression"], ("time",): ["spatial-kriging"]}
    assert list(plan.excluded) == excluded.get(dims, [])


@pytest.mark.parametrize("where", [np.s_[:, :3], np.s_[15:], np.s_[4:9, 2:5]])
def test_a_hold_out_file_becomes_the_one_fold(where):
    cells = np.zeros(values_of(DATA).shape, bool)
    cells[where] = True
    data = engine.add_holdout(part(DATA, ~cells), part(DATA, cells))
    assert np.array_equal(masks(data, "holdout"), [cells & observed(DATA)])
    for name in ("value", "x", "y", "height"):
        np.testing.assert_array_equal(data[name], DATA[name])


def test_a_hold_out_file_must_not_repeat_values_or_move_sites():
    with pytest.raises(engine.InputError, match="repeats"):
        engine.add_holdout(DATA, DATA.isel(time=slice(3)))
    late = DATA.isel(time=slice(15, None))
    with pytest.raises(engine.InputError, match="lies elsewhere"):
        engine.add_holdout(DATA.isel(time=slice(15)), late.assign_coords(x=late["x"] + 5))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"scheme": "sight"}, "no scheme 'sight'"),
        ({"scheme": "site-folds", "folds": 99}, "from 2 to 12"),
        ({"folds": 3}, "one fold per site"),
        ({"scheme": "gaps", "horizon": 3}, "no use for the setting 'horizon'"),
        ({"scheme": "gaps", "gap_length": 11}, "too short for gaps"),
        ({"scheme": "forecast", "horizon": 11}, "room for 0 forecasts"),
        ({"buffer": 999}, "no site to learn from"),
        ({"scheme": "holdout"}, "needs a hold-out file"),
        ({"groups": "colour"}, "no 'colour' to group by"),
    ],
)
def test_bad_schemes_are_explained(arguments, words):
    with pytest.raises(engine.InputError, match=words):
        engine.make_folds(DATA, **arguments)
