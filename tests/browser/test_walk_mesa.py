"""The paper's cross-validation, and long-term averages at new addresses."""

import pandas as pd
import pytest

from tests.engine.models.basis.mesa import LAND_USE

pytestmark = pytest.mark.browser
START = "Files"


def test_the_mesa_analysis_by_point_and_click(tab, shared, tmp_path):
    tab.look(1920, 1080)
    tab.go("Data")
    tab.upload(*(shared / "data/mesa_nox").iterdir())
    tab.sees("There are several variables")
    tab.choose("Variable", "log_nox")
    tab.sees("4,577")
    folds = shared / "reference/mesa_nox/cv_folds.csv"
    tab.page.locator("input[type=file]").last.set_input_files(folds)
    tab.sees("fold, caline")

    tab.go("Candidates")
    tab.page.locator(".add-basis").get_by_role("button").click()
    tab.link("Editor views", "Functions").click()
    curve = tab.until(lambda: tab.plot("MSE", "Array.from(data(1).y)"))
    assert curve == pytest.approx([0.3759, 0.0698, 0.0533, 0.0523, 0.0499], rel=0.02)
    tab.tick("Hold them fixed")
    tab.go("Sites")
    tab.choose("Site", "60370113")
    tab.until(lambda: tab.legend("ACF") == ["60370113"])

    tab.go("Fields")
    sections = tab.page.locator(".field")
    for at, covariates in enumerate([LAND_USE, ["km.to.coast"], ["km.to.coast"]]):
        tab.pick(sections.nth(at), "Site covariates", *covariates)
        sections.nth(at).get_by_role("checkbox").click()
    tab.pick(sections.nth(3), "Nugget varies with", "type")
    tab.pick(sections.nth(4), "Space-time covariates", "caline")

    tab.go("Estimates")
    tab.until(lambda: len(tab.rows("estimates")) == 19)
    tab.choose("What should the model predict", "Something else")
    tab.sees("Random values")
    tab.choose("Leave out", "Own folds")
    tab.choose("Folds are given by", "fold")
    tab.tick("Undo the logarithm")
    tab.press("Validate")
    tab.sees("Finished 10 folds")
    logs, ppb = (float(row[1]) for row in tab.rows("held-out"))
    assert (logs, ppb) == (pytest.approx(0.316, abs=0.003), pytest.approx(16.25, abs=0.15))
    tab.until(lambda: tab.plot("Spread over folds", "data(1).x.length") == 190)
    tab.press("Score the stages")
    stages = [float(row[1]) for row in tab.until(lambda: tab.rows("stages"))]
    assert stages == pytest.approx([25.1, 20.4, 16.3], rel=0.02)
    tab.check_finish()

    tab.go("Predictions")
    site, average, *_ = tab.until(lambda: tab.rows("averages"))[0]
    assert (site, float(average)) == ("60370002", pytest.approx(43.33, abs=0.05))
    tab.until(lambda: tab.plot("Prediction at one site", "data(1).ys[3]?.length") == 280)

    tab.go("MCMC")
    tab.press("Sample")
    tab.sees("Ended: 2,500 draws each")
    assert len(tab.shown_rows("posterior")) == 19

    # Three addresses beside monitors, with those monitors' surroundings and traffic model.
    sites = pd.read_csv(shared / "data/mesa_nox/sites.csv", dtype={"ID": str}).set_index("ID")[:3]
    names = dict(zip(sites.index, ["Home A", "Home B", "Home C"], strict=True))
    homes = sites.drop(columns=["x", "y"]).assign(lat=sites["lat"] + 0.01).rename(names)
    homes.to_csv(tmp_path / "homes.csv")
    tab.go("Predict")
    tab.page.locator("input[type=file]").last.set_input_files(tmp_path / "homes.csv")
    tab.sees("homes.csv")
    tab.press("Predict")
    tab.sees("'caline'")
    caline = pd.read_csv(shared / "data/mesa_nox/caline_wide.csv", index_col="date")[list(names)]
    long = caline.rename(columns=names).melt(ignore_index=False, var_name="ID", value_name="caline")
    long.join(homes, on="ID").to_csv(tmp_path / "homes in time.csv")
    tab.page.locator("input[type=file]").last.set_input_files(tmp_path / "homes in time.csv")
    tab.sees("homes in time.csv")
    tab.press("Predict")
    rows = tab.until(lambda: tab.rows("places"))
    assert [row[0] for row in rows] == list(names.values())
    own = pd.read_csv(shared / "data/mesa_nox/log_nox_wide.csv")[list(names)].mean()
    for (_, mean, error), monitor in zip(rows, own, strict=True):
        assert 0.02 < float(error) < 0.2
        assert float(mean) == pytest.approx(monitor, abs=0.25)
    tab.check_finish()
