"""The script of a study reproduces its validation."""

import ast
import io
import runpy
import zipfile
from dataclasses import replace

import engine
from dashboard.pages.study import code_archive
from dashboard.state import opening
from dashboard.state.files import Files
from dashboard.state.run import ValidationPlan
from dashboard.state.store import Store
from engine.io.sources import Source
from engine.study.files import study_bytes
from tests.dashboard.state.test_store import finish
from tests.engine.io.files import network
from tests.samples import FIELD, simulate

HOSTILE = "'''\"\"\"\n\\'); raise SystemExit #\u202e é"


def assert_reproduced(store, folder, monkeypatch, capsys):
    finish(store)
    reopened = engine.open_study(study_bytes(store.study()))
    assert engine.as_code(reopened) == engine.as_code(store.study())
    zipfile.ZipFile(io.BytesIO(code_archive(reopened))).extractall(folder)
    monkeypatch.chdir(folder)
    result, shown = runpy.run_path("analysis.py")["result"], store.run.validation
    assert result.setup.data.identical(store.data)
    assert result.models == shown.models
    assert result.scores.drop(columns="seconds").equals(shown.scores.drop(columns="seconds"))
    assert shown.verdict(store.score) in capsys.readouterr().out


def upload(table, folder, name):
    table.to_csv(folder / name, index=False)
    return [Source(name, (folder / name).read_bytes())]


def test_options_edits_and_scheme(tmp_path, monkeypatch, capsys):
    store, table = Store(Files("Start", data=simulate())), network(sites=8, times=28)
    opening.open_upload(store, upload(table, tmp_path, "it's é.csv"))
    opening.reread(store, units=HOSTILE, missing=(str(table.iloc[9, -1]),))
    edits = [
        engine.Subset(start=str(store.data["time"].values[2])[:10]),
        engine.Exclude(sites=("008",)),
        engine.Aggregate(step="2 days", statistic="max"),
    ]
    opening.set_edits(store, edits)
    store.add(engine.make_model("idw", name=HOSTILE, power=3))
    store.add(engine.make_model("metric", covariance=FIELD, neighbours=8))
    store.add(engine.make_model("regression", name="../x"))
    store.plan = ValidationPlan(scheme=engine.Scheme(name="gaps", folds=3, seed=5), refit=False)
    store.score = "mae"
    assert (store.edits, store.data["value"].units) == (tuple(edits), HOSTILE)
    assert_reproduced(store, tmp_path, monkeypatch, capsys)


def test_a_hold_out_file_of_one_site(tmp_path, monkeypatch, capsys):
    store, table = Store(Files("Start", data=simulate())), network(sites=6)
    is_held = table["lon"] == table["lon"].iloc[0]
    opening.open_upload(store, upload(table[~is_held], tmp_path, "a.csv"))
    opening.open_upload(store, [Source("study.nc", study_bytes(store.study()))])
    opening.open_holdout(store, upload(table[is_held], tmp_path, "b.csv"))
    store.add(engine.make_model("nearest"))
    store.plan = ValidationPlan(scheme=engine.Scheme(name="holdout"))
    assert_reproduced(store, tmp_path, monkeypatch, capsys)


def test_data_without_files_come_from_the_study(tmp_path, monkeypatch, capsys):
    store = Store(Files("Simulated", data=simulate(sites=5)))
    opening.set_edits(store, [engine.Subset(end=12.0)])
    store.add(engine.make_model("mean"))
    assert_reproduced(store, tmp_path, monkeypatch, capsys)


def test_text_changes_nothing_but_literals():
    def shape(words):
        origin = {"files": [words], "sites": words, "options": {"columns": {words: "site"}}}
        study = engine.Study(
            simulate(),
            source=words,
            models={words: engine.make_model("mean")},
            edits=(engine.Subset(attribute=words, levels=(words,)),),
            scheme=engine.Scheme(name="own", groups=words),
        )
        files = engine.as_code(replace(study, origin=study.origin.replace(**origin)))
        nodes = list(ast.walk(ast.parse(files["analysis.py"])))
        assert sum(getattr(node, "value", None) == words for node in nodes) == 6
        return list(files), [type(node) for node in nodes]

    assert shape(HOSTILE) == shape("plain")


def test_every_preset_has_a_model_file(tmp_path):
    models = {preset: kind(name=preset) for preset, kind in engine.MODELS.items()}
    for name, code in engine.as_code(engine.Study(simulate(), models=models)).items():
        (tmp_path / name).write_text(code, encoding="utf-8")
    found = map(engine.read_model, tmp_path.glob("*.toml"))
    assert {model.name: model for model in found} == models
