"""`analyse` as a whole."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr

import engine
from engine.analysis.findings import Findings
from engine.analysis.request import QUESTIONS
from tests.engine.analysis.samples import network

DATA = network(sites=14, days=6, lapse=10)


@pytest.fixture(scope="module")
def analysis():
    """The whole search, on three folds and in this process. The command's tests use others."""
    with ThreadPoolExecutor(1) as pool, pytest.MonkeyPatch.context() as patch:
        patch.setitem(QUESTIONS, "place", QUESTIONS["place"].replace(folds=3))
        return engine.analyse(DATA, limit=25, executor=pool)


@pytest.mark.slow
def test_the_map_is_by_the_model_that_was_validated_and_recommended(analysis):
    assert list(analysis.validation.models) == ["mean", "idw", "spatial-kriging", "auto"]
    assert analysis.model == analysis.validation.compare().recommended == "auto"
    assert analysis.map.sizes["site"] >= 5_000
    some = analysis.map.isel(site=slice(0, None, 200))
    places = some.reset_coords()[["lon", "lat"]].to_dataframe()
    plain = analysis.validation.models["auto"].fit(DATA).predict(engine.make_targets(DATA, places))
    np.testing.assert_allclose(some["mean"], plain.mean.mean("time"), rtol=1e-6)
    np.testing.assert_allclose(some["times_above"], (1 - plain.cdf(25)).sum("time"), atol=1e-5)


@pytest.mark.slow
def test_the_headline_names_the_highest_town(analysis):
    town = analysis.towns.iloc[0]
    assert town["times_above"] == analysis.towns["times_above"].max()
    assert (
        f"{town['name']} was most often above 25 µg/m³: about {town['times_above']:.0f} days"
        in analysis.headline
    )


@pytest.mark.slow
def test_a_saved_analysis_says_the_same(analysis, tmp_path):
    engine.save_study(analysis.study, tmp_path / "study.nc")
    again = engine.open_study(tmp_path / "study.nc")
    assert again.surface.identical(analysis.map)
    assert Findings(again).headline == analysis.headline


@pytest.mark.slow
def test_times_above_follows_the_released_columns_and_bands(analysis, tmp_path):
    for name in ("map.csv", "map.tif", "map.nc"):
        analysis.write(tmp_path / name)
    table = pd.read_csv(tmp_path / "map.csv")
    names = ["mean", "standard_error", "exceedance", "extrapolated", "times_above"]
    assert list(table)[-5:] == names
    np.testing.assert_allclose(table["times_above"], analysis.map["times_above"])
    with rasterio.open(tmp_path / "map.tif") as tif, xr.open_dataset(tmp_path / "map.nc") as nc:
        assert [label.split()[0] for label in tif.descriptions] == names
        assert (
            np.nanmax(tif.read(5))
            == nc["times_above"].max()
            == pytest.approx(table["times_above"].max())
        )


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"question": "why"}, "There is no question 'why'"),
        ({"region": "Germny"}, "Similar names"),
        ({"question": "gaps", "region": "Germany"}, "only with the question 'place'"),
        ({"question": "forecast", "end": "2021-03-05"}, "end"),
        ({"start": "soon"}, "is not a date"),
        ({"limit": np.nan}, "finite"),
    ],
)
def test_a_bad_request_is_refused_before_the_run(settings, words):
    with pytest.raises(engine.InputError, match=words):
        engine.analyse(DATA, on_scores=pytest.fail, **settings)
