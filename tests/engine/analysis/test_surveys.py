"""The path from a survey to its map and its files."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr

import engine
from engine.analysis.findings import Findings
from engine.analysis.standards import default_standard
from engine.data.dataset import with_values
from engine.folds.making import default_scheme
from tests.samples import TIME_WORDS, survey

DATA, DATED = survey(40), survey(40, date="2020-06-01")
KRIGING = engine.make_model("spatial-kriging")


def test_summaries_show_no_time_that_the_data_lack():
    timeless, dated = engine.summarise(DATA), engine.summarise(DATED)
    assert [timeless[key] for key in ("start", "end", "step")] == [None] * 3
    assert [dated[key] for key in ("start", "end", "step")] == ["2020-06-01", "2020-06-01", None]
    assert "start" not in engine.summarise_sites(DATA)
    assert list(engine.extreme_values(DATA)) == ["site", "value"]
    assert list(engine.variogram_cloud(DATA)) == ["site", "other_site", "distance_km", "gamma"]


@pytest.mark.parametrize(
    "attempt",
    [
        lambda data: engine.make_folds(data, "gaps"),
        lambda data: engine.make_folds(data, "times"),
        lambda data: engine.make_folds(data, "forecast"),
        lambda data: engine.analyse(data, "gaps"),
        lambda data: engine.analyse(data, "forecast"),
        lambda data: engine.analyse(data, start="2021"),
        lambda data: engine.fill_gaps(KRIGING.fit(data), data),
        engine.autocorrelation,
        engine.anomalies,
        engine.cycle,
    ],
)
@pytest.mark.parametrize("data", [DATA, DATED], ids=["timeless", "dated"])
def test_what_needs_time_refuses(attempt, data):
    with pytest.raises(engine.InputError, match="survey"):
        attempt(data)


def test_a_large_survey_is_validated_in_groups():
    assert [default_scheme(survey(n)).name for n in (200, 201)] == ["site", "site-folds"]


def test_a_wild_value_is_left_out_with_its_site():
    values = DATA["value"].values.copy()
    values[0, 3] = 99_999
    data = with_values(DATA, values)
    (check,) = (check for check in engine.check_data(data) if check.kind == "wild_values")
    assert "99,999 mg/kg at S003. " in check.message
    assert not TIME_WORDS.search(check.message + check.caveat)
    assert set(DATA["site"].values) - set(check.remedies[0].edit.apply(data)["site"].values) == {
        "S003"
    }


def test_one_date_does_not_make_a_daily_limit_the_default():
    data = with_values(DATED, DATED["value"].values, long_name="NO2", units="µg/m³")
    assert {standard.limit for standard in engine.standards_for(data)} == {200, 40, 25, 10}
    assert default_standard(data) is None


@pytest.mark.parametrize("scheme", ["site-folds", "loo", "random"])
def test_every_scheme_tests_new_places_and_tells_of_other_columns(scheme):
    helped = KRIGING.replace(name="helped", covariates=["cadmium"])
    result = engine.cross_validate(DATA, [helped, "mean"], scheme)
    assert result.setup.question == "place"
    assert "helped uses 'cadmium', measured at the same sites. Unless a map" in result.verdict()
    assert not TIME_WORDS.search(result.verdict())
    assert not {"time", "horizon"} & set(result.predictions)


def test_a_holdout_file_is_predicted_from_the_rest(tmp_path):
    table = DATA.isel(time=0, drop=True).to_dataframe().rename(columns={"value": "zinc"})
    table[:30].to_csv(tmp_path / "a.csv")
    table[30:].to_csv(tmp_path / "b.csv")
    data = engine.load(tmp_path / "a.csv", variable="zinc")
    both = engine.add_holdout(data, engine.load_holdout(data, tmp_path / "b.csv", variable="zinc"))
    predicted = engine.cross_validate(both, KRIGING, "holdout").predictions["mean"]
    expected = KRIGING.fit(DATA.isel(site=slice(30))).predict(DATA.isel(site=slice(30, None)))
    np.testing.assert_allclose(predicted, expected.mean.values[0], rtol=1e-5)


@pytest.mark.parametrize("average", [False, True])
def test_files_hold_the_predictions_and_no_time(tmp_path, average):
    fit, grid = KRIGING.fit(DATA), engine.make_grid(DATA, 0.5)
    expected = engine.predict(fit, DATA, grid, limit=150, average=True)
    names = ["mean", "standard_error", "exceedance", "extrapolated"]
    assert list(expected) == names
    for ending in ("csv", "nc", "tif"):
        engine.write_predictions(
            fit, DATA, grid, tmp_path / f"m.{ending}", limit=150, average=average
        )
    table = pd.read_csv(tmp_path / "m.csv")
    assert list(table) == ["site", "x", "y", *names]
    np.testing.assert_allclose(table["exceedance"], expected["exceedance"])
    cube = xr.load_dataset(tmp_path / "m.nc")
    assert set(cube.variables) == {"x", "y", *names}
    at_cells = cube["mean"].sel(x=expected["x"], y=expected["y"], method="nearest")
    np.testing.assert_allclose(at_cells, expected["mean"], rtol=1e-6)
    with rasterio.open(tmp_path / "m.tif") as raster:
        assert list(raster.descriptions) == names


def test_files_of_places_keep_a_date_but_have_no_period(tmp_path):
    for data, dimensions in ((DATA, ("site",)), (DATED, ("time", "site"))):
        places = engine.make_targets(data, pd.DataFrame({"x": [1.0, 2.0], "y": [1.0, 2.0]}))
        engine.write_predictions(KRIGING.fit(data), data, places, tmp_path / "p.nc", average=True)
        written = xr.load_dataset(tmp_path / "p.nc")
        assert written["mean"].dims == dimensions
        assert "time_bounds" not in written
    assert written["time"].values == np.datetime64("2020-06-01")


@pytest.mark.slow
def test_an_analysis_maps_a_survey_and_reopens(tmp_path):
    with ThreadPoolExecutor(1) as pool:
        analysis = engine.analyse(DATA, limit=150, executor=pool)
    values = DATA["value"].to_series().droplevel("time")
    assert analysis.headline == (
        f"Zinc averaged {analysis.map['mean'].mean():.3g} mg/kg over the mapped area. The highest "
        f"value measured was {values.max():.3g} mg/kg, at site {values.idxmax()}"
    )
    (check,) = (check for check in analysis.checks if check.kind == "covariates")
    assert check.message.startswith("The search did not use 'cadmium', known only at the sites.")
    engine.save_study(analysis.study, tmp_path / "study.nc")
    findings = Findings(engine.open_study(tmp_path / "study.nc"))
    assert findings.headline == analysis.headline
    assert findings.share_above_limit == pytest.approx(analysis.map["exceedance"].mean())
