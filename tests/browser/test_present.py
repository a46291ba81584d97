import re
from pathlib import Path

import pytest

pytestmark = pytest.mark.browser
START = "Candidates"
HOSTILE = "=1+1</script><img src=x onerror=alert(1)>"


def downloaded(page, action):
    with page.expect_download() as download:
        action()
    return Path(download.value.path())


def test_slides_report_and_downloads(tab, browser, tmp_path):
    tab.go("Models")
    tab.page.locator(".add-spatial-kriging").get_by_role("button").click()
    tab.enter("Name", HOSTILE)
    tab.go("Validate")
    tab.choose("Leave out", "Random groups of sites")
    tab.tick("Overall mean")
    tab.press("Run")
    tab.sees("Finished 20 folds")
    table = downloaded(tab.page, tab.page.locator(".leaderboard .csv").click).read_text("utf-8-sig")
    assert table.splitlines()[1].startswith(f"'{HOSTILE},6.156,")
    assert table.splitlines()[1].endswith(",23230,0")
    tab.page.mouse.move(*tab.site_pixel("Error by site", "DEUB001"))
    save = "view.model.toolbar.tools.find(tool => tool.type == 'SaveTool').do.emit() ?? 1"
    assert downloaded(tab.page, lambda: tab.plot("Error by site", save)).read_bytes()[1:4] == b"PNG"

    tab.go("Slides")
    tab.sees("across Germany in 2005")
    for words in ("Where it is highest", "had not seen", "smaller than", "off by 4.1 µg/m³"):
        tab.page.keyboard.press("ArrowRight")
        tab.sees(words)
    tab.go("Report")
    tab.page.get_by_role("textbox", name="Headline").fill(HOSTILE)
    tab.enter("Title", HOSTILE)
    tab.tick("Where it is weak")
    preview = tab.page.frame_locator("iframe")
    tab.until(preview.get_by_role("heading", name=HOSTILE, level=1).is_visible)
    path = tmp_path / "report.html"
    path.write_bytes(downloaded(tab.page, lambda: tab.press("Download the report")).read_bytes())
    assert path.stat().st_size < 5_000_000

    page, faults = browser.new_page(), []
    page.on(
        "request", lambda r: r.url.startswith(("file:", "data:", "blob:")) or faults.append(r.url)
    )
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.goto(path.as_uri())
    page.wait_for_function(
        "() => Bokeh.documents.length == 4 && Bokeh.documents.every(d => d.is_idle)"
    )
    assert page.locator("h1").inner_text() == HOSTILE
    assert page.locator("img").count() == 0
    assert not page.locator(".appendix table").first.is_visible()
    assert "Where to be careful" not in page.locator("body").text_content()
    tools = page.evaluate("Bokeh.documents[0].roots()[0].toolbar.tools.map(tool => tool.type)")
    assert {"HoverTool", "WheelZoomTool"} <= set(tools)
    pdf = page.pdf(prefer_css_page_size=True)
    width, height = map(float, re.search(rb"/MediaBox \[0 0 ([\d.]+) ([\d.]+)", pdf).groups())
    assert (width, height) == pytest.approx((595, 842), abs=1.5)
    assert 4 <= len(re.findall(rb"/Type /Page\b", pdf)) <= 8
    page.context.close()
    assert faults == []
