"""Inverse distance weighting and kernel smoothing, against their formulas."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import engine
from engine.data.dataset import with_values
from engine.folds.scheme import Scheme
from engine.folds.tuning import inner_folds
from tests.engine.trend.samples import DATA
from tests.samples import separations, simulate

WEIGHTS = {
    "gaussian": lambda r: np.exp(-(r**2)),
    "tricube": lambda r: np.maximum(1 - r**3, 0) ** 3,
    "bisquare": lambda r: np.maximum(1 - r**2, 0) ** 2,
    "epanechnikov": lambda r: np.maximum(1 - r**2, 0),
}


@pytest.mark.parametrize("neighbours", ["all", 7])
@pytest.mark.parametrize("kind", ["idw", *WEIGHTS])
def test_kernels_follow_their_formulas(kind, neighbours):
    data = simulate(sites=9, times=10, irregular=True)
    own = {"preset": "kernel", "kernel": kind, "bandwidth": 150}
    own = {"preset": "idw", "power": 3, "offset": 5} if kind == "idw" else own
    fit = engine.make_model(**own, anisotropy=20, neighbours=neighbours).fit(data)
    table = data.to_dataframe().reset_index().assign(step=lambda t: t["time"])
    known = table.dropna(subset="value")
    h, u = separations(table, known)
    d = np.hypot(h, 20 * u / data.attrs["step_count"])
    weights = (d + 5) ** -3 if kind == "idw" else WEIGHTS[kind](d / 150)
    if neighbours != "all":
        weights *= d <= np.sort(d)[:, [neighbours - 1]]
    found = (
        fit.predict(data).mean.to_series().loc[list(zip(table["time"], table["site"], strict=True))]
    )
    assert_allclose(found, weights @ known["value"] / weights.sum(axis=1))


@pytest.mark.parametrize("scheme", ["site", "gaps", "forecast", "loo"])
@pytest.mark.parametrize("preset", ["idw", "kernel"])
def test_the_tuning_curve_is_a_cross_validation(preset, scheme):
    data = simulate(sites=8, times=14, irregular=True)
    model = engine.make_model(preset, neighbours=6, scheme=scheme)
    fit, values = model.fit(data), data["value"].values
    assert fit.objective == fit.curve["mse"].min()
    for anisotropy, smoothing, mse in fit.curve.to_numpy()[[0, fit.curve["mse"].argmin(), -1]]:
        fixed = model.replace(anisotropy=anisotropy, **{model.smoothing: smoothing})
        if scheme == "loo":
            predictions = [fixed.fit(data).predict_left_out(data)]
        else:
            predictions = [
                fixed.fit(with_values(data, np.where(f.seen(data), values, np.nan))).predict(
                    data, f.held_out(data)
                )
                for f in inner_folds(data, Scheme(name=scheme))
            ]
        assert mse == pytest.approx(
            np.nanmean([(p.mean.values - values) ** 2 for p in predictions])
        )


@settings(max_examples=15)
@given(st.sampled_from(["gaussian", "tricube"]), st.floats(1e-3, 1e5), st.floats(1e-2, 1e4))
def test_a_weighted_mean_stays_within_the_values(kernel, bandwidth, anisotropy):
    model = engine.make_model("kernel", kernel=kernel, bandwidth=bandwidth, anisotropy=anisotropy)
    mean, values = model.fit(DATA).predict(DATA).mean.values, DATA["value"]
    assert np.all((mean > float(values.min()) - 1e-9) & (mean < float(values.max()) + 1e-9))
