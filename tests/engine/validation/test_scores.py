"""Every score and breakdown against a plain formula."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import engine
from engine.data.dataset import values_of
from engine.trend.splines import Smoother
from engine.validation.groupings import grouping_names
from engine.validation.scores import SCORES
from tests.samples import FIELD, simulate

DATA = simulate(gaps=0.3)
KRIGING = engine.make_model("metric", covariance=FIELD)


@pytest.fixture(scope="module")
def result():
    return engine.cross_validate(DATA, [KRIGING, "nearest"])


def parts(result):
    table = result.compared["metric"]
    return (c.to_numpy() for c in (table["observed"], table["mean"], table["variance"] ** 0.5))


def interval(y, mean, sd, level):
    low, high = norm.interval(level, mean, sd)
    miss = np.where(y < low, low - y, 0) + np.where(y > high, y - high, 0)
    return [
        np.mean(miss == 0),
        np.mean(high - low),
        np.mean(high - low + 2 / (1 - level) * miss),
    ]


def test_every_score(result):
    y, mean, sd = parts(result)
    error, z = mean - y, (y - mean) / sd
    expected = {
        "rmse": np.mean(error**2) ** 0.5,
        "mae": np.mean(abs(error)),
        "bias": np.mean(error),
        "correlation": np.corrcoef(y, mean)[0, 1],
        "r2": 1 - np.mean(error**2) / y.var(),
        "crps": np.mean(sd * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - np.pi**-0.5)),
        "nmse": np.mean(z**2),
        "log_score": -norm.logpdf(y, mean, sd).mean(),
        "fac2": np.mean((mean / y >= 0.5) & (mean / y <= 2)),
        "nmb": error.sum() / y.sum(),
        "nme": abs(error).sum() / y.sum(),
        "agreement": 1 - sum(error**2) / sum((abs(mean - y.mean()) + abs(y - y.mean())) ** 2),
    }
    names = ("coverage95", "width95", "interval_score")
    expected |= zip(names, interval(y, mean, sd, 0.95), strict=True)
    assert result.scores.loc["metric", list(SCORES)].to_dict() == pytest.approx(expected)
    np.testing.assert_allclose(result.compared["metric"]["pit"], norm.cdf(z))
    assert result.scores.loc["nearest", ["crps", "nmse", "log_score", *names]].isna().all()


def test_ratios_are_undefined_for_values_around_zero():
    scores = engine.cross_validate(DATA.assign(value=DATA["value"] - 10), "mean").scores
    assert scores[["fac2", "nmb", "nme"]].isna().all(axis=None)


@pytest.mark.parametrize("level", [0.1, 0.5, 0.99])
def test_intervals_at_any_level(result, level):
    found = result.intervals(level)
    assert found.loc["metric"].tolist() == pytest.approx(interval(*parts(result), level))
    assert found.loc["nearest"].isna().all()


def test_exceedance(result):
    y, mean, sd = parts(result)
    counts = pd.crosstab(y > 10.5, mean > 10.5).to_numpy()
    brier = np.mean((norm.sf(10.5, mean, sd) - (y > 10.5)) ** 2)
    expected = [counts[1, 1], counts[1, 0], counts[0, 1], counts[0, 0], brier]
    assert result.exceedance(10.5).loc["metric"].tolist() == pytest.approx(expected)


def test_scores_by_site_and_long_term_averages(result):
    table = result.compared["metric"]
    for site in DATA["site"].values:
        own, record = table[table["site"] == site], DATA["value"].sel(site=site)
        error = own["mean"] - own["observed"]
        found = result.scores_by("site").loc[("metric", site), ["n", "rmse", "mae", "bias"]]
        expected = [len(own), (error**2).mean() ** 0.5, error.abs().mean(), error.mean()]
        assert found.tolist() == pytest.approx(expected)
        fit = KRIGING.fit(DATA.drop_sel(site=site))
        every_time = fit.predict(DATA.sel(site=[site])).mean.values[:, 0]
        expected = [record.mean().item(), every_time[record.notnull()].mean(), len(own)]
        assert result.long_term_averages().loc["metric", site].tolist() == pytest.approx(expected)


def test_every_grouping_parts_the_values(de_pm10):
    result = engine.cross_validate(de_pm10, "mean", engine.make_folds(de_pm10, "forecast", folds=4))
    table, names = result.compared["mean"], grouping_names(result.setup)
    assert {"site", "time", "season", "horizon", "distance", "altitude"} <= set(names)
    for name in names:
        groups = result.scores_by(name)
        assert groups["n"].sum() == len(table)
        pooled = np.average(groups["rmse"] ** 2, weights=groups["n"]) ** 0.5
        assert pooled == pytest.approx(result.scores["rmse"].item())
    summer = table["time"].dt.month.isin([6, 7, 8]).sum()
    assert result.scores_by("season").loc[("mean", "Jun–Aug"), "n"] == summer
    assert result.scores_by("horizon").loc["mean"].index.tolist() == [1, 2, 3, 4, 5, 6]


@pytest.mark.parametrize("scheme", ["site-folds", "gaps", "forecast"])
def test_references_distances_and_skill(scheme):
    result, values = engine.cross_validate(DATA, "mean", scheme), values_of(DATA)
    table, rows, distances = result.compared["mean"], [], []
    xy = np.column_stack([DATA["x"], DATA["y"]])
    for fold in result.setup.folds:
        seen = fold.seen(DATA)
        covered = seen.sum(axis=0) >= seen.sum(axis=0).max() / 2
        times = np.flatnonzero(seen[:, covered].any(axis=1))
        smoother = Smoother.at(times.astype(float))
        for site, time in np.argwhere(fold.held_out(DATA).T):
            away = np.hypot(*(xy - xy[site]).T)
            others = [other for other in np.argsort(away)[1:] if seen[:, other].any()]
            distances.append(away[others[0]])
            others = [other for other in others if covered[other]]
            now = [values[time, other] for other in others if seen[time, other]] or [np.nan]
            own = np.flatnonzero(seen[:, others[0]])
            curve = smoother.smooth(np.interp(times, own, values[own, others[0]])[:, None])
            trend = curve(np.clip([float(time)], times[0], times[-1])).item()
            past = [np.nan, *values[:time, site][seen[:time, site]]]
            rows.append([np.mean(now), now[0], trend, past[-1]])
    np.testing.assert_allclose(table["distance"], distances)
    np.testing.assert_allclose(result.setup.references, rows)
    for rule, found in zip(np.transpose(rows), result.skill().loc["mean"], strict=True):
        used = table.assign(rule=rule).dropna(subset="rule")
        ours, theirs = (((used[c] - used["observed"]) ** 2).mean() for c in ("mean", "rule"))
        assert found == pytest.approx(1 - ours / theirs, nan_ok=True)
