"""Models from their settings and from TOML files."""

import json

import pytest

import engine
from tests.samples import PAPER


@pytest.mark.parametrize("preset", engine.MODELS)
def test_settings_survive_json(preset):
    given_covariance = {"covariance": PAPER[preset]} if preset in PAPER else {}
    model = engine.make_model(preset, name="mine", **given_covariance)
    assert engine.make_model(**json.loads(json.dumps(model.to_settings()))) == model


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('preset = "idw"\npower = -1', "'power' cannot be -1"),
        ('preset = "idw"\npwer = 1', "no setting 'pwer'"),
        ('preset = "kriggin"', "no model 'kriggin'"),
        ("power = 1", "names no model"),
        ("preset = ", "not a valid TOML"),
    ],
)
def test_a_bad_model_file_names_the_fault(tmp_path, text, words):
    (tmp_path / "model.toml").write_text(text)
    with pytest.raises(engine.InputError, match=words):
        engine.read_model(tmp_path / "model.toml")
