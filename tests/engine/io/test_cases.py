"""Files in the layouts of agencies and laboratories. Those in ``cases`` hold invented values."""

import json
from pathlib import Path

import pytest

import engine

FOLDER = Path(__file__).with_name("cases")


def cases_in(folder):
    return json.loads((folder / "cases.json").read_text(encoding="utf-8"))


def assert_reads_as_expected(case):
    data = engine.load(*case["files"], **case["options"])
    summary, expected = engine.summarise(data), dict(case["expected"])
    for words in expected.pop("message_contains", ()):
        assert words in " ".join(summary["warnings"])
    assert summary["variable"] in expected.pop("variable_in", [summary["variable"]])
    if centre := expected.pop("centre", None):
        assert [data["lon"].mean(), data["lat"].mean()] == pytest.approx(centre, abs=0.07)
    assert {key: summary[key] for key in expected} == pytest.approx(expected, abs=1e-4)
    account = summary["account"]
    assert account["kept"] == summary["n_obs"]
    rest = [*account["merged"].values(), *account["left_out"].values()]
    assert account["read"] == account["kept"] + sum(rest)


@pytest.mark.parametrize("case", cases_in(FOLDER), ids=lambda case: case["name"])
def test_an_invented_file(case, monkeypatch):
    monkeypatch.chdir(FOLDER)
    assert_reads_as_expected(case)


@pytest.mark.slow
def test_extracts_of_public_files(shared, monkeypatch):
    monkeypatch.chdir(folder := shared / "cases" / "files")
    extracts = [case for case in cases_in(folder) if case["name"].endswith("-real")]
    assert len(extracts) > 5
    for case in extracts:
        assert_reads_as_expected(case)
