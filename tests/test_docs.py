import re
import runpy

import pytest

import engine
from tests.conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_samples_run(page, tmp_path, capsys):
    (tmp_path / "sample.py").write_text("".join(blocks(page, "python")), encoding="utf-8")
    runpy.run_path(str(tmp_path / "sample.py"))
    assert capsys.readouterr().out


@pytest.mark.parametrize("text", [block for page in PAGES for block in blocks(page, "toml")])
def test_model_files_fit(text, tmp_path, de_pm10):
    (tmp_path / "model.toml").write_text(text, encoding="utf-8")
    assert engine.read_model(tmp_path / "model.toml").fit(de_pm10).parameters


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
