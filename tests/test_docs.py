"""The manual's samples run, its links work, and its API reference is complete."""

import re
import runpy
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

import engine
from tests.conftest import ROOT

PAGES = [ROOT / "README.md", ROOT / "data/README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# The samples on these pages take over a second.
SLOW = {
    "README.md",
    "docs/python.md",
    "docs/analysis.md",
    "docs/areas.md",
    "docs/basis.md",
    "docs/kriging.md",
    "docs/tutorial.md",
}


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def text_of(page):
    return page.read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text_of(page), re.DOTALL)


def anchors(page):
    """The anchors that GitHub and MkDocs give to a page's headings."""
    headings = re.findall(r"^#+ (.+)", text_of(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.fixture
def short_search(monkeypatch):
    """Make `engine.analyse` cheap: the search tries only one model, and runs in this process.

    The full search is tested in tests/engine/analysis.
    """
    blend = engine.make_model("stack", members=["spatial-kriging"])
    monkeypatch.setattr(engine.MODELS["auto"], "fit", lambda _, data: blend.fit(data))
    with ThreadPoolExecutor(1) as pool:
        monkeypatch.setattr(engine, "analyse", partial(engine.analyse, executor=pool))
        yield


@pytest.mark.usefixtures("short_search")
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.slow] if name_of(page) in SLOW else [])
        for page in PAGES
        if blocks(page, "python")
    ],
    ids=name_of,
)
def test_python_samples_run(page, tmp_path, capsys):
    (tmp_path / "sample.py").write_text("".join(blocks(page, "python")), encoding="utf-8")
    runpy.run_path(str(tmp_path / "sample.py"))
    assert capsys.readouterr().out


@pytest.mark.parametrize(
    "text",
    [pytest.param(block, id=name_of(page)) for page in PAGES for block in blocks(page, "toml")],
)
def test_model_files_fit(text, tmp_path, de_pm10):
    (tmp_path / "model.toml").write_text(text, encoding="utf-8")
    assert engine.read_model(tmp_path / "model.toml").fit(de_pm10).parameters


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    broken = []
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(page)):
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append((path, anchor))
    assert broken == []


def test_the_reference_has_each_public_name_once():
    reference = "".join(map(text_of, (ROOT / "docs/reference").glob("*.md")))
    listed = re.findall(r"^::: engine\.(\w+)$", reference, re.MULTILINE)
    assert sorted(listed) == sorted(engine.__all__)


def test_the_tests_that_verification_cites_exist():
    cited = set(re.findall(r"`([\w/]+\.py)` \|", text_of(ROOT / "docs/verification.md")))
    assert cited
    assert [path for path in cited if not (ROOT / "tests/engine" / path).exists()] == []
