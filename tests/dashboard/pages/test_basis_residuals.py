"""The controls for residuals that are correlated in time, and where their settings travel."""

import json

import pytest
from typer.testing import CliRunner

import engine
from dashboard.cli import app
from dashboard.pages.basis.fields import BasisFieldsPage
from dashboard.state.files import Files
from dashboard.state.store import Store
from tests.dashboard.pages.test_choosing import widget
from tests.samples import simulate

PHI = "residual.autocorrelation"


def test_the_editor_turns_autoregression_on_fixes_it_and_turns_it_off():
    store = Store(Files("field", data=simulate()))
    store.focus = store.add(engine.make_model("basis", functions=0, fixed={"const.range": 20}))
    page = BasisFieldsPage(store)
    box, entry = (widget(page.view, label) for label in ("Correlated in time", "Autocorrelation"))

    def settings():
        model = store.candidates[store.focused]
        return model.residual.autoregressive, model.fixed

    box.value = True
    assert settings() == (True, {"const.range": 20})
    for typed in ("0.4", "1.5"):
        entry.value = typed
        assert settings() == (True, {"const.range": 20, PHI: 0.4})
    entry.value = ""
    assert settings() == (True, {"const.range": 20})
    entry.value = "0.6"
    box.value = False
    assert (settings(), entry.value) == ((False, {"const.range": 20}), "")
    page.close()


@pytest.mark.slow
def test_a_model_file_reaches_the_command_line_and_a_study(tmp_path):
    data, file = simulate(), tmp_path / "model.toml"
    file.write_text(
        f'preset = "basis"\nfunctions = 0\nstarts = 1\nextrapolation = "hold"\n'
        f'residual.autoregressive = true\nfixed = {{ "{PHI}" = 0.35 }}\n'
    )
    model = engine.make_model(
        "basis",
        functions=0,
        starts=1,
        extrapolation="hold",
        residual={"autoregressive": True},
        fixed={PHI: 0.35},
    )
    engine.save_study(engine.Study(data, models={"basis": model}), tmp_path / "study.nc")
    assert engine.open_study(tmp_path / "study.nc").models["basis"] == model
    arguments = ["fit", "irish-wind", "--model", str(file), "--json"]
    printed = json.loads(CliRunner().invoke(app, arguments, catch_exceptions=False).stdout)
    assert printed["parameters"][PHI] == pytest.approx(0.35)
